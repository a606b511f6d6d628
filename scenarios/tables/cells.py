"""Read the cells that are no numerals: levels, yes/no, and marks of a missing value."""

import re
from collections.abc import Mapping, Sequence
from string import ascii_lowercase
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...agents.arrays import Array
from ...agents.errors import InputError
from ..messages import shown, unknown
from .columns import YES_NO, code_text, level_finder, level_key, spelling
from .numerals import NumberGrid, check_count, parse
from .table import Request, Table

# A column whose source knows its types: an array of numbers or truth values, or single cells.
Cells = NDArray[Any] | Sequence[str | float]

# As R, pandas, SQL, Excel, SAS and Stata write it. "none" and "-" may mean zero, so are refused.
_MISSING = frozenset(("", "na", "n/a", "n.a.", "nan", "<na>", "null", "\\n", "#n/a", "#null!", "."))
# Stata and SAS have more, which tell why a value is missing.
_MISSING |= {f".{letter}" for letter in f"{ascii_lowercase}_"}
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
        self._unlisted: dict[str, str] = {}
        self._labels: dict[str, dict[str, int]] = {name: {} for name in request.labels}
        self._missing = {
            name: _MISSING | {level_key(code_text(code)) for code in request.missing.get(name, ())}
            for name in self._names
        }

    def add(self, rows: list[int], cells: list[str]) -> None:
        """Take the cells of the numbered rows, one row after another."""
        width, above = len(self._names), len(self._numbers.rows)
        for column in self._columns_with_words(cells):
            name, texts = self._names[column], cells[column::width]
            if name in self._request.levels:
                codes = self._level_codes(column, rows, texts)
            elif name in self._labels:
                codes = self._label_codes(name, texts)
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
        if self._request.under_privacy and self._request.decimal is None:
            self._numbers.require_mark(usual_mark or ".")
        for rows, column in self._gaps:
            values[rows, column] = np.nan
        _blank_codes(values, self._names, self._request)
        self.check_words(values)
        yes_no = [self._names[column] for column in self._first_word]
        return Table(self._names, values, self._numbers.rows, yes_no, (*self._unlisted.values(),))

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
        """Return the columns of texts or codes, and those with a cell that ends in no digit."""
        text = np.frombuffer("\0".join(["", *cells, ""]).encode(errors="replace"), np.uint8)
        last = text[np.flatnonzero(text == 0)[1:] - 1]
        odd = np.flatnonzero((last < ord("0")) | (last > ord("9")))
        found = set((odd % max(len(self._names), 1)).tolist())
        return [
            index
            for index, name in enumerate(self._names)
            if index in found or self._request.is_text(name) or self._has_word_codes(name)
        ]

    def _has_word_codes(self, name: str) -> bool:
        return any(isinstance(code, str) for code in self._request.missing.get(name, ()))

    def _word_codes(self, column: int, rows: list[int], texts: list[str]) -> dict[str, int | None]:
        codes: dict[str, int | None] = {}
        name = self._names[column]
        words = texts if self._has_word_codes(name) else [t for t in texts if not t[-1:].isdigit()]
        for text in dict.fromkeys(words):
            key = level_key(text)
            if key in self._missing[name]:
                codes[text] = None
            elif key in YES_NO:
                codes[text] = YES_NO[key]
                self._first_word.setdefault(column, (rows[texts.index(text)], text))
        return codes

    def _level_codes(self, column: int, rows: list[int], texts: list[str]) -> dict[str, int | None]:
        name = self._names[column]
        levels = self._request.levels[name]
        find, codes = level_finder(tuple(levels)), {}
        for text in dict.fromkeys(texts):
            plain = _without_decimals(text)
            codes[text] = find(plain) if find(text) is None else find(text)
            # A listed level is never missing, even one called NA.
            if codes[text] is None and not self._is_missing(name, text):
                place = self._place(rows[texts.index(text)], column)
                error = unknown("level", text.strip(), levels)
                if not self._request.allow_unlisted:
                    raise InputError(f"{place}: {error} (the levels are listed under [columns])")
                self._unlisted.setdefault(name, f"{place}: {error} (such cells count as missing)")
        return codes

    def _label_codes(self, name: str, texts: list[str]) -> dict[str, int | None]:
        seen = self._labels[name]
        return {
            text: None
            if self._is_missing(name, text)
            else seen.setdefault(_without_decimals(text), len(seen))
            for text in dict.fromkeys(texts)
        }

    def _is_missing(self, name: str, text: str) -> bool:
        return not self._missing[name].isdisjoint(map(level_key, (text, _without_decimals(text))))

    def _place(self, row: int, column: int) -> str:
        return f"row {row}, column {shown(self._headings[column])}"


def typed_table(columns: Mapping[str, Cells], rows: Sequence[int], request: Request) -> Table:
    """Read the columns of a sheet or a frame, where only some cells are text."""
    if not rows:
        raise InputError("the table has no rows")
    check_count(len(rows) * len(columns))
    values = np.zeros((len(rows), len(columns)), order="F")
    texts: dict[int, list[str]] = {}
    is_text = np.zeros(values.shape, bool, order="F")
    yes_no = []
    warnings: tuple[str, ...] = ()
    for index, (name, cells) in enumerate(columns.items()):
        if request.is_text(name):
            texts[index] = [*map(as_text, cells.tolist() if hasattr(cells, "tolist") else cells)]
            is_text[:, index] = True
        elif isinstance(cells, np.ndarray):
            values[:, index] = cells
            yes_no += [name] * (cells.dtype == bool)
        else:
            # A true number needs no decimal mark, so it goes round the text's.
            values[:, index] = [0.0 if isinstance(cell, str) else cell for cell in cells]
            is_text[:, index] = [isinstance(cell, str) for cell in cells]
            if is_text[:, index].any():
                texts[index] = [cell if isinstance(cell, str) else "0" for cell in cells]
    names = tuple(columns)
    if texts:
        grid = CellGrid({names[index]: names[index] for index in texts}, request)
        grid.add([*rows], [cell for row in zip(*texts.values(), strict=True) for cell in row])
        read = grid.finish(".")
        # The "0" that stood in for a true number comes back missing, where 0 is a code for that.
        values[:, [*texts]] += np.where(is_text[:, [*texts]], read.values, 0.0)
        yes_no += read.yes_no
        warnings = read.warnings
    _blank_codes(values, names, request)
    if texts:
        grid.check_words(values[:, [*texts]])
    if (infinite := np.isinf(values)).any():
        row, column = np.argwhere(infinite)[0]
        raise InputError(
            f"row {rows[row]}, column {shown(names[column])}: "
            f"{values[row, column]} is not a finite number"
        )
    return Table(names, values, rows, yes_no, warnings)


def _without_decimals(text: str) -> str:
    text = spelling(text)
    return code[1] if (code := _FLOAT_CODE.fullmatch(text)) else text


def _blank_codes(values: Array, names: Sequence[str], request: Request) -> None:
    """Put NaN for the numbers that are a column's codes for a missing value."""
    for index, name in enumerate(names):
        if name in request.missing and not request.is_text(name):
            numbers = [parse(code_text(code), ".") for code in request.missing[name]]
            codes = np.array([number for number in numbers if number is not None])
            # Stata keeps most numbers in single precision, where -99.9 is another number.
            with np.errstate(over="ignore"):
                codes = np.concatenate((codes, codes.astype(np.float32)))
            values[np.isin(values[:, index], codes), index] = np.nan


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
