"""Turn cells into numbers, with one decimal mark for the whole file."""

import math
import re
from collections.abc import Sequence

import numpy as np

from ...agents.arrays import Array
from ...agents.errors import InputError
from ..messages import shown

MOST_NUMBERS = 50_000_000

_MARK_NAMES = {".": "point", ",": "comma"}
_TYPOGRAPHY = str.maketrans({"−": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
# The full-width forms of East Asian keyboards.
_TYPOGRAPHY |= str.maketrans(
    dict(zip("０１２３４５６７８９．，＋－", "0123456789.,+-", strict=True))
)
_INFINITY = re.compile(r"[+-]?inf(inity)?", re.IGNORECASE)
# A cell cannot hold this character and be a number, so it can stand between cells.
_BETWEEN = "\0"


def _spelling(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<group>[{other} '])\d{{3}}(?:(?P=group)\d{{3}})*"
    digits = rf"(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+"
    return re.compile(rf"[+-]?(?:{digits})(?:[eE][+-]?\d+)?", re.ASCII)


_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}


def parse(cell: str, mark: str) -> float | None:
    """Return the cell's value where `mark` is the decimal mark, or None if it has none."""
    cell = cell.translate(_TYPOGRAPHY).strip()
    if match := _SPELLINGS[mark].fullmatch(cell):
        if match["group"]:
            cell = cell.replace(match["group"], "")
        return float(cell.replace(mark, "."))
    return float(cell) if _INFINITY.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    return parse(cell, ".") is not None or parse(cell, ",") is not None


def check_count(numbers: int) -> None:
    if numbers > MOST_NUMBERS:
        raise InputError(f"more than the limit of {MOST_NUMBERS:,} numbers")


class NumberGrid:
    """Collects rows of cells in blocks.

    1.234 and 1,234 have two readings. Blocks that hold only such cells wait until another cell,
    such as 0.5 or 12,75, shows the file's decimal mark.
    """

    def __init__(
        self, columns: Sequence[str] | int, mark: str | None, *, infinite: bool = False
    ) -> None:
        self._columns = columns
        self._width = columns if isinstance(columns, int) else len(columns)
        self._mark = mark
        self._why = "the key `decimal`"
        self._infinite = infinite
        self._done: list[Array] = []
        self._waiting: list[tuple[list[int], str]] = []
        self.rows: list[int] = []

    def add(self, rows: list[int], cells: list[str]) -> None:
        """Take the cells of the numbered rows, one row after another."""
        self.rows += rows
        check_count(len(self.rows) * self._width)
        joined = _BETWEEN.join(cells)
        if cells and joined.count(_BETWEEN) >= len(cells):
            raise InputError(f"rows {rows[0]} to {rows[-1]}: this is not a text file")
        marked = "." in joined or "," in joined
        if self._mark is None and marked:
            self._learn_mark(rows, cells)
        if self._mark is None and (marked or self._waiting):
            self._waiting.append((rows, joined))
        else:
            self._convert_waiting()
            self._convert(rows, cells, joined)

    def finish(self, usual_mark: str | None) -> Array:
        """Return the numbers. `usual_mark` is the mark that the file's separator implies."""
        if self._mark is None:
            for rows, joined in self._waiting:
                for index, cell in enumerate(joined.split(_BETWEEN)):
                    if any(mark in cell for mark in ".," if mark != usual_mark) and is_number(cell):
                        low, high = sorted((parse(cell, mark) or 0.0 for mark in ".,"), key=abs)
                        raise InputError(
                            f"{self._place(rows, index)}: {shown(cell)} is ambiguous: "
                            f"{low:.6g} or {high:.6g}? Name the decimal mark in the term, with "
                            'decimal = "." or decimal = ","'
                        )
            self._mark = usual_mark
        self._convert_waiting()
        return np.concatenate(self._done).reshape(len(self.rows), self._width)

    def require_mark(self, mark: str) -> None:
        """Refuse another mark that a cell has shown, since it changes how other rows are read."""
        if self._mark not in (None, mark):
            raise InputError(
                f"{self._why} has a decimal {_MARK_NAMES[self._mark]}. Under [privacy] no row may "
                f'decide how the others are read, so add decimal = "{self._mark}" to the term'
            )

    def _learn_mark(self, rows: list[int], cells: list[str]) -> None:
        for index, cell in enumerate(cells):
            if "." in cell or "," in cell:
                fitting = [mark for mark in ".," if parse(cell, mark) is not None]
                if not fitting:
                    raise InputError(f"{self._place(rows, index)}: {shown(cell)} is not a number")
                if len(fitting) == 1:
                    self._mark = fitting[0]
                    self._why = f"{shown(cell)} in {self._place(rows, index)}"
                    return

    def _convert_waiting(self) -> None:
        for rows, joined in self._waiting:
            self._convert(rows, joined.split(_BETWEEN), joined)
        self._waiting.clear()

    def _convert(self, rows: list[int], cells: list[str], joined: str) -> None:
        block = self._plain(cells, joined)
        if block is None:
            block = np.array([self._careful(rows, index, cell) for index, cell in enumerate(cells)])
        self._done.append(block)

    def _plain(self, cells: list[str], joined: str) -> Array | None:
        """Convert a block at once, or return None if some cell needs a closer look."""
        if "_" in joined or not joined.isascii():
            return None
        if self._mark == ",":
            if "." in joined:
                return None
            cells = joined.replace(",", ".").split(_BETWEEN)
        try:
            block = np.fromiter(map(float, cells), np.float64, len(cells))
        except ValueError:
            return None
        return block if np.isfinite(block).all() else None

    def _careful(self, rows: list[int], index: int, cell: str) -> float:
        mark = self._mark or "."
        value = parse(cell, mark)
        if value is not None and (self._infinite or math.isfinite(value)):
            return value
        if value is not None:
            cause = f"{shown(cell)} is not a finite number"
        elif not cell.strip():
            cause = "the cell is empty; fill it in or remove the row"
        elif is_number(cell):
            cause = (
                f"{shown(cell)} does not fit the decimal {_MARK_NAMES[mark]} of {self._why}; "
                "use one decimal mark in a file"
            )
        else:
            cause = f"{shown(cell)} is not a number"
            if not isinstance(self._columns, int) and cell.strip()[0].isalpha():
                cause += "; for a column of categories, list its levels under [columns]"
        raise InputError(f"{self._place(rows, index)}: {cause}")

    def _place(self, rows: list[int], index: int) -> str:
        row, column = divmod(index, self._width)
        name = column + 1 if isinstance(self._columns, int) else shown(self._columns[column])
        return f"row {rows[row]}, column {name}"
