"""The pooled table of [describe]: each column in all rows, and in each level of `by`."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Array, State
from ...errors import InputError
from ...local.reading import Reading
from ...settings import Settings
from ..base import Details, Laps, Outcome, Request
from . import ops
from .moments import Moments, pooled_moments

# The square of a larger value could exceed what a ring sum holds.
LARGEST_VALUE = 1e18


class Cell(NamedTuple):
    group: str
    # The group's level of `by`; None for all rows.
    level: int | None
    column: str
    levels: tuple[str, ...] | None


def cells(settings: Settings) -> Iterator[Cell]:
    describe = settings.describe
    assert describe is not None
    groups = [f"{describe.by}={name}" for name in levels_of(describe.by, settings) or ()]
    for level, group in [(None, "all"), *enumerate(groups)]:
        for column in describe.columns:
            yield Cell(group, level, column, levels_of(column, settings))


def levels_of(column: str | None, settings: Settings) -> tuple[str, ...] | None:
    return settings.columns[column].levels if column and column in settings.columns else None


def figure_count(settings: Settings) -> int:
    """A cell travels as its number of missing values, then its levels or count, mean and sd."""
    describe = settings.describe
    assert describe is not None
    in_a_group = sum(1 + len(levels_of(name, settings) or range(3)) for name in describe.columns)
    return in_a_group * (1 + len(levels_of(describe.by, settings) or ()))


def site_figures(settings: Settings, reading: Reading) -> tuple[Moments, Array]:
    """Return the moments of the numeric cells, and each cell's missing values and level counts."""
    assert settings.describe is not None
    series, counts = [], []
    for cell in cells(settings):
        values = reading.columns[cell.column]
        if cell.level is None and (huge := np.abs(values) > LARGEST_VALUE).any():
            raise InputError(
                f"{reading.source}: row {reading.file_rows[huge.argmax()]}, column {cell.column}: "
                f"[describe] takes values up to {LARGEST_VALUE:g}; use a larger unit"
            )
        if settings.describe.by and cell.level is not None:
            values = values[reading.columns[settings.describe.by] == cell.level]
        known = values[~np.isnan(values)]
        counts.append(np.array([values.size - known.size]))
        if cell.levels:
            counts.append(np.bincount(known.astype(np.intp), minlength=len(cell.levels)))
        else:
            series.append(known)
    return Moments.of(series), np.concatenate(counts).astype(float)


class DescribeLead:
    """Its three sums are repeated after a crash, so it has no state."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        pass

    def run(self) -> Laps:
        counts = iter((yield Request(ops.LEVELS, 0, np.empty(0))).tolist())
        moments = zip(*(yield from pooled_moments(0)), strict=True)
        figures: list[float] = []
        for cell in cells(self._settings):
            figures += [next(counts) for _ in range(1 + len(cell.levels or ()))]
            if not cell.levels:
                size, mean, squares = next(moments)
                sd = math.sqrt(squares / (size - 1)) if size > 1 else math.nan
                figures += [size, mean if size else math.nan, sd]
        packed = np.array(figures, "<f8").tobytes()
        return Outcome("completed", None, 0, details=Details(summary=packed))


def unpack_table(packed: bytes, settings: Settings) -> dict[str, dict[str, dict[str, Any]]]:
    """Return group → column → figures. Raises ValueError for bytes that hold no such table."""
    if settings.describe is None or len(packed) != 8 * figure_count(settings):
        raise ValueError("a table of the wrong size")
    figures = iter(np.frombuffer(packed, "<f8").tolist())

    def count() -> int:
        if not 0 <= (value := next(figures)) <= 2**53 or value % 1:
            raise ValueError("a count that is not a whole number")
        return int(value)

    def number() -> float | None:
        return value if math.isfinite(value := next(figures)) else None

    table: dict[str, dict[str, dict[str, Any]]] = {}
    for cell in cells(settings):
        entry: dict[str, Any] = {"count": 0, "missing": count()}
        if cell.levels:
            levels = {name: count() for name in cell.levels}
            entry |= {"count": sum(levels.values()), "levels": levels}
        else:
            entry |= {"count": count(), "mean": number(), "sd": number()}
        table.setdefault(cell.group, {})[cell.column] = entry
    return table
