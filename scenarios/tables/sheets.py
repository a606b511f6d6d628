"""A sheet of a workbook, whichever format holds it."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

RowsByColumn = defaultdict[int, list[int]]


def _rows_by_column() -> RowsByColumn:
    return defaultdict(list)


@dataclass
class Marks:
    """What the cells' values do not show. Rows and columns count from 1."""

    errors: RowsByColumn = field(default_factory=_rows_by_column)
    # Formulas, by the value that was saved with them: none, zero or another.
    unsaved: RowsByColumn = field(default_factory=_rows_by_column)
    zero: RowsByColumn = field(default_factory=_rows_by_column)
    calculated: RowsByColumn = field(default_factory=_rows_by_column)
    # Whether the program that wrote the file asks the next one to calculate the formulas.
    stale: bool = False
    # Cells that are merged over several rows: the column, and the first and the last row.
    merged: list[tuple[int, int, int]] = field(default_factory=list)
    # The totals rows of the sheet's own tables: the row, and its first and last column.
    totals: list[tuple[int, int, int]] = field(default_factory=list)


@dataclass(frozen=True)
class Cells:
    # Yields equally long rows from row 1 on, without the `left` empty columns that begin each.
    rows: Callable[[], Iterable[Sequence[object]]]
    left: int
    marks: Marks


@dataclass(frozen=True)
class Sheet:
    name: str
    visible: bool
    # Returns None for an empty sheet.
    load: Callable[[], Cells | None]
