"""Build the design matrix of a table: one row an observation, and one column a variable."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...agents.arrays import Array
from ...agents.errors import InputError
from ...agents.settings import Column
from ..messages import at, shown
from .columns import YES_NO, Columns, level_key, split_level
from .sources import complete_rows, read_table
from .table import Table, loose

Interval = tuple[float, float]

_BLOCK_ROWS = 2048
_ZERO_TO_ONE = (0.0, 1.0)
_ABSENT = (
    " (each variable needs a column. Leaving it out of `on` counts it as 0 in every row of this "
    "table, which biases the fit unless that is true)"
)


@dataclass(frozen=True, eq=False)
class Design:
    # The file's path, or "the frame".
    source: str
    variables: Sequence[str]
    matrix: Array
    # The other columns that were asked for, and their names, by the caller's keys.
    extra: dict[str, Array]
    extra_names: Mapping[str, str]
    # Of each row that is kept: its number in the file, and its index among the table's rows.
    rows: NDArray[np.intp]
    kept: NDArray[np.intp]
    dropped: int
    # The public range of each variable's column and each extra one, where there is one.
    bounds: Mapping[str, Interval | None]
    warnings: tuple[str, ...] = ()

    def place(self, index: int, column: str) -> str:
        return f"{self.source}: row {self.rows[index]}, column {shown(column)}"


def read_design(
    table: Any,
    variables: Sequence[str],
    columns: Columns,
    *,
    extra: Mapping[str, str] | None = None,
    sheet: str | None = None,
    missing: str | None = None,
    decimal: str | None = None,
    under_privacy: bool = False,
    observations: bool = True,
) -> Design:
    """Read a path or a frame. A row with a missing value is refused unless `missing` is "drop"."""
    extra = extra or {}
    indicators = {name: level for name in variables if (level := split_level(name, columns))}
    ones = [name for name in variables if loose(name) == "intercept"]
    answers = {name: answer for name in variables if (answer := _split_answer(name))}
    special = {*indicators, *ones, *answers}
    plain = [name for name in variables if name not in special]
    categories = [column for column, _ in indicators.values()]
    for name in (*plain, *extra.values()):
        _require_one_number(name, columns)
    read = read_table(
        table,
        [*plain, *categories, *extra.values()],
        columns,
        optional=[*ones, *answers, *(column for column, _ in answers.values())],
        hints={name: _hint(name) for name in (*plain, *categories)},
        decimal=decimal,
        sheet=sheet,
        under_privacy=under_privacy,
        observations=observations,
    )
    with at(read.source):
        kept = complete_rows(read, missing)
        for variable, (column, value) in answers.items():
            # A table may hold such an indicator ready-made, under the variable's own name.
            if variable not in indicators and variable not in read.names:
                _require_yes_no(read, column, variable)
                indicators[variable] = column, value
        matrix = _matrix(read, variables, indicators, ones, kept)
    bounds = {name: _bounds(name, columns, read) for name in (*variables, *extra.values())}
    bounds |= dict.fromkeys(indicators, _ZERO_TO_ONE) | dict.fromkeys(ones, (1.0, 1.0))
    others = {key: read.column(column)[kept] for key, column in extra.items()}
    rows, dropped = np.asarray(read.rows)[kept], len(read.rows) - len(kept)
    return Design(
        read.source, variables, matrix, others, extra, rows, kept, dropped, bounds, read.warnings
    )


def _split_answer(variable: str) -> tuple[str, int] | None:
    """Return the column and the value of a variable such as smoker=yes."""
    column, _, level = variable.rpartition("=")
    return (
        (column.strip(), YES_NO[level_key(level)])
        if column and level_key(level) in YES_NO
        else None
    )


def _require_one_number(name: str, columns: Columns) -> None:
    levels = columns[name].levels if name in columns else None
    if levels and len(levels) > 2:
        raise InputError(
            f"the column {shown(name)} has {len(levels)} levels, so it is not one number. A target "
            f"needs two levels; as variables, list each level but one, as in "
            f"{shown(f'{name}={levels[1]}')}"
        )


def _require_yes_no(table: Table, column: str, variable: str) -> None:
    if column not in table.names:
        raise InputError(f"no column {shown(column)} for the variable {shown(variable)}")
    values = table.column(column)
    if (wrong := (values != 0) & (values != 1) & ~np.isnan(values)).any():
        place = f"row {table.rows[wrong.argmax()]}, column {shown(column)}"
        raise InputError(f"{place}: the variable {shown(variable)} needs yes or no here")


def _hint(name: str) -> str:
    column, equals, _ = name.partition("=")
    return f" (list the levels of {shown(column)} under [columns])" if equals else _ABSENT


def _matrix(
    table: Table,
    variables: Sequence[str],
    indicators: Mapping[str, tuple[str, int]],
    ones: Sequence[str],
    kept: NDArray[np.intp],
) -> Array:
    positions = {name: index for index, name in enumerate(table.names)}
    matrix = np.ones((len(kept), len(variables)))
    # Column by column is several times faster in blocks that stay in the processor's cache.
    for top in range(0, len(kept), _BLOCK_ROWS):
        values, block = table.values[kept[top : top + _BLOCK_ROWS]], matrix[top : top + _BLOCK_ROWS]
        for index, name in enumerate(variables):
            if name in indicators:
                column, level = indicators[name]
                block[:, index] = values[:, positions[column]] == level
            elif name in positions:
                block[:, index] = values[:, positions[name]]
    for name in ones:
        if name in positions and (wrong := table.column(name)[kept] != 1).any():
            place = f"row {table.rows[kept[wrong.argmax()]]}, column {shown(name)}"
            raise InputError(f"{place}: the intercept is a column of ones")
    return matrix


def _bounds(name: str, columns: Columns, table: Table) -> Interval | None:
    column = columns.get(name, Column())
    return column.bounds or (_ZERO_TO_ONE if column.levels or name in table.yes_no else None)
