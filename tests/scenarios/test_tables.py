import codecs
import gzip
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from proxring.agents.errors import InputError
from proxring.scenarios.tables import lines, numerals, unpacked
from proxring.scenarios.tables import text as tables
from proxring.scenarios.tables.design import read_design
from proxring.scenarios.tables.text import read_grid

CLEAN = "site,airflow,loss\nKöln,1.5,1200\nBern,-2.25,4\n"
GERMAN = "site;airflow;loss\nKöln;1,5;1200\nBern;-2,25;4\n"
VALUES = [[1.5, 1200], [-2.25, 4]]


def saved(folder, content):
    path = folder / "t.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def read(folder, content, names=("airflow", "loss"), **options):
    return read_design(saved(folder, content), names, {}, **options).matrix.tolist()


SAME = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 big": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "utf-16 unmarked": CLEAN.encode("utf-16-le"),
    "code page": GERMAN.encode("cp1252"),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and commas": GERMAN.replace(";", "\t"),
    "aligned": CLEAN.replace(",", "    "),
    "semicolons and points": CLEAN.replace(",", ";"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "blank rows": "\n" + CLEAN.replace("\n", "\n\n,,\n"),
    "title": 'Plant A, March 2024\n"exported\n\n' + CLEAN,
    "title of the names": "airflow,loss\n" + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "header spelling": CLEAN.replace("airflow,loss", " Air Flow , LOSS"),
    "header on two lines": CLEAN.replace("airflow", '"air\nflow"'),
    "a category named total": CLEAN.replace("Köln", "total").replace("Bern", "total"),
    "other order": "loss,airflow\n1200,1.5\n4,-2.25",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "point thousands": GERMAN.replace("1200", "1.200"),
    "comma thousands": CLEAN.replace("1200", '"1,200"'),
    "typography": GERMAN.replace("1200", "1\xa0200").replace("-", "−"),
    "gzip": gzip.compress(GERMAN.encode("utf-16")),
    "write.table": '"site" "airflow" "loss"\n"7" "Köln" 1.5 1200\n"9" "Bern" -2.25 4\n',
    "write.table, bare": "airflow\tloss\nKöln\t1.5\t1200\nBern\t-2.25\t4\n",
    "write.table, empty end": '"airflow","loss","x"\n"1",1.5,1200,\n"2",-2.25,4,7\n',
    "quoted commas": 'airflow,loss\n"1,5",1200\n"-2,25",4\n',
}


@pytest.mark.parametrize("content", SAME.values(), ids=SAME)
def test_a_table_reads_the_same_however_it_was_saved(tmp_path, content):
    assert read(tmp_path, content) == VALUES


