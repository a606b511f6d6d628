"""[columns]: what the parties agree that the columns of their tables hold."""

import unicodedata
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict
from functools import lru_cache
from typing import Any

from ...agents.errors import InputError
from ...agents.settings import Column
from .. import values
from ..messages import at, shown, table_of, unknown

Columns = Mapping[str, Column]

MOST_LEVELS = 10_000
YES_NO = {"yes": 1, "y": 1, "true": 1, "no": 0, "n": 0, "false": 0}


def spelling(text: str) -> str:
    """Return a text without the spaces around it, in one of Unicode's equivalent forms."""
    return " ".join(unicodedata.normalize("NFKC", text).split())


def level_key(text: str) -> str:
    return spelling(text).casefold()


@lru_cache(maxsize=64)
def level_finder(levels: tuple[str, ...]) -> Callable[[str], int | None]:
    """Return what finds a level's index. Letter case counts only where it tells levels apart."""
    exact = {spelling(level): index for index, level in enumerate(levels)}
    alike = Counter(map(level_key, levels))
    folded = {key: index for level, index in exact.items() if alike[key := level.casefold()] == 1}
    # Two levels that mean yes and no stand for every spelling of those.
    answers = YES_NO | {"0": 0, "1": 1}
    meanings = [answers.get(level_key(level)) for level in levels]
    if meanings in ([0, 1], [1, 0]):
        folded |= {word: meanings.index(answer) for word, answer in answers.items()}
    return lambda text: exact.get(spelling(text), folded.get(level_key(text)))


def level_index(text: str, levels: Sequence[str]) -> int | None:
    return level_finder(tuple(levels))(text)


def split_level(variable: str, columns: Columns) -> tuple[str, int] | None:
    """Return the column and the index of the level that a variable `column=level` stands for."""
    # Either half may hold "=" itself, as in "age=>=65".
    for cut in (index for index, character in enumerate(variable) if character == "="):
        name, level = variable[:cut].strip(), variable[cut + 1 :]
        if name in columns and (levels := columns[name].levels):
            if (index := level_index(level, levels)) is None:
                raise InputError(f"variable {shown(variable)}: {unknown('level', level, levels)}")
            return name, index
    return None


def parse_columns(tree: object, variables: tuple[str, ...] | int) -> dict[str, Column]:
    if not isinstance(tree, Mapping):
        raise InputError(
            f"expected entries such as age = {{ bounds = [0, 100] }}, got {shown(tree)}"
        )
    columns = {}
    for name, entry in tree.items():
        with at(values.label(name, values.LONGEST_LABEL)):
            columns[name] = _column(asdict(entry) if isinstance(entry, Column) else entry)
    for variable in variables if columns and not isinstance(variables, int) else ():
        split_level(variable, columns)
    return columns


def code_text(code: float | str) -> str:
    """Return a code for a missing value as a column of categories spells it."""
    return code if isinstance(code, str) else repr(float(code)).removesuffix(".0")


def _column(entry: object) -> Column:
    table = table_of(entry, ("levels", "bounds", "missing"))
    given = {key: values.plain(value) for key, value in table.items() if value is not None}
    if not given or {"levels", "bounds"} <= given.keys():
        raise InputError(
            "give either `levels`, for categories, or `bounds`, for numbers; `missing` goes with "
            "either, or alone"
        )
    checked: dict[str, Any] = {}
    for key, value in given.items():
        with at(key):
            checked[key] = {"levels": _levels, "bounds": _bounds, "missing": _codes}[key](value)
    column = Column(**checked)
    for code in column.missing or ():
        if level_index(code_text(code), column.levels or ()) is not None:
            raise InputError(f"missing: {shown(code_text(code))} is a level too")
    return column


def _bounds(bounds: object) -> tuple[float, float]:
    if not isinstance(bounds, list | tuple) or len(bounds) != 2:
        raise InputError(f"expected [lower, upper], got {shown(bounds)}")
    lower, upper = map(values.number, bounds)
    if lower >= upper:
        raise InputError(f"the lower bound {lower:g} must be below the upper, {upper:g}")
    return lower, upper


def _codes(codes: object) -> tuple[float | str, ...]:
    if not isinstance(codes, list | tuple) or not 1 <= len(codes) <= MOST_LEVELS:
        raise InputError(f'expected a list of codes, such as [-99, "unknown"], got {shown(codes)}')
    return tuple(
        values.label(code, values.LONGEST_LABEL) if isinstance(code, str) else values.number(code)
        for code in codes
    )


def _levels(entries: object) -> tuple[str, ...]:
    if not isinstance(entries, list | tuple) or not 2 <= len(entries) <= MOST_LEVELS:
        raise InputError(f"expected a list of 2 to {MOST_LEVELS:,} levels, got {shown(entries)}")
    levels: dict[str, str] = {}
    for entry in entries:
        # Categories are often coded 1, 2, 3.
        level = values.label(str(entry) if isinstance(entry, int) else entry, values.LONGEST_LABEL)
        if spelling(level) in levels:
            raise InputError(f"{shown(level)} is listed twice")
        levels[spelling(level)] = level
    return tuple(levels.values())
