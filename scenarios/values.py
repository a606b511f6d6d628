"""Checks of single values in a scenario."""

import math
from collections.abc import Collection
from numbers import Integral, Real

from ..agents.errors import InputError
from .messages import shown, unknown

FORMAT = 1
LONGEST_NAME = 64
# Python calls these unprintable, but Persian words and emoji need them.
_JOINERS = dict.fromkeys(map(ord, "\u200c\u200d"))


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


def check_format(value: object) -> None:
    if whole(value, 1) > FORMAT:
        raise InputError(f"this proxring reads format {FORMAT}, not {value}; upgrade proxring")
