"""Read tables and grids of numbers from text files, as people save them."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from ...agents.errors import InputError
from ..files import encodings, reading
from ..messages import at
from .cells import CellGrid
from .columns import level_key
from .numerals import MOST_NUMBERS, NumberGrid, is_number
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

if TYPE_CHECKING:
    from _csv import Reader

_HEAD_BYTES = 2**20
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
    header = _find_header(_head(path), request)
    with at(f"row {len(header.above) + 1}"):
        picks = pick_columns(header.cells, request)
    width = len(trimmed(header.cells))
    for number, line in enumerate(header.above, 1):
        refuse_data_above(number, trimmed(_first_row([line], header.separator)[0]), width)
    _refuse_oversize(path, len(picks), header.last_line)
    grid = CellGrid({name: header.cells[index].strip() for name, index in picks.items()}, request)
    with path.open(encoding=header.encoding, errors="replace", newline="") as lines:
        _fill(grid, _rows(lines, header.separator, header.last_line), width, [*picks.values()])
    return grid.finish("." if len(header.cells) == 1 else _USUAL_MARK.get(header.separator))


def read_grid(path: Path, *, decimal: str | None = None, infinite: bool = False) -> Table:
    """Read a file of numbers only. A title or a header may stand above them."""
    with reading(path):
        head = _head(path)
        encoding = encodings(head)[0]
        lines = _head_lines(head, encoding)
        skip = next((n for n, line in enumerate(lines) if _holds_data(line)), None)
        if skip is None:
            raise InputError(f"no numbers in the first {MOST_TITLE_LINES} lines")
        sample = re.sub(r'"[^"]*"', "0", lines[skip]).strip(" \r\n")
        found = [mark for mark in _SEPARATORS if mark in sample and mark != decimal]
        if found == [" "] and not is_number(sample.partition(" ")[0]):
            found = []
        separator = found[0] if found else ";"
        with path.open(encoding=encoding, errors="replace", newline="") as text:
            width = len(trimmed(next(_rows(text, separator, skip), (0, []))[1]))
            text.seek(0)
            _refuse_oversize(path, width, skip)
            grid = NumberGrid(width, decimal, infinite=infinite)
            _fill(grid, _rows(text, separator, skip), width, None)
        above = [line for line in lines[:skip] if line.strip()]
        names = trimmed(_first_row(above[-1:], separator)[0])
        values = grid.finish(_USUAL_MARK.get(separator) if found else ".")
        return Table(tuple(names) if len(names) == width else (), values, grid.rows)


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)


def _refuse_oversize(path: Path, width: int, skip: int) -> None:
    """Count lines first, which is much faster than meeting the limit while parsing."""
    if path.stat().st_size <= MOST_NUMBERS:
        return
    with path.open("rb") as file:
        blocks = iter(lambda: file.read(_HEAD_BYTES), b"")
        rows = sum(block.count(b"\n") for block in blocks) - skip
    if rows * width > MOST_NUMBERS:
        raise InputError(
            f"{rows:,} lines of {width:,} columns are more than the limit of "
            f"{MOST_NUMBERS:,} numbers"
        )


def _head_lines(head: bytes, encoding: str) -> list[str]:
    text = io.StringIO(head.decode(encoding, errors="replace"), newline="")
    return list(islice(text, MOST_TITLE_LINES + 1))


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


def _reader(lines: Iterable[str], separator: str, *, strict: bool) -> "Reader":
    if separator == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _first_row(lines: Sequence[str], separator: str) -> tuple[list[str], int]:
    """Return the cells of the first row, and the number of lines that it takes."""
    reader = _reader(lines, separator, strict=False)
    try:
        return next(reader, []), reader.line_num
    except csv.Error:
        return [], 1


def _find_header(head: bytes, request: Request) -> _Header:
    """Return the line that holds most of the names. They also settle separator and code page."""
    names = request.names or request.optional
    wanted = {loose(name) for name in names}
    candidates = _by_levels(encodings(head), head, request)
    if all(name.isascii() for name in names):
        candidates = candidates[:1]
    best, best_score = None, (-1, False)
    for encoding in candidates:
        lines = _head_lines(head, encoding)
        for start, line in enumerate(lines):
            if not line.strip() or line.lower().startswith(("sep=", '"sep=')):
                continue
            readings = [_as_header(lines, start, encoding, mark, wanted) for mark in _SEPARATORS]
            score, header = max(readings, key=lambda reading: reading[0])
            if score[:2] > best_score:
                best, best_score = header, score[:2]
            if best_score == (len(wanted), True):
                return header
    if best is None:
        raise InputError("the file is empty")
    return best


def _by_levels(candidates: Sequence[str], head: bytes, request: Request) -> Sequence[str]:
    """Put first the code page in which most of the levels can be read."""
    levels = [level for levels in request.levels.values() for level in levels]
    telling = [level_key(level) for level in levels if not level.isascii()][:_MOST_TELLING]

    def found(encoding: str) -> int:
        text = level_key(head.decode(encoding, errors="replace"))
        return sum(level in text for level in telling)

    return sorted(candidates, key=found, reverse=True) if telling and candidates[1:] else candidates


def _as_header(
    lines: list[str], start: int, encoding: str, separator: str, wanted: set[str]
) -> tuple[tuple[int, bool, int], _Header]:
    """Score a line by the names in it, then by the row below it, then by its width."""
    cells, length = _first_row(lines[start:], separator)
    found = len(wanted.intersection(map(loose, cells)))
    # A title can name the columns too, but no row of numbers of its width follows it.
    below = next((line for line in lines[start + length :] if line.strip(" \t\r\n,;")), "")
    row = _first_row([below], separator)[0]
    fits = len(trimmed(row)) <= len(trimmed(cells)) <= len(row) and any(map(is_number, row))
    width = len(cells) if separator != " " else 0
    return (found, fits, width), _Header(encoding, separator, cells, lines[:start], start + length)


def _rows(lines: Iterable[str], separator: str, skip: int) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not blank, with its line number."""
    # Strictness matters: an open quote would swallow the rows after it.
    reader = _reader(islice(lines, skip, None), separator, strict=True)
    number = skip + 1
    try:
        for cells in reader:
            # Old DOS programs end a file with Ctrl-Z.
            if any(cell.strip().strip("\x1a") for cell in cells):
                yield number, cells
            number = skip + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"row {number}: a quote is misplaced or not closed ({error})") from None


def _fill(
    grid: NumberGrid | CellGrid,
    rows: Iterable[tuple[int, list[str]]],
    width: int,
    picks: list[int] | None,
) -> None:
    """Give the grid the picked cells of rows that are `width` wide."""
    ignored = [] if picks is None else sorted(set(range(width)) - set(picks))
    # After an ignored last column, a spare empty cell may mean that the row has slipped.
    exact = width - 1 in ignored
    numbers: list[int] = []
    block: list[str] = []
    first: list[str] = []
    last: tuple[int, list[str]] | None = None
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
    refuse_summary(*last, first, ignored)


def _ragged(number: int, count: int, width: int) -> str:
    if count < width:
        return f"row {number}, column {count + 1}: the row ends after {count} of {width} cells"
    return (
        f"row {number}, column {width + 1}: the row has {count} cells, not {width}; "
        "a cell that holds the separator needs quotes"
    )
