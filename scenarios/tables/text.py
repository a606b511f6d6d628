"""Read tables and grids of numbers from text files, as people save them."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from ...agents.errors import InputError
from ..files import encodings, reading
from ..messages import at, shown
from .cells import CellGrid
from .columns import level_key
from .lines import (
    LONGEST_ARRAY_ROW,
    LONGEST_TABLE_ROW,
    first_row,
    head_lines,
    read_head,
    read_rows,
    refuse_oversize,
)
from .numerals import NumberGrid, is_number
from .table import MOST_TITLE_LINES, Request, Table, loose, pick_columns, refuse_data_above, trimmed
from .totals import check_last_label

Row = tuple[int, list[str]]

_BLOCK_CELLS = 2**16
_MOST_TELLING = 50
# Where separators fit equally well, the first wins. A space stands for runs of blanks.
_SEPARATORS = (";", "\t", "|", ",", " ")
_USUAL_MARK = {",": ".", " ": ".", "|": ".", ";": ","}
_NOT_A_HEADING = re.compile(r"n/?a|nan|null|none|#\S+[!?]|#n/a|\W?[-+.,]?\d[^ ]*|[-?]", re.I)


@dataclass(frozen=True)
class _Header:
    encoding: str
    separator: str
    cells: list[str]
    # The lines above the header, and those down to its end.
    above: list[str]
    last_line: int


def read_text_table(path: Path, request: Request) -> Table:
    head = read_head(path)
    header = _find_header(head, request)
    with at(f"row {len(header.above) + 1}"):
        picks = pick_columns(header.cells, request)
    width, separator = len(trimmed(header.cells)), header.separator
    for number, line in enumerate(header.above, 1):
        refuse_data_above(number, trimmed(first_row([line], separator)[0]), width)
    refuse_oversize(path, len(picks), header.last_line)
    if encodings(head)[1:] and not all(map(str.isascii, _levels(request))):
        # The rows help to choose the code page, and a wrong one must not make levels missing.
        request = replace(request, allow_unlisted=False)
    grid = CellGrid({name: header.cells[index].strip() for name, index in picks.items()}, request)
    rows, warnings = (
        read_rows(path, header.encoding, separator, header.last_line, LONGEST_TABLE_ROW),
        [],
    )
    if _has_row_names(head_lines(head, header.encoding)[header.last_line :], header):
        rows = _without_names(rows, width, request)
        warnings.append(
            "each row has one cell more than the header; the first is taken as its name"
        )
    first, last = _fill(grid, rows, width, [*picks.values()])
    warnings += check_last_label(*last, first, sorted({*range(width)} - {*picks.values()}), request)
    mark = "." if len(header.cells) == 1 else _USUAL_MARK.get(separator)
    return grid.finish(mark).warned(warnings)


def _has_row_names(lines: Sequence[str], header: _Header) -> bool:
    """R's write.table begins each row with a name, for which the header has no cell."""
    lines = [line for line in lines if line.strip()]
    rows = [first_row([line], header.separator)[0] for line in lines]
    size = len(header.cells) + 1
    if not rows or len(rows[0]) != size or not header.cells[-1].strip():
        return False
    name, is_quoted = rows[0][0], lines[0].lstrip().startswith('"')
    if not any(len(trimmed(row)) == size for row in rows):
        if is_quoted and name == "1":
            raise InputError(
                "each row has one cell more than the header, which may be a row name in front or "
                "a spare separator behind; from R, write it with row.names = FALSE"
            )
        return False
    # Without quotes, the spare cell may be half of a number such as 1,5 or 1 200.
    if is_quoted or header.separator == ",":
        return is_quoted
    return name == "1" or (header.separator != " " and not is_number(name))


def _without_names(rows: Iterable[Row], width: int, request: Request) -> Iterator[Row]:
    names: set[str] = set()
    for number, cells in rows:
        if len(cells) != width + 1:
            raise InputError(_ragged(number, len(cells), width + 1))
        if cells[0] in names:
            raise InputError(
                f"row {number} has one cell more than the header, but {shown(cells[0])} is no row "
                "name, since it comes twice; give every column a heading"
            )
        if request.under_privacy and not cells[-1].strip():
            raise InputError(
                f"row {number} ends in an empty cell, so only other rows show that it has a name. "
                "Under [privacy] they may not; from R, write it with row.names = FALSE"
            )
        names.add(cells[0])
        yield number, cells[1:]


def read_grid(path: Path, *, decimal: str | None = None, infinite: bool = False) -> Table:
    """Read a file of numbers only. A title or a header may stand above them."""
    with reading(path):
        head = read_head(path)
        encoding = encodings(head)[0]
        lines = head_lines(head, encoding)
        skip = next((n for n, line in enumerate(lines) if _holds_data(line)), None)
        if skip is None:
            raise InputError(f"no numbers in the first {MOST_TITLE_LINES} lines")
        sample = re.sub(r'"[^"]*"', "0", lines[skip]).strip(" \r\n")
        found = [mark for mark in _SEPARATORS if mark in sample and mark != decimal]
        if found == [" "] and not is_number(sample.partition(" ")[0]):
            found = []
        separator = found[0] if found else ";"
        rows = partial(read_rows, path, encoding, separator, skip, LONGEST_ARRAY_ROW)
        width = len(trimmed(next(rows(), (0, []))[1]))
        refuse_oversize(path, width, skip)
        grid = NumberGrid(width, decimal, infinite=infinite)
        _fill(grid, rows(), width, None)
        above = [line for line in lines[:skip] if line.strip()]
        names = trimmed(first_row(above[-1:], separator)[0])
        values = grid.finish(_USUAL_MARK.get(separator) if found else ".")
        return Table(tuple(names) if len(names) == width else (), values, grid.rows)


