"""Cut a text file into rows of cells, within the limits. It may be compressed by gzip."""

import csv
import gzip
import io
import zlib
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import IO, TYPE_CHECKING, Any

from ...agents.errors import InputError
from ..files import file_kind
from ..values import MOST_VARIABLES
from .numerals import MOST_NUMBERS
from .table import MOST_TITLE_LINES
from .unpacked import check_bytes

if TYPE_CHECKING:
    from _csv import Reader

# In characters. A row of a table has few columns, while an array may be one long row.
LONGEST_TABLE_ROW, LONGEST_ARRAY_ROW = 2**22, 2**28

_HEAD_BYTES = 2**20
_MOST_CELLS = f"{MOST_VARIABLES:,} cells"


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        with gzip.open(path) if file_kind(path) == "gzip" else path.open("rb") as file:
            yield file
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"cannot unpack the file: {error}") from None


def read_head(path: Path) -> bytes:
    with _opened(path) as file:
        return bytes(file.read(_HEAD_BYTES))


def head_lines(head: bytes, encoding: str) -> list[str]:
    text = io.StringIO(head.decode(encoding, errors="replace"), newline="")
    return list(islice(text, MOST_TITLE_LINES + 1))


def refuse_oversize(path: Path, width: int, skip: int) -> None:
    """Count lines first, which is much faster than meeting the limit while parsing."""
    if path.stat().st_size <= MOST_NUMBERS and file_kind(path) != "gzip":
        return
    size = line_feeds = returns = 0
    with _opened(path) as file:
        for block in iter(lambda: file.read(_HEAD_BYTES), b""):
            size += len(block)
            check_bytes(size)
            line_feeds += block.count(b"\n")
            returns += 0 if line_feeds else block.count(b"\r")
    rows = max(line_feeds, returns) - skip
    if rows * max(width, 1) > MOST_NUMBERS:
        raise InputError(
            f"{rows:,} lines of {width:,} columns are more than the limit of "
            f"{MOST_NUMBERS:,} numbers"
        )


def first_row(lines: Sequence[str], separator: str) -> tuple[list[str], int]:
    """Return the cells of the first row, and the number of lines that it takes."""
    reader = _reader(lines, separator, strict=False)
    try:
        return next(reader, []), reader.line_num
    except csv.Error:
        return [], 1


def read_rows(
    path: Path, encoding: str, separator: str, skip: int, longest: int
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row that is not blank, with its line number."""
    number, length, separators = skip + 1, 0, 0

    def lines(text: IO[str]) -> Iterator[str]:
        # Quotes let one row go on over many lines, and each cell costs memory, even if empty.
        nonlocal length, separators
        while line := text.readline(longest + 1):
            length += len(line)
            if length > LONGEST_TABLE_ROW:
                separators += line.count(separator)
                if length > longest or separators > MOST_VARIABLES:
                    limit = f"{longest:,} characters" if length > longest else _MOST_CELLS
                    raise InputError(f"row {number} is longer than the limit of {limit}")
            yield line

    with _opened(path) as file, io.TextIOWrapper(file, encoding, "replace", newline="") as text:
        # Strictness matters: an open quote would swallow the rows after it.
        reader = _reader(islice(lines(text), skip, None), separator, strict=True)
        try:
            for cells in reader:
                # Old DOS programs end a file with Ctrl-Z.
                if "".join(cells).replace("\x1a", "").strip():
                    yield number, cells
                number, length, separators = skip + reader.line_num + 1, 0, 0
        except csv.Error as error:
            cause = f"a quote is misplaced or not closed ({error})"
            raise InputError(f"row {number}: {cause}") from None


def _reader(lines: Iterable[str], separator: str, *, strict: bool) -> "Reader":
    if separator == " ":
        lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)
