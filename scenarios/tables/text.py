"""Read tables and grids of numbers as people save them."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

from ...agents.arrays import Array
from ...agents.errors import InputError
from ..files import encodings, reading
from ..messages import shown, unknown
from .numerals import MOST_NUMBERS, NumberGrid, is_number

if TYPE_CHECKING:
    from _csv import Reader

MOST_COLUMNS = 10_000
MOST_TITLE_LINES = 100

_HEAD_BYTES = 2**20
_BLOCK_CELLS = 2**16
# Where separators fit equally well, the first wins. A space stands for runs of blanks.
_SEPARATORS = (";", "\t", "|", ",", " ")
_USUAL_MARK = {",": ".", " ": ".", "|": ".", ";": ","}
_FILLER = re.compile(r"[\s_\u200b\ufeff]+|(?<=[^\W\d])[.-](?=[^\W\d])")
_SUMMARY = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)
_NOT_A_HEADING = re.compile(r"n/?a|nan|null|none|#\S+[!?]|#n/a|\W?[-+.,]?\d[^ ]*|[-?]", re.I)


@dataclass(frozen=True)
class Table:
    """Numbers by row and column, with the columns' names and each row's line in the file."""

    names: tuple[str, ...]
    values: Array
    rows: Sequence[int]

    def column(self, name: str) -> Array:
        return self.values[:, self.names.index(name)].copy()


@dataclass(frozen=True)
class _Header:
    encoding: str
    separator: str
    cells: list[str]
    # The lines above the header, and those down to its end.
    above: list[str]
    last_line: int


def loose(name: str) -> str:
    """Return a name without its case, spaces, underscores, and dots or dashes between letters."""
    return _FILLER.sub("", unicodedata.normalize("NFKC", name)).casefold()


def read_table(
    path: Path,
    names: Sequence[str],
    *,
    optional: Sequence[str] = (),
    decimal: str | None = None,
    hints: dict[str, str] | None = None,
) -> Table:
    """Read the named columns, and the optional ones that exist; ignore the others.

    `hints` adds advice to the error for a column that is missing.
    """
    with reading(path):
        header = _find_header(_head(path), [*names] or [*optional])
        if len(header.cells) > MOST_COLUMNS:
            raise InputError(f"more than the limit of {MOST_COLUMNS:,} columns")
        picks = _match_columns(header, names, optional, hints or {})
        _refuse_data_above(header)
        _refuse_oversize(path, len(picks), header.last_line)
        grid = NumberGrid([header.cells[index].strip() for index in picks.values()], decimal)
        with path.open(encoding=header.encoding, errors="replace", newline="") as lines:
            rows = _rows(lines, header.separator, header.last_line)
            _fill(grid, rows, len(_trimmed(header.cells)), list(picks.values()))
        alone = len(header.cells) == 1
        usual = "." if alone else _USUAL_MARK.get(header.separator)
        return Table(tuple(picks), grid.finish(usual), grid.rows)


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
            width = len(_trimmed(next(_rows(text, separator, skip), (0, []))[1]))
            text.seek(0)
            _refuse_oversize(path, width, skip)
            grid = NumberGrid(width, decimal, infinite=infinite)
            _fill(grid, _rows(text, separator, skip), width, None)
        above = [line for line in lines[:skip] if line.strip()]
        names = _trimmed(_first_row(above[-1:], separator)[0])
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


def _trimmed(cells: list[str]) -> list[str]:
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def _find_header(head: bytes, names: Sequence[str]) -> _Header:
    """Return the line that holds most of the names. They also settle separator and code page."""
    wanted = {loose(name) for name in names}
    candidates = encodings(head)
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


def _as_header(
    lines: list[str], start: int, encoding: str, separator: str, wanted: set[str]
) -> tuple[tuple[int, bool, int], _Header]:
    """Score a line by the names in it, then by the row below it, then by its width."""
    cells, length = _first_row(lines[start:], separator)
    found = len(wanted.intersection(map(loose, cells)))
    # A title can name the columns too, but no row of numbers of its width follows it.
    below = next((line for line in lines[start + length :] if line.strip(" \t\r\n,;")), "")
    row = _first_row([below], separator)[0]
    fits = len(_trimmed(row)) <= len(_trimmed(cells)) <= len(row) and any(map(is_number, row))
    width = len(cells) if separator != " " else 0
    return (found, fits, width), _Header(encoding, separator, cells, lines[:start], start + length)


def _match_columns(
    header: _Header, names: Sequence[str], optional: Sequence[str], hints: dict[str, str]
) -> dict[str, int]:
    cells = [cell.strip() for cell in header.cells]
    alike: dict[str, list[int]] = {}
    for index, cell in enumerate(cells):
        alike.setdefault(loose(cell), []).append(index)
    asked = dict.fromkeys([*names, *optional])
    owners: dict[int, str] = {}
    place = f"row {len(header.above) + 1}"
    for name in asked:
        # Of columns X and x, each belongs to the variable that is spelt exactly so.
        matches = [
            index
            for index in alike.get(loose(name), [])
            if cells[index] == name or cells[index] not in asked
        ]
        if len(matches) > 1:
            first, second = matches[:2]
            raise InputError(
                f"{place}: columns {first + 1} and {second + 1} both match {shown(name)}; "
                "rename one"
            )
        if matches and owners.setdefault(matches[0], name) != name:
            raise InputError(
                f"{place}: column {shown(cells[matches[0]])} matches both "
                f"{shown(owners[matches[0]])} and {shown(name)}"
            )
        if not matches and name in names:
            if all(is_number(cell) for cell in cells if cell):
                raise InputError(f"no column {shown(name)}: the table has no header row")
            known = [cell for cell in cells if cell and cell.isprintable()]
            spare = [cell for cell in known if cell not in asked]
            missing = unknown("column", name, spare or known)
            raise InputError(f"{place}: {missing}{hints.get(name, '')}")
    return {name: index for index, name in owners.items()}


def _refuse_data_above(header: _Header) -> None:
    width = len(_trimmed(header.cells))
    for number, line in enumerate(header.above, 1):
        cells = _trimmed(_first_row([line], header.separator)[0])
        if len(cells) == width and 2 * sum(map(is_number, cells)) > width:
            raise InputError(f"row {number}: numbers above the header; move the header to the top")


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
    grid: NumberGrid, rows: Iterable[tuple[int, list[str]]], width: int, picks: list[int] | None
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
            if len(cells) < width or len(_trimmed(cells)) > width or slipped:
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
    for index in ignored:
        if _SUMMARY.fullmatch(last[1][index].strip()) and last[1][index] != first[index]:
            raise InputError(
                f"row {last[0]}, column {index + 1}: {shown(last[1][index])} marks a summary, "
                "not an observation; remove the row"
            )


def _ragged(number: int, count: int, width: int) -> str:
    if count < width:
        return f"row {number}, column {count + 1}: the row ends after {count} of {width} cells"
    return (
        f"row {number}, column {width + 1}: the row has {count} cells, not {width}; "
        "a cell that holds the separator needs quotes"
    )