def _holds_data(line: str) -> bool:
    """Tell a row of a grid, even a faulty one, from a title or a header."""
    cells = [cell.strip(' "\r\n') for cell in re.split(r"[;\t|,]", line)]
    if line.startswith("# ") or not any(cells):
        return False
    first = next(cell for cell in cells if cell)
    if all(is_number(word) for word in first.split()) or _NOT_A_HEADING.fullmatch(first):
        return True
    if any(re.fullmatch(r"[-+]?\d*\.\d+", word) for word in first.split()):
        return True
    # "Prices, 2024" is a title, and "x,1,2" is a faulty row.
    return any(is_number(cell) for cell in cells) and not re.search(r"[^\W\d], \S", line)


def _find_header(head: bytes, request: Request) -> _Header:
    """Return the line that holds most of the names. They also settle separator and code page."""
    names = request.names or request.optional
    wanted = {loose(name) for name in names}
    candidates = _by_levels(encodings(head), head, request)
    if all(name.isascii() for name in names):
        candidates = candidates[:1]
    best, best_score = None, (-1, False)
    for encoding in candidates:
        lines = head_lines(head, encoding)
        for start, line in enumerate(lines):
            if not line.strip() or line.lower().startswith(("sep=", '"sep=')):
                continue
            readings = [_as_header(lines, start, encoding, mark, wanted) for mark in _SEPARATORS]
            score, header = max(readings, key=lambda reading: reading[0])
            if score[:2] > best_score:
                best, best_score = header, score[:2]
            # Under [privacy] no row that repeats the names may turn those above it into titles.
            if best_score[0] == len(wanted) and (best_score[1] or request.under_privacy):
                return header
    if best is None:
        raise InputError("the file is empty")
    return best


def _levels(request: Request) -> list[str]:
    return [level for levels in request.levels.values() for level in levels]


def _by_levels(candidates: Sequence[str], head: bytes, request: Request) -> Sequence[str]:
    """Put first the code page in which most of the levels can be read."""
    telling = [level_key(level) for level in _levels(request) if not level.isascii()][
        :_MOST_TELLING
    ]

    def found(encoding: str) -> int:
        text = level_key(head.decode(encoding, errors="replace"))
        return sum(level in text for level in telling)

    return sorted(candidates, key=found, reverse=True) if telling and candidates[1:] else candidates


def _as_header(
    lines: list[str], start: int, encoding: str, separator: str, wanted: set[str]
) -> tuple[tuple[int, bool, int], _Header]:
    """Score a line by the names in it, then by the row below it, then by its width."""
    cells, length = first_row(lines[start:], separator)
    found = len(wanted.intersection(map(loose, cells)))
    # A title can name the columns too, but no row of numbers of its width follows it.
    below = next((line for line in lines[start + length :] if line.strip(" \t\r\n,;")), "")
    row = first_row([below], separator)[0]
    fits = len(trimmed(row)) <= len(trimmed(cells)) <= len(row) and any(map(is_number, row))
    width = len(cells) if separator != " " else 0
    return (found, fits, width), _Header(encoding, separator, cells, lines[:start], start + length)


def _fill(
    grid: NumberGrid | CellGrid,
    rows: Iterable[Row],
    width: int,
    picks: list[int] | None,
) -> tuple[list[str], Row]:
    """Give the grid the picked cells of rows that are `width` wide. Return the first and last."""
    # After an ignored last column, a spare empty cell may mean that the row has slipped.
    exact = picks is not None and width - 1 not in picks
    numbers: list[int] = []
    block: list[str] = []
    first: list[str] = []
    last: Row | None = None
    for last in rows:
        number, cells = last
        first = first or cells
        length = len(first)
        if len(cells) != width or (exact and length != width):
            slipped = exact and len(cells) != length
            if len(cells) < width or len(trimmed(cells)) > width or slipped:
                raise InputError(_ragged(number, len(cells), length if slipped else width))
        numbers.append(number)
        block += cells[:width] if picks is None else [cells[index] for index in picks]
        if len(block) >= _BLOCK_CELLS:
            grid.add(numbers, block)
            numbers, block = [], []
    if last is None:
        raise InputError("the table has no rows")
    if numbers:
        grid.add(numbers, block)
    return first, last


def _ragged(number: int, count: int, width: int) -> str:
    if count < width:
        return f"row {number}, column {count + 1}: the row ends after {count} of {width} cells"
    return (
        f"row {number}, column {width + 1}: the row has {count} cells, not {width}; "
        "a cell that holds the separator needs quotes"
    )