@pytest.mark.parametrize(
    ("name", "page"), [("größe", "cp1252"), ("расход", "cp1251"), ("流量", "cp932")]
)
def test_the_names_settle_the_code_page(tmp_path, name, page):
    content = f"{name};y\n1;2\n".encode(page)
    assert read(tmp_path, content, (name, "y")) == [[1, 2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *[
            (f"airflow,loss\n1,2\n\n3,{cell}\n", "row 4, column 'loss'")
            for cell in ("", "n/a", "nan", "inf", "1e999", "1_0", "5%", "1.2.3", "0x10", "1 2")
        ],
        ("airflow;loss\n1.200;4\n", "row 2, column 'airflow': '1.200' is ambiguous"),
        ('airflow,loss\n"1,200",4\n', "row 2, column 'airflow': '1,200' is ambiguous"),
        ("airflow;loss\n1,5;2.5\n", "row 2, column 'loss': '2.5' does not fit the decimal comma"),
        ("airflow,loss\n1,5,2\n", "row 2, column 3"),
        ("airflow,loss,note\n1,2,\n1,5,2,\n", "row 3, column 4"),
        ("airflow,loss\n1,2\n3\n", "row 3, column 2"),
        ('airflow,loss,note\n1,2,"open\n3,4,x\n', "row 2: a quote"),
        ("airflow,loss,Loss\n1,2,3\n", "columns 2 and 3 both match 'loss'"),
        ("airflw,loss\n1,2\n", "did you mean 'airflw'"),
        ("1,2\n3,4\n", "no header"),
        ("1,2\nairflow,loss\n3,4\n", "row 1: numbers above the header"),
        (CLEAN + "Total,-0.75,1204\n", "row 4, column 1: 'Total'"),
        ("airflow,loss\n", "no rows"),
        ("site,airflow,loss\na,1,2,5\nb,3,4,5\n", "row 2, column 4"),
        ("airflow loss\n1 2 3\n1 5 6\n", "'1' is no row name"),
        ('"airflow","loss","x"\n"1",1,2,\n"2",3,4,\n', "row.names = FALSE"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-12], "cannot unpack"),
        ("", "empty"),
        (b"PK\x03\x04....", "workbook"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_place(tmp_path, content, message):
    with pytest.raises(InputError, match=r"t\.csv") as caught:
        read(tmp_path, content)
    assert message in str(caught.value)


@pytest.mark.parametrize(("mark", "value"), [(".", 1.2), (",", 1200)])
def test_the_decimal_key_settles_an_ambiguous_cell(tmp_path, mark, value):
    assert read(tmp_path, "airflow;loss\n1.200;4\n", decimal=mark) == [[value, 4]]


def test_a_late_cell_settles_earlier_blocks_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "_BLOCK_CELLS", 2)
    content = "airflow;loss\n1;2\n1.200;3\n4;5\n0,5;6\n"
    assert read(tmp_path, content) == [[1, 2], [1200, 3], [4, 5], [0.5, 6]]


def test_one_column_with_decimal_commas(tmp_path):
    assert read(tmp_path, "loss\n1,5\n2\n", ("loss",)) == [[1.5], [2]]


def test_names_that_differ_only_in_case_keep_their_own_columns(tmp_path):
    assert read(tmp_path, "X,x\n1,2\n", ("x", "X")) == [[2, 1]]
    with pytest.raises(InputError, match="unknown column 'X'"):
        read(tmp_path, "x,y\n1,2\n", ("x", "X"))


def test_limits(tmp_path, monkeypatch):
    path = saved(tmp_path, CLEAN)
    with path.open("r+b") as file:
        file.truncate(2**30 + 1)
    with pytest.raises(InputError, match="limit of 1,024 MiB"):
        read_design(path, ["loss"], {})
    with pytest.raises(InputError, match="10,000 columns"):
        read(tmp_path, "airflow,loss" + ",x" * 10_000 + "\n")
    monkeypatch.setattr(numerals, "MOST_NUMBERS", 3)
    with pytest.raises(InputError, match="limit of 3 numbers"):
        read(tmp_path, CLEAN)
    monkeypatch.setattr(lines, "MOST_NUMBERS", 3)
    with pytest.raises(InputError, match="2 lines of 2 columns"):
        read(tmp_path, CLEAN)


@pytest.mark.parametrize(
    "content",
    [
        "1.5,1200\n-2.25,4\n",
        "1,5;1200\r\n-2,25;4\r\n".encode("utf-16"),
        "# from savetxt\n1.5e+00 1.2e+03\n-2.25e+00 4\n",
        "Rows, March 2024\n\na\tb\n1.5\t1200\n-2.25\t4\n",
    ],
)
def test_grids(tmp_path, content):
    assert read_grid(saved(tmp_path, content)).values.tolist() == VALUES


@pytest.mark.parametrize("first", ["n/a,n/a", "x,1", ",1", "about 1.5", "NaN"])
def test_a_faulty_first_row_of_a_grid_is_no_header(tmp_path, first):
    with pytest.raises(InputError, match="row 1, column 1"):
        read_grid(saved(tmp_path, f"{first}\n{'1,2' if ',' in first else '1'}\n"))


finite = st.floats(allow_nan=False, allow_infinity=False)


@given(st.lists(st.tuples(finite, finite), min_size=1, max_size=5), st.booleans())
def test_every_float_comes_back_exactly(tmp_path_factory, rows, commas):
    content = "airflow,loss\n" + "".join(f"{a!r},{b!r}\n" for a, b in rows)
    if commas:
        content = content.replace(",", ";").replace(".", ",")
    # One of these rows may be the sum of others.
    found = read(tmp_path_factory.mktemp("t"), content, observations=False)
    assert found == [list(row) for row in rows]


@given(st.text('ab,;\t"\n\r .-1209e\0', max_size=30), st.sampled_from(["", "a,b\n", "a;b\n"]))
def test_any_text_gives_finite_numbers_or_an_input_error(tmp_path_factory, text, header):
    path = saved(tmp_path_factory.mktemp("t"), header + text)
    for reader in (
        lambda: read_design(path, ["a", "b"], {}).matrix,
        lambda: read_grid(path).values,
    ):
        try:
            assert np.isfinite(reader()).all()
        except InputError as error:
            assert "t.csv" in str(error)


@pytest.mark.parametrize("piece", [",", ',,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,,"\n"'])
def test_an_endless_row_is_refused_before_it_fills_the_memory(tmp_path, piece):
    path = saved(tmp_path, "airflow,loss\n1,2\n" + piece * (30_000_000 // len(piece)))
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="row 3 is longer than the limit"):
            read_design(path, ["loss"], {})
        assert tracemalloc.get_traced_memory()[1] < 100e6
    finally:
        tracemalloc.stop()


def test_a_row_of_an_array_may_be_long_but_not_endless(tmp_path):
    with pytest.raises(InputError, match="10,000,000 cells"):
        read_grid(saved(tmp_path, "1" + "," * 11_000_000))


def test_the_limits_hold_for_what_gzip_unpacks(tmp_path, monkeypatch):
    content = gzip.compress(CLEAN.encode() + b"\n" * 2**21)
    monkeypatch.setattr(lines, "MOST_NUMBERS", 2**20)
    with pytest.raises(InputError, match="lines of 2 columns"):
        read(tmp_path, content)
    monkeypatch.setattr(unpacked, "LARGEST_DATA_FILE", 2**20)
    with pytest.raises(InputError, match="unpacks to more than the limit of 1 MiB"):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "content",
    [
        # Without its first row, the names would be read as airflow.
        '"airflow","loss","x"\n"7",1,2,3\n"8",4,5,\n',
        # The repeated header would make a title of the row above it.
        "site,airflow,loss\na,NA,NA\nsite,airflow,loss\nb,1,2\n",
    ],
)
def test_under_privacy_no_row_decides_the_layout(tmp_path, content):
    assert read(tmp_path, content, missing="drop")[0] == [1, 2]
    with pytest.raises(InputError, match="row 3"):
        read(tmp_path, content, missing="drop", under_privacy=True)
