"""The sheets of an .xls workbook.

xlrd reads them, since calamine fills the rectangle of every sheet before a limit can be checked.
"""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import xlrd

from ...agents.errors import InputError
from .sheets import Cells, Marks, Sheet
from .unpacked import check_filled


def xls_sheets(path: Path) -> list[Sheet]:
    with _damage_reported():
        # Ragged rows hold no more than the file does, and each text exists once.
        book = xlrd.open_workbook(
            file_contents=path.read_bytes(),
            logfile=io.StringIO(),
            formatting_info=True,
            on_demand=True,
            ragged_rows=True,
        )
        sheets, cells = [], 0
        for index in range(book.nsheets):
            sheet = book.sheet_by_index(index)
            cells += sum(map(sheet.row_len, range(sheet.nrows)))
            check_filled(cells)
            sheets.append(Sheet(sheet.name, not sheet.visibility, partial(_load, sheet)))
    return sheets


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (InputError, OSError):
        raise
    except Exception as error:  # xlrd lets the errors of its parsing through
        raise InputError(
            f"cannot read the workbook ({error}); if it has a password, save it without one"
        ) from None


def _load(sheet: Any) -> Cells | None:
    marks = Marks()
    for row in range(sheet.nrows):
        for column, kind in enumerate(sheet.row_types(row)):
            # Only a formula has the empty text, also one that was never calculated.
            is_void = kind == xlrd.XL_CELL_TEXT and not sheet.cell_value(row, column)
            if is_void or kind == xlrd.XL_CELL_ERROR:
                marks.errors[column + 1].append(row + 1)
    for top, bottom, column, _ in sheet.merged_cells:
        if bottom > top + 1:
            marks.merged.append((column + 1, top + 1, bottom))

    def rows() -> Iterator[list[object]]:
        for row in range(sheet.nrows):
            cells = [*map(_value, sheet.row_types(row), sheet.row_values(row))]
            yield cells + [""] * (sheet.ncols - len(cells))

    return Cells(rows, 0, marks) if sheet.nrows else None


def _value(kind: int, value: Any) -> object:
    if kind == xlrd.XL_CELL_BOOLEAN:
        return bool(value)
    if kind == xlrd.XL_CELL_DATE:
        return f"a date ({value:g})"
    return "" if kind == xlrd.XL_CELL_ERROR else value
