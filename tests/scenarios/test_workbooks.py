import datetime
import zipfile

import openpyxl
import pytest

from proxring.agents.errors import InputError
from proxring.agents.settings import Column
from proxring.scenarios.tables import unpacked
from proxring.scenarios.tables.design import read_design

ROWS = [["Dose", "ward", "smoker"], [1.234, "ICU", True], [2, "medical", "no"]]
MATRIX = [[1.234, 1, 1], [2, 0, 0]]
SHEET = "xl/worksheets/sheet1.xml"


def workbook(corner=(1, 1), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row, cells in enumerate(rows, corner[0]):
            for column, cell in enumerate(cells, corner[1]):
                sheet.cell(row, column, cell)
    return book


def read(folder, book=None, **options):
    if book:
        book.save(folder / "t.xlsx")
    columns = {"ward": Column(("medical", "icu"))}
    return read_design(folder / "t.xlsx", ["dose", "ward=icu", "smoker"], columns, **options)


def rewrite(folder, changes):
    """Save the usual workbook, with some members replaced."""
    workbook(data=ROWS).save(folder / "t.xlsx")
    with zipfile.ZipFile(folder / "t.xlsx") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(folder / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in (members | changes).items():
            archive.writestr(name, content)


def test_a_table_may_stand_anywhere_under_a_title(tmp_path):
    rows = [["Doses, 2024"], [], *ROWS[:2], [], ROWS[2]]
    design = read(tmp_path, workbook((3, 2), notes=[["dose", "in mg"]], empty=[], data=rows))
    assert (design.matrix.tolist(), design.rows.tolist()) == (MATRIX, [6, 8])


def test_numbers_stored_as_text_have_their_own_decimal_mark(tmp_path):
    design = read(tmp_path, workbook(data=[*ROWS, ["2,5", "icu", 0]]))
    assert design.matrix[:, 0].tolist() == [1.234, 2, 2.5]


def test_a_merged_cell_fills_its_rows(tmp_path):
    book = workbook((1, 2), data=[*ROWS[:2], [3, None, 1], [4, None, 1], ROWS[2]])
    book["data"].merge_cells("C2:C3")
    design = read(tmp_path, book, missing="drop")
    assert (design.matrix[:, :2].tolist(), design.dropped) == ([[1.234, 1], [3, 1], [2, 0]], 1)


def test_the_sheet_is_never_guessed(tmp_path):
    book = workbook(old=ROWS[:2], New=ROWS)
    with pytest.raises(InputError, match="'old' and 'New' both have the columns"):
        read(tmp_path, book)
    assert read(tmp_path, sheet="new").matrix.tolist() == MATRIX
    with pytest.raises(InputError, match="unknown sheet 'nwe'"):
        read(tmp_path, sheet="nwe")
    book["old"].sheet_state = "hidden"
    assert read(tmp_path, book).matrix.tolist() == MATRIX


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ([None, "icu", 1], "row 4, column 'dose': the value is missing"),
        (["#DIV/0!", "icu", 1], "row 4, column 'dose': the value is missing"),
        ([datetime.date(2024, 5, 1), "icu", 1], "row 4, column 'dose': '2024-05-01"),
        ([True, "icu", 1], "row 4, column 'dose': 'True' is not a number"),
        ([1, 7, 1], "sheet 'data': row 4, column 'ward': unknown level '7'"),
        ([3, "icu", 1, "Total"], "row 4, column 4: 'Total' marks a summary"),
    ],
)
def test_a_bad_cell_is_named(tmp_path, row, message):
    with pytest.raises(InputError, match=r"t\.xlsx") as caught:
        read(tmp_path, workbook(data=[*ROWS, row]))
    assert message in str(caught.value)


def test_far_formatting_is_harmless_but_a_far_value_is_refused(tmp_path):
    book = workbook(data=ROWS)
    book["data"]["XFD1048576"].number_format = "0.00"
    assert read(tmp_path, book).matrix.tolist() == MATRIX
    book["data"]["XFD1048576"] = 1
    with pytest.raises(InputError, match="row 1,048,576 and column 16,384"):
        read(tmp_path, book)


LONG_TEXT = {
    "xl/sharedStrings.xml": f"<sst><si><t>{'x' * 30_000}</t></si></sst>",
    SHEET: "<worksheet><sheetData>{}</sheetData></worksheet>".format(
        '<row><c t="s"><v>0</v></c></row>' * 40
    ),
}


@pytest.mark.parametrize(
    "changes",
    [
        {"xl/media/blank": bytes(2**21)},
        LONG_TEXT,
        {"xl/sharedStrings.xml": '<sst uniqueCount="9999999999"/>'},
    ],
    ids=["compressed", "one text in many cells", "announced texts"],
)
def test_the_limit_holds_for_what_is_unpacked(tmp_path, monkeypatch, changes):
    monkeypatch.setattr(unpacked, "LARGEST_DATA_FILE", 2**20)
    rewrite(tmp_path, changes)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
        read(tmp_path)


def test_a_stated_size_is_not_believed(tmp_path, monkeypatch):
    monkeypatch.setattr(unpacked, "LARGEST_DATA_FILE", 2**20)
    workbook(data=ROWS).save(tmp_path / "t.xlsx")
    with zipfile.ZipFile(tmp_path / "t.xlsx", "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/media/blank", bytes(2**23))
        archive.getinfo("xl/media/blank").file_size = 10
    with pytest.raises(InputError, match="unpacks to more than"):
        read(tmp_path)


@pytest.mark.parametrize("member", [SHEET, "xl/workbook.xml", "xl/_rels/workbook.xml.rels"])
def test_a_damaged_workbook_is_bad_input(tmp_path, member):
    rewrite(tmp_path, {member: "<a><b></a>"})
    with pytest.raises(InputError, match=r"t\.xlsx: cannot read the workbook"):
        read(tmp_path)
