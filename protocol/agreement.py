"""Comparing what two parties believe the run to be."""

from .messages import Terms


def differences(mine: Terms, theirs: Terms) -> str:
    """Name each term that differs, with both values. Empty where they agree."""
    keys = [*mine, *(key for key in theirs if key not in mine)]
    found = [
        f"{key:.30} ({mine.get(key, 'not set'):.60} against {theirs.get(key, 'not set'):.60})"
        for key in keys
        if mine.get(key) != theirs.get(key)
    ]
    return ", ".join(found)
