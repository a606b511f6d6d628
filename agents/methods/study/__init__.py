"""What a study adds to a method: the table of [describe], and the checks of a [fit]'s sites.

See docs/internals/newton.md.
"""
