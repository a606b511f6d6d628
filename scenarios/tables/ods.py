"""Measure the sheets of an .ods workbook, and find what their values do not show."""

from ...agents.errors import InputError
from ..messages import shown
from .sheets import Marks
from .unpacked import Archive, check_filled

CONTENT = "content.xml"

_CELLS = ("table:table-cell", "table:covered-table-cell")
_VALUES = tuple(f"office:{kind}value" for kind in ("", "string-", "boolean-", "date-", "time-"))


def scan_ods(archive: Archive) -> dict[str, Marks]:
    """Return the marks of each sheet, by its name."""
    scan = _Scan(archive)
    archive.parse(CONTENT, scan.start, scan.characters)
    scan.end_cell()
    return scan.sheets


class _Scan:
    """One element may stand for many equal rows, cells or spaces, which the library writes out."""

    def __init__(self, archive: Archive) -> None:
        self._archive = archive
        self.sheets: dict[str, Marks] = {}
        self._marks, self._cell, self._text = Marks(), dict[str, str](), ""
        self._rows = self._columns = range(1, 1)
        self._last_row = self._last_column = 0
        # The library loads all sheets at once, so their rectangles add up.
        self._earlier_cells = 0

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in _CELLS:
            self.end_cell()
            self._cell = attributes
            self._columns = _after(self._columns, attributes, "columns")
        elif tag == "table:table-row":
            self.end_cell()
            self._rows, self._columns = _after(self._rows, attributes, "rows"), range(1, 1)
        elif tag == "text:s":
            self._archive.add(spaces := abs(int(attributes.get("text:c", 1))))
            self._count_text(spaces)
        elif tag == "table:table":
            self.end_cell()
            self._earlier_cells += self._last_row * self._last_column
            self._rows, self._last_row, self._last_column = range(1, 1), 0, 0
            if (name := attributes.get("table:name", "")) in self.sheets:
                raise InputError(f"cannot read the workbook: two sheets are called {shown(name)}")
            self._marks = self.sheets[name] = Marks()

    def characters(self, text: str) -> None:
        if self._cell and not text.isspace():
            self._text = self._text or text
            self._count_text(len(text))

    def end_cell(self) -> None:
        cell, text, self._cell, self._text = self._cell, self._text, {}, ""
        marks, rows = self._marks, self._rows
        if (height := int(cell.get("table:number-rows-spanned", 1))) > 1:
            marks.merged.append((self._columns[0], rows[0], rows[0] + height - 1))
        has_value = "office:value-type" in cell or any(key in cell for key in _VALUES)
        if not has_value and "table:formula" not in cell:
            return
        self._last_row, self._last_column = rows[-1], max(self._last_column, self._columns[-1])
        check_filled(self._earlier_cells + self._last_row * self._last_column)
        self._count_text(len(cell.get("office:string-value", "") + cell.get("table:formula", "")))
        if "table:formula" not in cell:
            return
        # OpenOffice saves an error as the number 0, with the error as its text.
        if cell.get("calcext:value-type") == "error" or _is_error(text):
            kind = marks.errors
        elif not has_value:
            kind = marks.unsaved
        else:
            kind = marks.zero if cell.get("office:value") == "0" else marks.calculated
        for column in self._columns:
            kind[column] += rows

    def _count_text(self, length: int) -> None:
        """Count the copies of a text in the cell at hand; the archive has counted the first."""
        self._archive.add(length * max(len(self._rows) * len(self._columns) - 1, 0))


def _after(before: range, attributes: dict[str, str], what: str) -> range:
    count = max(int(attributes.get(f"table:number-{what}-repeated", 1)), 1)
    return range(before.stop, before.stop + count)


def _is_error(text: str) -> bool:
    return text.startswith("Err:") or (text.startswith("#") and text.endswith(("!", "?", "N/A")))
