"""Membership inference: whether an observer can tell that one planted row is in a table."""
