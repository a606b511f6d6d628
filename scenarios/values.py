"""Checks of single values in a scenario."""

import math
from collections.abc import Callable, Collection
from numbers import Integral, Real
from typing import Any

from ..agents.errors import InputError
from .messages import shown, unknown

# Of scenario and part files. New keys leave it alone: it rises when a key changes its meaning.
FORMAT = 1
LONGEST_NAME = 64
LONGEST_LABEL = 200
MOST_VARIABLES = 10_000_000
# Python calls these unprintable, but Persian words and emoji need them.
_JOINERS = dict.fromkeys(map(ord, "\u200c\u200d"))


def plain(value: object) -> object:
    """Return a list for an array, an Index or a Series."""
    convert = getattr(value, "tolist", None) or getattr(value, "to_list", None)
    return convert() if convert else value


def number(value: object, least: float = -math.inf, most: float = math.inf) -> float:
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"expected a number, got {shown(value)}")
    try:
        result = float(value)
    except OverflowError:
        raise InputError("the number is too large") from None
    if not math.isfinite(result):
        raise InputError(f"expected a finite number, got {result}")
    if not least <= result <= most:
        limits = f"at least {least:g}" if most == math.inf else f"from {least:g} to {most:g}"
        raise InputError(f"must be {limits}, got {result:g}")
    return result


def positive(value: object) -> float:
    result = number(value)
    if result <= 0:
        raise InputError(f"must be above 0, got {result:g}")
    return result


def probability(value: object) -> float:
    result = number(value)
    if not 0 < result < 1:
        raise InputError(f"must be above 0 and below 1, got {result:g}")
    return result


def flag(value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"expected true or false, without quotes, got {shown(value)}")
    return value


def whole(value: object, least: int, most: int = 2**63 - 1) -> int:
    # TOML reads 1e5 as a float.
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise InputError(f"expected a whole number, got {shown(value)}")
    result = int(value)
    if result < least:
        raise InputError(f"must be at least {least}, got {shown(result)}")
    if result > most:
        raise InputError(f"must be at most {most:,}, got {shown(result)}")
    return result


def text(value: object) -> str:
    if not isinstance(value, str) or not value.strip():
        raise InputError(f"expected some text in quotes, got {shown(value)}")
    return value


def label(value: object, longest: int = LONGEST_NAME) -> str:
    name = text(value)
    if len(name) > longest or not name.translate(_JOINERS).isprintable():
        raise InputError(f"a name is up to {longest} printable characters, got {shown(name)}")
    return name


def choice(value: object, what: str, known: Collection[str]) -> str:
    if not isinstance(value, str) or value not in known:
        raise unknown(what, value, known)
    return value


def step(value: object) -> Callable[..., Any]:
    """Return a method that is given in Python, in place of a name."""
    if not callable(value):
        raise InputError(
            f"expected a method's name or keys, or a function step(agent, x, n), got {shown(value)}"
        )
    return value


def steps(value: object) -> str:
    return choice(value, "choice of steps", ("paper", "auto"))


def variables(value: object) -> tuple[str, ...] | int:
    """Return distinct names, or a count. There may be none."""
    value = plain(value)
    if value is None or isinstance(value, str):
        got = "nothing" if value is None else shown(value)
        raise InputError(f"expected a list of names or a count, got {got}")
    if not isinstance(value, list | tuple):
        return whole(value, 0, MOST_VARIABLES)
    if len(value) > MOST_VARIABLES:
        raise InputError(f"expected up to {MOST_VARIABLES:,} names, got {len(value):,}")
    seen: set[str] = set()
    for name in value:
        if label(name, LONGEST_LABEL) in seen:
            raise InputError(f"{shown(name)} is listed twice")
        seen.add(name)
    return tuple(map(str, value))


def reference(value: object) -> object:
    """Return "module:name", or an object passed from Python."""
    if isinstance(value, str):
        module, _, name = value.partition(":")
        parts = [*module.split("."), *name.split(".")]
        if module.endswith(".py") or not all(part.isidentifier() for part in parts):
            raise InputError(f'expected "module:name", without .py, got {shown(value)}')
    elif isinstance(value, int | float | list | dict):
        raise InputError(f'expected "module:name", got {shown(value)}')
    return value


def check_format(value: object) -> None:
    if whole(value, 1) > FORMAT:
        raise InputError(f"this proxring reads format {FORMAT}, not {value}; upgrade proxring")
