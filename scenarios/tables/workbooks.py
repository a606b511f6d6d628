"""Find a table among the sheets of a workbook, and read it."""

from bisect import bisect_left
from collections.abc import Collection, Sequence
from itertools import islice

from ...agents.errors import InputError
from ..messages import at, shown, unknown
from .cells import as_cell, as_text, typed_table
from .sheets import Cells, Marks, Sheet
from .table import (
    MOST_TITLE_LINES,
    Request,
    Table,
    loose,
    pick_columns,
    refuse_data_above,
    trimmed,
)
from .totals import check_last_label

_RECALCULATE = "open the workbook in a spreadsheet program, have it recalculate, and save it"


def read_workbook(sheets: Sequence[Sheet], request: Request) -> Table:
    name, cells = _choose_sheet(sheets, request)
    with at(f"sheet {shown(name)}"):
        if cells is None:
            raise InputError("the sheet is empty")
        return _read_sheet(cells, request)


def _choose_sheet(sheets: Sequence[Sheet], request: Request) -> tuple[str, Cells | None]:
    """Return the sheet that is asked for, or else the only visible one with the columns."""
    if request.sheet is not None:
        named = {sheet.name.strip().casefold(): sheet for sheet in sheets}
        asked = named.get(request.sheet.strip().casefold())
        if asked is None:
            raise unknown("sheet", request.sheet, [sheet.name for sheet in sheets])
        return asked.name, asked.load()
    best, most = None, -1
    for sheet in sheets:
        if not sheet.visible or (cells := sheet.load()) is None:
            continue
        found = _find_header(cells, request)[0]
        if best is not None and found == most >= len({*map(loose, request.names)}):
            raise InputError(
                f"the sheets {shown(best[0])} and {shown(sheet.name)} both have the columns; "
                'choose one with sheet = "..."'
            )
        if found > most:
            best, most = (sheet.name, cells), found
    if best is None:
        raise InputError("no visible sheet holds a table")
    return best


def _find_header(cells: Cells, request: Request) -> tuple[int, int, list[list[str]]]:
    """Return how many names the best row holds, its index, and the top rows as text."""
    wanted = {*map(loose, request.names or request.optional)}
    top = [trimmed([*map(as_text, row)]) for row in islice(cells.rows(), MOST_TITLE_LINES + 1)]
    scores = [(len(wanted.intersection(map(loose, row))), sum(map(bool, row))) for row in top]
    if request.under_privacy:
        # No row that repeats the names may turn those above it into titles.
        scores = [(found, min(filled, 1)) for found, filled in scores]
    best = scores.index(max(scores))
    return scores[best][0], best, top


def _read_sheet(cells: Cells, request: Request) -> Table:
    _, start, top = _find_header(cells, request)
    with at(f"row {start + 1}"):
        picks = pick_columns(top[start], request)
    for number, above in enumerate(top[:start], 1):
        refuse_data_above(number, above, len(top[start]))
    marks, places = cells.marks, {name: cells.left + index + 1 for name, index in picks.items()}
    totals = {
        row
        for row, left, right in marks.totals
        if row > start + 1 and any(left <= place <= right for place in places.values())
    }
    warnings = [
        f"row {row} is the totals row of a table, and is left out" for row in sorted(totals)
    ]
    for name, place in places.items():
        warnings += _check_formulas(marks, name, place, start + 1, totals)
    errors = {name: set(marks.errors[place]) for name, place in places.items()}
    # An error reads as an empty cell, but its row is an observation.
    faulty = set[int]().union(*errors.values())
    columns: dict[str, list[str | float]] = {name: [] for name in picks}
    numbers: list[int] = []
    first = last = None
    for number, row in islice(enumerate(cells.rows(), 1), start + 1, None):
        is_filled = any(not isinstance(cell, str) or cell.strip() for cell in row)
        if (is_filled or number in faulty) and number not in totals:
            numbers.append(number)
            first, last = first or row, row
            for name, index in picks.items():
                columns[name].append("" if number in errors[name] else as_cell(row[index]))
    if first and last:
        ignored = sorted({*range(len(last))} - {*picks.values()})
        warnings += check_last_label(numbers[-1], last, first, ignored, request)
    for name, place in places.items():
        _fill_merged(marks, name, place, columns[name], numbers, request)
    return typed_table(columns, numbers, request).warned(warnings)


def _check_formulas(
    marks: Marks, name: str, place: int, header: int, totals: Collection[int]
) -> list[str]:
    """Refuse formulas that were never calculated. Programs save nothing for those, or 0."""
    unsaved, zero, calculated = (
        next((row for row in kind[place] if row > header and row not in totals), None)
        for kind in (marks.unsaved, marks.zero, marks.calculated)
    )
    all_zero = None if calculated else zero
    if row := unsaved or (all_zero if marks.stale else None):
        raise InputError(
            f"row {row}, column {shown(name)}: the value is missing, since the cell's formula was "
            f"never calculated; {_RECALCULATE}"
        )
    if all_zero:
        return [
            f"no formula in column {shown(name)} gives other than 0; if wrongly, {_RECALCULATE}"
        ]
    return []


def _fill_merged(
    marks: Marks,
    name: str,
    place: int,
    cells: list[str | float],
    numbers: list[int],
    request: Request,
) -> None:
    """A cell that is merged down a column holds its value in each of those rows."""
    for column, top, bottom in marks.merged:
        first, end = bisect_left(numbers, top), bisect_left(numbers, bottom + 1)
        if column == place and first < end and numbers[first] == top:
            if request.under_privacy:
                raise InputError(
                    f"rows {top} to {bottom}, column {shown(name)}: the cells are merged. Under "
                    "[privacy] no row may decide how the others are read, so unmerge them and "
                    "write the value in each"
                )
            cells[first:end] = [cells[first]] * (end - first)
