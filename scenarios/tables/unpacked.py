"""Hold a workbook to the size limits before a library unpacks it.

A small file can unpack to gigabytes in three ways: by compression, by two cells that lie far apart
(the library fills the rectangle between them), and by many references to one long text.
"""

import zlib
from collections.abc import Iterator
from pathlib import Path
from xml.parsers import expat
from zipfile import BadZipFile, ZipFile, ZipInfo

from ...agents.errors import InputError
from ..files import LARGEST_DATA_FILE
from .numerals import MOST_NUMBERS

_CHUNK_BYTES = 2**20
_DIGITS = "0123456789"


def check_unpacked_size(path: Path) -> None:
    try:
        with ZipFile(path) as archive:
            members = archive.infolist()
            if "xl/workbook.xml" not in (member.filename.lower() for member in members):
                raise InputError("this is no .xlsx workbook; save the sheet as .xlsx or CSV")
            _check_bytes(sum(member.file_size for member in members))
            meter = _Meter()
            # The cells refer to the shared texts, so those come first.
            for member in sorted(members, key=lambda member: not _holds_texts(member)):
                meter.measure(member, _chunks(archive, member))
    except InputError:
        raise
    except (BadZipFile, zlib.error, expat.ExpatError, EOFError, RuntimeError, ValueError) as error:
        raise InputError(f"cannot read the workbook: {error}") from None


def _check_bytes(size: int) -> None:
    if size > LARGEST_DATA_FILE:
        raise InputError(
            f"the workbook unpacks to more than the limit of {LARGEST_DATA_FILE >> 20:,} MiB"
        )


def _holds_texts(member: ZipInfo) -> bool:
    return member.filename.lower().endswith("sharedstrings.xml")


def _chunks(archive: ZipFile, member: ZipInfo) -> Iterator[bytes]:
    # The stated size may be too small, and zipfile would stop there.
    member.file_size = LARGEST_DATA_FILE + 1
    with archive.open(member) as file:
        yield from iter(lambda: file.read(_CHUNK_BYTES), b"")


class _Meter:
    """Adds up the bytes of the members and of the texts in cells, and bounds each sheet."""

    def __init__(self) -> None:
        self._bytes = 0
        self._text_lengths: list[int] = []
        self._row = self._column = self._last_row = self._last_column = 0
        self._in_reference = False

    def measure(self, member: ZipInfo, chunks: Iterator[bytes]) -> None:
        parser, name = expat.ParserCreate(), member.filename.lower()
        parser.buffer_text = True
        if _holds_texts(member):
            parser.StartElementHandler, parser.CharacterDataHandler = self._text, self._characters
        elif "sheets/" in name and name.endswith(".xml"):
            parser.StartElementHandler, parser.CharacterDataHandler = self._cell, self._reference
            self._row = self._last_row = self._last_column = 0
        for chunk in chunks:
            self._bytes += len(chunk)
            if parser.StartElementHandler:
                parser.Parse(chunk)
            _check_bytes(self._bytes)

    def _text(self, tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(":")[2] == "si":
            self._text_lengths.append(0)
        # The library reserves room for as many texts as the file announces.
        _check_bytes(int(attributes.get("uniqueCount", 0)) * len("<si></si>"))

    def _characters(self, text: str) -> None:
        if self._text_lengths:
            self._text_lengths[-1] += len(text)

    def _cell(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        if tag == "c":
            self._column += 1
            self._in_reference = attributes.get("t") == "s"
            if place := attributes.get("r"):
                letters = place.rstrip(_DIGITS)
                self._row, self._column = int(place[len(letters) :]), _column_number(letters)
        elif tag == "row":
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        # Only cells with a value count: formatting often reaches to a sheet's end.
        elif tag in ("v", "is") and (
            self._row > self._last_row or self._column > self._last_column
        ):
            self._last_row = max(self._last_row, self._row)
            self._last_column = max(self._last_column, self._column)
            if self._last_row * self._last_column > MOST_NUMBERS:
                raise InputError(
                    f"a sheet reaches to row {self._last_row:,} and column {self._last_column:,}, "
                    f"which is more than the limit of {MOST_NUMBERS:,} cells"
                )

    def _reference(self, text: str) -> None:
        if self._in_reference and text.isdecimal() and int(text) < len(self._text_lengths):
            self._bytes += self._text_lengths[int(text)]


def _column_number(letters: str) -> int:
    """Return 1 for A, 26 for Z and 27 for AA."""
    number = 0
    for letter in letters[:8].upper():
        number = 26 * number + ord(letter) - ord("A") + 1
    return number
