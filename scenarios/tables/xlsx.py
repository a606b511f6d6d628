"""Measure the sheets of an .xlsx workbook, and find what their values do not show."""

import io
import posixpath
import re
from zipfile import ZIP_DEFLATED, ZipFile

from ...agents.errors import InputError
from ..messages import shown
from .sheets import Marks
from .unpacked import Archive, check_bytes, check_reach, member_name

_DIGITS = "0123456789"
_FROM_ROW_ZERO = re.compile(rb"<(\w+:)?dimension\s+ref=.[A-Z]+0\b[^>]*?(/>|></[\w:]+>)")


def main_part(archive: Archive) -> str | None:
    names = [*_targets(archive, "", "/officeDocument").values(), "xl/workbook.xml"]
    return next((name for name in names if name.endswith(".xml") and name in archive.members), None)


def scan_xlsx(archive: Archive, book: str) -> dict[str, Marks]:
    """Return the marks of each sheet, by its name."""
    texts = _Texts()
    for name in archive.members:
        if name.endswith("sharedstrings.xml"):
            archive.parse(name, texts.start, texts.characters)
    options = archive.elements(book, "calcPr")
    stale = any(option.get("fullCalcOnLoad") in ("1", "true") for option in options)
    parts, marks = _targets(archive, book), {}
    for sheet in archive.elements(book, "sheet"):
        name, part = sheet.get("name", ""), parts.get(sheet.get("id", ""))
        if part is None or part not in archive.members:
            continue
        if name in marks:
            raise InputError(f"cannot read the workbook: two sheets are called {shown(name)}")
        scan = _SheetScan(archive, texts.lengths, Marks(stale=stale))
        archive.parse(part, scan.start, scan.characters)
        scan.end_cell()
        for table_part in _targets(archive, part, "/table").values():
            for table in archive.elements(table_part, "table"):
                if table.get("totalsRowCount", "0") != "0":
                    (_, left), (row, right) = _corners(table.get("ref", ""))
                    scan.marks.totals.append((row, left, right))
        marks[name] = scan.marks
    return marks


def without_row_zero(archive: Archive) -> io.BytesIO | None:
    """Return a mended copy if a sheet states a range from A0, as Excel allows and calamine not."""
    members = archive.members.values()
    if not any(_FROM_ROW_ZERO.search(next(archive.chunks(member), b"")) for member in members):
        return None
    copy = io.BytesIO()
    with ZipFile(copy, "w", ZIP_DEFLATED, compresslevel=1) as mended:
        for member in members:
            with mended.open(member.filename, "w") as file:
                for index, chunk in enumerate(archive.chunks(member)):
                    file.write(chunk if index else _FROM_ROW_ZERO.sub(b"", chunk))
    copy.seek(0)
    return copy


def _targets(archive: Archive, part: str, kind: str = "") -> dict[str, str]:
    """Return the parts of one kind that a part refers to, by their ids."""
    folder, name = posixpath.split(part)
    targets = {}
    for link in archive.elements(posixpath.join(folder, "_rels", f"{name}.rels"), "Relationship"):
        if link.get("Type", "").endswith(kind):
            target = link.get("Target", "").replace("\\", "/")
            path = member_name(posixpath.normpath(posixpath.join(folder, target)))
            # Some programs start from the root, and leave out the slash that says so.
            targets[link.get("Id", "")] = path if path in archive.members else member_name(target)
    return targets


class _Texts:
    """The lengths of the texts that cells share."""

    def __init__(self) -> None:
        self.lengths: list[int] = []

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag.rpartition(":")[2] == "si":
            self.lengths.append(0)
        # The library reserves room for as many texts as the file announces.
        check_bytes(int(attributes.get("uniqueCount", 0)) * len("<si></si>"))

    def characters(self, text: str) -> None:
        if self.lengths:
            self.lengths[-1] += len(text)


class _SheetScan:
    def __init__(self, archive: Archive, text_lengths: list[int], marks: Marks) -> None:
        self._archive, self._text_lengths, self.marks = archive, text_lengths, marks
        self._row = self._column = self._last_row = self._last_column = 0
        # The cell at hand.
        self._type, self._is_formula, self._in_value, self._value = "", False, False, ""

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        tag = tag.rpartition(":")[2]
        self._in_value = tag == "v"
        if tag == "c":
            self.end_cell()
            self._column += 1
            self._type = attributes.get("t", "")
            if place := attributes.get("r"):
                self._row, self._column = _position(place)
        # Only cells with a value count: formatting often reaches to a sheet's end.
        elif tag in ("v", "is"):
            if self._row > self._last_row or self._column > self._last_column:
                self._last_row = max(self._last_row, self._row)
                self._last_column = max(self._last_column, self._column)
                check_reach(self._last_row, self._last_column)
        elif tag == "f":
            self._is_formula = True
        elif tag == "row":
            self.end_cell()
            self._row, self._column = int(attributes.get("r", self._row + 1)), 0
        elif tag == "mergeCell":
            (top, column), (bottom, _) = _corners(attributes.get("ref", ""))
            if bottom > top:
                self.marks.merged.append((column, top, bottom))
        # Rules for colours and lists of choices come next, and have formulas too.
        elif tag == "extLst":
            self.end_cell()
            self._column = 0

    def characters(self, text: str) -> None:
        if self._in_value:
            self._value += text

    def end_cell(self) -> None:
        if self._type or self._is_formula:
            self._note(self._value.strip())
        self._type, self._is_formula, self._value = "", False, ""

    def _note(self, value: str) -> None:
        marks = self.marks
        if self._type == "s" and value.isdecimal() and int(value) < len(self._text_lengths):
            self._archive.add(self._text_lengths[int(value)])
        if self._type == "e":
            marks.errors[self._column].append(self._row)
        elif self._is_formula:
            # A formula of text may well give the empty text.
            if not value and self._type not in ("str", "inlineStr"):
                kind = marks.unsaved
            else:
                is_zero = value in ("0", "0.0") or (not value and self._type == "str")
                kind = marks.zero if is_zero else marks.calculated
            kind[self._column].append(self._row)


def _corners(cells: str) -> tuple[tuple[int, int], tuple[int, int]]:
    first, _, last = cells.replace("$", "").partition(":")
    return _position(first), _position(last or first)


def _position(place: str) -> tuple[int, int]:
    """Return the row and the column: (3, 27) for AA3."""
    letters, column = place.rstrip(_DIGITS), 0
    for letter in letters[:8].upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return int(place[len(letters) :]), column
