import datetime
import zipfile

import openpyxl
import pytest
import xlwt
from openpyxl.worksheet.table import Table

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


def members_of(book, folder):
    book.save(folder / "t.xlsx")
    with zipfile.ZipFile(folder / "t.xlsx") as archive:
        return {name: archive.read(name).decode() for name in archive.namelist()}


def pack(folder, members):
    with zipfile.ZipFile(folder / "t.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def with_cells(folder, cells, stale=True):
    """Save the usual workbook with a fourth row of these cells."""
    members = members_of(workbook(data=ROWS), folder)
    members[SHEET] = members[SHEET].replace("</sheetData>", f"<row>{cells}</row></sheetData>")
    if not stale:
        members["xl/workbook.xml"] = members["xl/workbook.xml"].replace("fullCalcOnLoad", "x")
    pack(folder, members)


ICU_SMOKER = '<c t="str"><v>icu</v></c><c><v>1</v></c>'


@pytest.mark.parametrize(
    "cells",
    [
        "<c><f>2*3</f><v>0</v></c>" + ICU_SMOKER,
        "<c><f>2*3</f><v/></c>" + ICU_SMOKER,
        "<c><f>A2</f></c>" * 3,
    ],
)
def test_a_formula_that_was_never_calculated_is_refused(tmp_path, cells):
    with_cells(tmp_path, cells)
    with pytest.raises(InputError, match=r"row 4, column 'dose': .*formula was never calculated"):
        read(tmp_path, missing="drop")


@pytest.mark.parametrize(("value", "stale"), [(6, True), (0, False)])
def test_a_calculated_formula_counts_as_its_value(tmp_path, value, stale):
    with_cells(tmp_path, f"<c><f>A2*x</f><v>{value}</v></c>{ICU_SMOKER}<c><f>A2</f></c>", stale)
    design = read(tmp_path)
    assert (design.matrix.tolist(), bool(design.warnings)) == ([*MATRIX, [value, 1, 1]], not value)


@pytest.mark.parametrize("error", ["#REF!", "#SPILL!", "#CALC!"])
def test_a_row_of_errors_is_missing_not_absent(tmp_path, error):
    with_cells(tmp_path, f'<c t="e"><f>x</f><v>{error}</v></c>' * 3)
    with pytest.raises(InputError, match="row 4, column 'dose': the value is missing"):
        read(tmp_path)
    design = read(tmp_path, missing="drop")
    assert (design.matrix.tolist(), design.dropped) == (MATRIX, 1)


def test_the_totals_row_of_a_table_is_left_out(tmp_path):
    book = workbook(data=[*ROWS, [2, "icu", "=SUBTOTAL(109,C2:C3)"]])
    book["data"].add_table(Table(displayName="doses", ref="A1:C4", totalsRowCount=1))
    design = read(tmp_path, book)
    assert design.matrix.tolist() == MATRIX
    assert "row 4 is the totals row" in design.warnings[0]


def test_under_privacy_a_merged_cell_is_refused_where_it_is_used(tmp_path):
    book = workbook(data=[*ROWS, [3, None, 1]])
    book["data"].merge_cells("D2:D4")
    assert read(tmp_path, book, under_privacy=True, missing="drop").matrix.tolist() == MATRIX
    book["data"].merge_cells("B3:B4")
    with pytest.raises(InputError, match="rows 3 to 4, column 'ward': the cells are merged"):
        read(tmp_path, book, under_privacy=True)


ODD_LAYOUTS = {
    "backslashes": lambda name, text: (name.replace("/", "\\"), text),
    "at the root": lambda name, text: (name.removeprefix("xl/"), text.replace("xl/", "")),
    "from A0": lambda name, text: (name, text.replace('ref="A1:', 'ref="A0:')),
}


@pytest.mark.parametrize("layout", ODD_LAYOUTS.values(), ids=ODD_LAYOUTS)
def test_odd_archives_are_read_and_measured(tmp_path, layout):
    book = workbook(data=ROWS)
    pack(tmp_path, dict(layout(*member) for member in members_of(book, tmp_path).items()))
    assert read(tmp_path).matrix.tolist() == MATRIX
    book["data"]["XFD1048576"] = 1
    pack(tmp_path, dict(layout(*member) for member in members_of(book, tmp_path).items()))
    with pytest.raises(InputError, match="row 1,048,576"):
        read(tmp_path)


@pytest.mark.long
def test_forty_million_cells_are_refused_before_any_is_parsed(tmp_path, monkeypatch):
    members = members_of(workbook(data=ROWS), tmp_path)
    top, bottom = members.pop(SHEET).split("</sheetData>")
    pack(tmp_path, members)
    with (
        zipfile.ZipFile(tmp_path / "t.xlsx", "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open(SHEET, "w") as sheet,
    ):
        sheet.write(top.encode())
        sheet.writelines([(b"<row>" + b"<c><v>1</v></c>" * 40 + b"</row>") * 1000] * 1000)
        sheet.write(f"</sheetData>{bottom}".encode())
    monkeypatch.setattr(unpacked.expat, "ParserCreate", lambda: pytest.fail("it is parsed"))
    with pytest.raises(InputError, match="20,000,000 filled cells"):
        read(tmp_path)


def test_a_slow_workbook_is_announced(tmp_path, monkeypatch, caplog):
    monkeypatch.setattr(unpacked, "_SLOW_BYTES", 1000)
    read(tmp_path, workbook(data=ROWS))
    assert "takes a while" in caplog.text


def ods(folder, *rows):
    """Save a sheet of these rows under the usual header. Formats are not told by the suffix."""
    header = "".join(map(ods_cell, ROWS[0]))
    body = "".join(
        row if row.startswith("<table:table-row") else f"<table:table-row>{row}</table:table-row>"
        for row in (header, *rows)
    )
    content = (
        "<office:document-content><office:body><office:spreadsheet>"
        f'<table:table table:name="data">{body}</table:table>'
        "</office:spreadsheet></office:body></office:document-content>"
    )
    kind = "application/vnd.oasis.opendocument.spreadsheet"
    pack(folder, {"mimetype": kind, "META-INF/manifest.xml": "<a/>", "content.xml": content})


def ods_cell(value, more="", text=None):
    kind = '"string"' if isinstance(value, str) else f'"float" office:value="{value}"'
    return (
        f"<table:table-cell office:value-type={kind} {more}>"
        f"<text:p>{text or value}</text:p></table:table-cell>"
    )


def repeated(count, cells):
    return f'<table:table-row table:number-rows-repeated="{count}">{cells}</table:table-row>'


def test_ods(tmp_path):
    ods(
        tmp_path,
        ods_cell(1.234) + ods_cell("ICU", 'table:number-rows-spanned="2"') + ods_cell("yes"),
        ods_cell(5, 'table:formula="of:=2+3"') + "<table:covered-table-cell/>" + ods_cell(0),
        repeated(2, ods_cell(2) + ods_cell("medical") + ods_cell(0)),
        ods_cell(0, 'table:formula="of:=1/0"', "#DIV/0!") + ods_cell("icu") + ods_cell(0),
        repeated(1_000_000, '<table:table-cell table:number-columns-repeated="1024"/>'),
    )
    design = read(tmp_path, missing="drop")
    assert (design.matrix.tolist(), design.dropped) == ([MATRIX[0], [5, 1, 0], *MATRIX[1:] * 2], 1)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ('<table:table-cell table:formula="of:=2+3"/>', "never calculated"),
        (repeated(10**6, ods_cell(1, 'table:number-columns-repeated="1000"')), "filled cells"),
        (repeated(10**6, ods_cell("x" * 2000)), "unpacks to more"),
        (ods_cell('<text:s text:c="2000000000"/>'), "unpacks to more"),
    ],
    ids=["formula", "cells", "texts", "spaces"],
)
def test_ods_is_held_to_the_same_rules(tmp_path, row, message):
    ods(tmp_path, row)
    with pytest.raises(InputError, match=message):
        read(tmp_path)


def test_xls(tmp_path, monkeypatch):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for row, cells in enumerate([*ROWS, [xlwt.Formula("1+1")]], 1):
        for column, cell in enumerate(cells, 2):
            sheet.write(row, column, cell)
    sheet.row(5).set_cell_error(2, "#DIV/0!")
    sheet.write_merge(6, 7, 2, 2, 9)
    for row in (6, 7):
        sheet.write(row, 3, "icu")
        sheet.write(row, 4, 0)
    book.save(tmp_path / "t.xlsx")
    design = read(tmp_path, missing="drop")
    assert (design.matrix.tolist(), design.dropped) == ([*MATRIX, [9, 1, 0], [9, 1, 0]], 2)
    with monkeypatch.context() as patch, pytest.raises(InputError, match="filled cells"):
        patch.setattr(unpacked, "MOST_FILLED_CELLS", 20)
        read(tmp_path)
    (tmp_path / "t.xlsx").write_bytes((tmp_path / "t.xlsx").read_bytes()[:700])
    with pytest.raises(InputError, match="cannot read the workbook"):
        read(tmp_path)
