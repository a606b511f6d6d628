"""Hold a workbook to the size limits before a library unpacks it.

A small file can unpack to gigabytes in three ways: by compression, by two cells that lie far apart
(the library fills the rectangle between them), and by many references to one long text.
"""

import logging
from collections.abc import Callable, Iterator
from xml.parsers import expat
from zipfile import ZipFile, ZipInfo

from ...agents.errors import InputError
from ..files import LARGEST_DATA_FILE
from .numerals import MOST_NUMBERS

# The library needs some 70 bytes for each while it loads a sheet, and aborts without them.
MOST_FILLED_CELLS = 20_000_000

_CHUNK_BYTES = 2**20
# From this much XML on, reading takes more than a few seconds.
_SLOW_BYTES = 2**24

Start = Callable[[str, dict[str, str]], None]

log = logging.getLogger("proxring")


def check_bytes(size: int) -> None:
    if size > LARGEST_DATA_FILE:
        raise InputError(
            f"the file unpacks to more than the limit of {LARGEST_DATA_FILE >> 20:,} MiB"
        )


def check_filled(cells: int) -> None:
    if cells > MOST_FILLED_CELLS:
        raise InputError(
            f"the workbook has more than the limit of {MOST_FILLED_CELLS:,} filled cells; save "
            "the table as CSV or Parquet"
        )


def check_reach(row: int, column: int) -> None:
    if row * column > MOST_NUMBERS:
        raise InputError(
            f"a sheet reaches to row {row:,} and column {column:,}, which is more than the limit "
            f"of {MOST_NUMBERS:,} cells"
        )


def member_name(name: str) -> str:
    """Some programs write an archive's paths with backslashes, or in another letter case."""
    return name.replace("\\", "/").lstrip("/").lower()


class Archive:
    """A zip file of XML parts. `size` adds up its bytes, and the texts that cells repeat."""

    def __init__(self, archive: ZipFile) -> None:
        self._archive, members = archive, archive.infolist()
        self.members = {member_name(member.filename): member for member in members}
        # The library might open the one that was not measured.
        if len(self.members) < len(members):
            raise InputError("cannot read the workbook: two of its parts have one name")
        check_bytes(sum(member.file_size for member in members))
        self.size = value_tags = 0
        # Counting bytes is far faster than parsing them.
        for member in members:
            for chunk in self.chunks(member):
                self.add(len(chunk))
                value_tags += chunk.count(b"v>") + chunk.count(b"is>")
                check_filled(value_tags // 2)
        if self.size > _SLOW_BYTES:
            text = "%s holds %d MiB of XML, which takes a while; CSV and Parquet are faster"
            log.warning(text, archive.filename, self.size >> 20)

    def add(self, size: int) -> None:
        self.size += size
        check_bytes(self.size)

    def chunks(self, member: ZipInfo) -> Iterator[bytes]:
        # The stated size may be too small, and zipfile would stop there.
        member.file_size = LARGEST_DATA_FILE + 1
        with self._archive.open(member) as file:
            yield from iter(lambda: file.read(_CHUNK_BYTES), b"")

    def parse(self, name: str, start: Start, text: Callable[[str], None] | None = None) -> None:
        """Report each opening tag and each text of a part, if there is one of that name."""
        if name in self.members:
            parser = expat.ParserCreate()
            parser.buffer_text = True
            parser.StartElementHandler, parser.CharacterDataHandler = start, text
            for chunk in self.chunks(self.members[name]):
                parser.Parse(chunk)

    def elements(self, name: str, wanted: str) -> list[dict[str, str]]:
        """Return the attributes of a part's elements of one kind, without their prefixes."""
        found = []

        def start(tag: str, attributes: dict[str, str]) -> None:
            if tag.rpartition(":")[2] == wanted:
                found.append({key.rpartition(":")[2]: text for key, text in attributes.items()})

        self.parse(name, start)
        return found
