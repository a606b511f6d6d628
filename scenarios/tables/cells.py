"""Read the cells that are no numerals: levels, yes/no, and marks of a missing value."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...agents.arrays import Array
from ...agents.errors import InputError
from ..messages import shown, unknown
from .columns import level_key
from .numerals import NumberGrid, check_count
from .table import Request, Table

# A column whose source knows its types: an array of numbers or truth values, or single cells.
Cells = NDArray[Any] | Sequence[str | float]

YES_NO = {"yes": 1, "y": 1, "true": 1, "no": 0, "n": 0, "false": 0}
# As R, pandas, SQL, Excel, SAS and Stata write it. "none" and "-" may mean zero, so are refused.
_MISSING = frozenset(("", "na", "n/a", "n.a.", "nan", "<na>", "null", "\\n", "#n/a", "#null!", "."))
# A program that reads the code 2 as a float writes it back as 2.0.
_FLOAT_CODE = re.compile(r"([+-]?\d+)[.,]00?")


class CellGrid:
    """Collects rows of text in blocks, and hands the numerals among them to a NumberGrid."""

    def __init__(self, headings: Mapping[str, str], request: Request) -> None:
        """`headings` gives the table's own spelling of each name that is read."""
        self._names, self._headings = tuple(headings), [*headings.values()]
        self._request = request
        self._numbers = NumberGrid(self._headings, request.decimal)
        self._gaps: list[tuple[NDArray[np.intp], int]] = []
        # The first yes or no of each column that has one: its row and its text.
        self._first_word: dict[int, tuple[int, str]] = {}

    def add(self, rows: list[int], cells: list[str]) -> None:
        """Take the cells of the numbered rows, one row after another."""
        width, above = len(self._names), len(self._numbers.rows)
        for column in self._columns_with_words(cells):
            name, texts = self._names[column], cells[column::width]
            if name in self._request.levels:
                codes = self._level_codes(column, rows, texts)
            else:
                codes = self._word_codes(column, rows, texts)
            if None in codes.values():
                gaps = np.flatnonzero([codes.get(text, 0) is None for text in texts])
                self._gaps.append((above + gaps, column))
            if codes:
                numerals = {text: str(code or 0) for text, code in codes.items()}
                cells[column::width] = map(numerals.get, texts, texts)
        self._numbers.add(rows, cells)

    def finish(self, usual_mark: str | None) -> Table:
        values = self._numbers.finish(usual_mark)
        if not self._request.learn_decimal and self._request.decimal is None:
            self._numbers.require_mark(usual_mark or ".")
        for rows, column in self._gaps:
            values[rows, column] = np.nan
        self.check_words(values)
        yes_no = [self._names[column] for column in self._first_word]
        return Table(self._names, values, self._numbers.rows, yes_no)

    def check_words(self, values: Array) -> None:
        """Refuse a yes or no among measurements, where it is a note and no value."""
        for column, (row, word) in self._first_word.items():
            numbers = values[:, column]
            if (others := numbers[(numbers != 0) & (numbers != 1) & ~np.isnan(numbers)]).size:
                raise InputError(
                    f"{self._place(row, column)}: {shown(word)} is not a number, and the column "
                    f"is not one of yes and no: it also holds {others[0]:g}"
                )

    def _columns_with_words(self, cells: list[str]) -> list[int]:
        """Return the columns of levels, and those with a cell that does not end in a digit."""
        text = np.frombuffer("\0".join(["", *cells, ""]).encode(errors="replace"), np.uint8)
        last = text[np.flatnonzero(text == 0)[1:] - 1]
        odd = np.flatnonzero((last < ord("0")) | (last > ord("9")))
        found = set((odd % max(len(self._names), 1)).tolist())
        levels = self._request.levels
        return [index for index, name in enumerate(self._names) if index in found or name in levels]

    def _word_codes(self, column: int, rows: list[int], texts: list[str]) -> dict[str, int | None]:
        codes: dict[str, int | None] = {}
        for text in dict.fromkeys([text for text in texts if not text[-1:].isdigit()]):
            key = level_key(text)
            if key in _MISSING:
                codes[text] = None
            elif key in YES_NO:
                codes[text] = YES_NO[key]
                self._first_word.setdefault(column, (rows[texts.index(text)], text))
        return codes

    def _level_codes(self, column: int, rows: list[int], texts: list[str]) -> dict[str, int | None]:
        levels = self._request.levels[self._names[column]]
        # A listed level is never missing, even one called NA.
        known: dict[str, int | None] = dict.fromkeys(_MISSING)
        known |= {level_key(level): index for index, level in enumerate(levels)}
        codes = {}
        for text in dict.fromkeys(texts):
            key = level_key(text)
            if key not in known and (code := _FLOAT_CODE.fullmatch(key)):
                key = code[1]
            if key not in known:
                place = self._place(rows[texts.index(text)], column)
                error = unknown("level", text.strip(), levels)
                raise InputError(f"{place}: {error} (the levels are listed under [columns])")
            codes[text] = known[key]
        return codes

    def _place(self, row: int, column: int) -> str:
        return f"row {row}, column {shown(self._headings[column])}"


def typed_table(columns: Mapping[str, Cells], rows: Sequence[int], request: Request) -> Table:
    """Read the columns of a sheet or a frame, where only some cells are text."""
    if not rows:
        raise InputError("the table has no rows")
    check_count(len(rows) * len(columns))
    values = np.zeros((len(rows), len(columns)), order="F")
    texts: dict[int, list[str]] = {}
    yes_no = []
    for index, (name, cells) in enumerate(columns.items()):
        if name in request.levels:
            texts[index] = [*map(as_text, cells.tolist() if hasattr(cells, "tolist") else cells)]
        elif isinstance(cells, np.ndarray):
            values[:, index] = cells
            yes_no += [name] * (cells.dtype == bool)
        else:
            # A true number needs no decimal mark, so it goes round the text's.
            values[:, index] = [0.0 if isinstance(cell, str) else cell for cell in cells]
            if any(isinstance(cell, str) for cell in cells):
                texts[index] = [cell if isinstance(cell, str) else "0" for cell in cells]
    names = tuple(columns)
    if texts:
        grid = CellGrid({names[index]: names[index] for index in texts}, request)
        grid.add([*rows], [cell for row in zip(*texts.values(), strict=True) for cell in row])
        read = grid.finish(".")
        values[:, [*texts]] += read.values
        grid.check_words(values[:, [*texts]])
        yes_no += read.yes_no
    if (infinite := np.isinf(values)).any():
        row, column = np.argwhere(infinite)[0]
        raise InputError(
            f"row {rows[row]}, column {shown(names[column])}: "
            f"{values[row, column]} is not a finite number"
        )
    return Table(names, values, rows, yes_no)


def as_cell(value: Any) -> str | float:
    """Return a cell of a sheet or a frame as a number, or else as text."""
    if isinstance(value, str | float):
        return value
    if value is None or type(value).__name__ in ("NAType", "NaTType"):
        return ""
    if isinstance(value, bool | np.bool_ | np.datetime64 | np.timedelta64 | complex):
        return str(value)
    try:
        return float(value) if hasattr(value, "__float__") else str(value)
    except (TypeError, ValueError, OverflowError):
        return str(value)


def as_text(cell: object) -> str:
    if isinstance(cell, float):
        return "" if np.isnan(cell) else repr(float(cell)).removesuffix(".0")
    return str(cell)
