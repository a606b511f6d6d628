"""Read a table from a sheet of an .xlsx workbook."""

from bisect import bisect_left
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from ...agents.errors import InputError
from ..messages import at, shown, unknown
from .cells import as_cell, as_text, typed_table
from .table import (
    MOST_TITLE_LINES,
    Request,
    Table,
    loose,
    pick_columns,
    refuse_data_above,
    refuse_summary,
    trimmed,
)
from .unpacked import check_unpacked_size


def read_workbook(path: Path, request: Request) -> Table:
    check_unpacked_size(path)
    with _damage_reported(), path.open("rb") as file:
        sheet = _choose_sheet(CalamineWorkbook.from_filelike(file), request)
        with at(f"sheet {shown(sheet.name)}"):
            return _read_sheet(sheet, request)


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except BaseException as error:
        # A panic in the Rust library arrives as a BaseException of a class that has no module.
        if isinstance(error, CalamineError) or type(error).__name__ == "PanicException":
            raise InputError(f"cannot read the workbook: {error}") from None
        raise


def _choose_sheet(book: CalamineWorkbook, request: Request) -> CalamineSheet:
    """Return the sheet that is asked for, or else the only visible one with the columns."""
    sheets = [sheet for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    if request.sheet is not None:
        names = {sheet.name.strip().casefold(): sheet.name for sheet in sheets}
        name = names.get(request.sheet.strip().casefold())
        if name is None:
            raise unknown("sheet", request.sheet, [*names.values()])
        return book.get_sheet_by_name(name)
    best, most = None, -1
    for name in (sheet.name for sheet in sheets if sheet.visible == SheetVisibleEnum.Visible):
        sheet = book.get_sheet_by_name(name)
        if sheet.start is None:
            continue
        found = _find_header(sheet, request)[0]
        if best is not None and found == most >= len({*map(loose, request.names)}):
            raise InputError(
                f"the sheets {shown(best.name)} and {shown(name)} both have the columns; "
                'choose one with sheet = "..."'
            )
        if found > most:
            best, most = sheet, found
    if best is None:
        raise InputError("no visible sheet holds a table")
    return best


def _find_header(sheet: CalamineSheet, request: Request) -> tuple[int, int, list[list[str]]]:
    """Return how many names the best row holds, its index, and the top rows as text."""
    wanted = {*map(loose, request.names or request.optional)}
    rows = islice(sheet.iter_rows(), MOST_TITLE_LINES + 1)
    top = [trimmed([*map(as_text, row)]) for row in rows]
    scores = [(len(wanted.intersection(map(loose, row))), sum(map(bool, row))) for row in top]
    best = scores.index(max(scores))
    return scores[best][0], best, top


def _read_sheet(sheet: CalamineSheet, request: Request) -> Table:
    if sheet.start is None:
        raise InputError("the sheet is empty")
    _, start, top = _find_header(sheet, request)
    with at(f"row {start + 1}"):
        picks = pick_columns(top[start], request)
    for number, above in enumerate(top[:start], 1):
        refuse_data_above(number, above, len(top[start]))
    columns: dict[str, list[str | float]] = {name: [] for name in picks}
    numbers: list[int] = []
    first = last = None
    for number, row in islice(enumerate(sheet.iter_rows(), 1), start + 1, None):
        if any(not isinstance(cell, str) or cell.strip() for cell in row):
            numbers.append(number)
            first, last = first or row, row
            for name, index in picks.items():
                columns[name].append(as_cell(row[index]))
    if first and last:
        refuse_summary(numbers[-1], last, first, sorted({*range(len(last))} - {*picks.values()}))
    _fill_merged(sheet, {index: columns[name] for name, index in picks.items()}, numbers)
    return typed_table(columns, numbers, request)


def _fill_merged(
    sheet: CalamineSheet, columns: dict[int, list[str | float]], numbers: list[int]
) -> None:
    """A cell that is merged down a column holds its value in each of those rows."""
    left = sheet.start[1] if sheet.start else 0
    for (top, column), (bottom, _) in sheet.merged_cell_ranges or ():
        first, end = bisect_left(numbers, top + 1), bisect_left(numbers, bottom + 2)
        if column - left in columns and first < end and numbers[first] == top + 1:
            cells = columns[column - left]
            cells[first:end] = [cells[first]] * (end - first)
