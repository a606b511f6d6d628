"""Helpers that give an error its place and a hint."""

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from ..agents.errors import InputError


@contextmanager
def at(place: object) -> Iterator[None]:
    """Put `place` before the text of an InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from error.__cause__


def shown(value: object) -> str:
    """Quote a value briefly, with its control characters escaped."""
    text = str(value).lower() if isinstance(value, bool) else repr(value)
    return text if len(text) <= 70 else text[:67] + "..."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def unknown(what: str, word: object, known: Collection[str]) -> InputError:
    """Return the error for a word outside `known`; it suggests the nearest."""
    from difflib import get_close_matches

    folded = {name.casefold(): name for name in known}
    text = f"unknown {what} {shown(word)}"
    if nearest := get_close_matches(str(word)[:100].casefold(), folded, n=1):
        return InputError(f"{text}; did you mean {folded[nearest[0]]!r}?")
    if 0 < len(known) <= 30:
        return InputError(f"{text}; expected one of {', '.join(known)}")
    return InputError(text)


def table_of(tree: object, keys: Collection[str]) -> Mapping[str, Any]:
    """Return `tree`, which must be a table with no key outside `keys`."""
    if not isinstance(tree, Mapping):
        raise InputError(f"expected a table of keys and values, got {shown(tree)}")
    for key in tree:
        if key not in keys:
            raise unknown("key", key, keys)
    return tree
