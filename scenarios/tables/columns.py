"""[columns]: what the parties agree that the columns of their tables hold."""

import unicodedata
from collections.abc import Mapping
from dataclasses import asdict

from ...agents.errors import InputError
from ...agents.settings import Column
from .. import values
from ..messages import at, shown, table_of, unknown

Columns = Mapping[str, Column]

MOST_LEVELS = 10_000


def level_key(text: str) -> str:
    """Return a level without its letter case and the spaces around it."""
    return " ".join(unicodedata.normalize("NFKC", text).casefold().split())


def split_level(variable: str, columns: Columns) -> tuple[str, int] | None:
    """Return the column and the index of the level that a variable `column=level` stands for."""
    # Either half may hold "=" itself, as in "age=>=65".
    for cut in (index for index, character in enumerate(variable) if character == "="):
        name, level = variable[:cut].strip(), variable[cut + 1 :]
        if name in columns and (levels := columns[name].levels):
            keys = [*map(level_key, levels)]
            if level_key(level) not in keys:
                raise InputError(f"variable {shown(variable)}: {unknown('level', level, levels)}")
            return name, keys.index(level_key(level))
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


def _column(entry: object) -> Column:
    table = table_of(entry, ("levels", "bounds"))
    levels, bounds = values.plain(table.get("levels")), values.plain(table.get("bounds"))
    if (levels is None) == (bounds is None):
        raise InputError("give either `levels`, for categories, or `bounds`, for numbers")
    if levels is not None:
        with at("levels"):
            return Column(levels=_levels(levels))
    with at("bounds"):
        if not isinstance(bounds, list | tuple) or len(bounds) != 2:
            raise InputError(f"expected [lower, upper], got {shown(bounds)}")
        lower, upper = map(values.number, bounds)
        if lower >= upper:
            raise InputError(f"the lower bound {lower:g} must be below the upper, {upper:g}")
        return Column(bounds=(lower, upper))


def _levels(entries: object) -> tuple[str, ...]:
    if not isinstance(entries, list | tuple) or not 2 <= len(entries) <= MOST_LEVELS:
        raise InputError(f"expected a list of 2 to {MOST_LEVELS:,} levels, got {shown(entries)}")
    levels: dict[str, str] = {}
    for entry in entries:
        # Categories are often coded 1, 2, 3.
        level = values.label(str(entry) if isinstance(entry, int) else entry, values.LONGEST_LABEL)
        if level_key(level) in levels:
            raise InputError(f"{shown(level)} is listed twice; letter case does not count")
        levels[level_key(level)] = level
    return tuple(levels.values())
