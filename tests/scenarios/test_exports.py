"""Parquet, Stata, SPSS and SAS."""

import sys
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
from pyarrow import parquet

from proxring.agents.errors import InputError
from proxring.agents.settings import Column
from proxring.scenarios.tables import numerals, unpacked
from proxring.scenarios.tables.sources import read_table

FRAME = pd.DataFrame({"ID": ["a", "b", "c"], "DOSE": [1.25, None, -3], "WARD": ["icu", "gp", ""]})
WARD = {"ward": Column(("gp", "icu"))}
WRITERS = {
    "Parquet": lambda frame, path: frame.to_parquet(path),
    "Stata": lambda frame, path: frame.to_stata(path, version=118),
    "old Stata": lambda frame, path: frame.to_stata(path, version=114),
    "SPSS": pyreadstat.write_sav,
    "compressed SPSS": lambda frame, path: pyreadstat.write_sav(frame, path, compress=True),
    "SAS transport": pyreadstat.write_xport,
}


@pytest.fixture(params=WRITERS)
def path(request, tmp_path):
    WRITERS[request.param](FRAME, tmp_path / "t.csv")
    return tmp_path / "t.csv"


def test_every_format_is_read_whatever_its_name(path):
    table = read_table(path, ["dose", "ward"], WARD)
    np.testing.assert_equal(
        [table.column("dose"), table.column("ward")], [[1.25, np.nan, -3], [1, 0, np.nan]]
    )
    assert [*table.rows] == [1, 2, 3]


@pytest.mark.parametrize(
    ("module", "limit"), [(numerals, "MOST_NUMBERS"), (unpacked, "LARGEST_DATA_FILE")]
)
def test_the_limits_hold(path, monkeypatch, module, limit):
    monkeypatch.setattr(module, limit, 5)
    with pytest.raises(InputError, match="more than the limit"):
        read_table(path, ["dose", "ward"], WARD)


def test_a_file_that_is_cut_short_is_bad_input(path):
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(InputError, match=r"t\.csv: cannot read the"):
        read_table(path, ["dose"], {})


def test_without_the_extra_the_error_names_it(path, monkeypatch):
    for library in ("pyarrow", "pyreadstat"):
        monkeypatch.setitem(sys.modules, library, None)
    with pytest.raises(InputError, match=r"proxring\[tables\]"):
        read_table(path, ["dose"], {})


def test_labels_stand_for_codes_where_they_are_levels_or_answers(tmp_path):
    codes = [1.0, 2.0, 9.0]
    labels = {
        "ward": {1: "ICU", 2: "GP"},
        "grade": {1: "low", 2: "high"},
        "smoker": {1: "yes", 2: "no", 9: "refused"},
        "pain": {1: "none", 9: "worst"},
    }
    pyreadstat.write_sav(
        pd.DataFrame(dict.fromkeys(labels, codes)),
        tmp_path / "t.sav",
        variable_value_labels=labels,
        missing_ranges={"ward": [9]},
    )
    columns = WARD | {"grade": Column(("1", "2", "9")), "smoker": Column(missing=("refused",))}
    table = read_table(tmp_path / "t.sav", [*labels], columns)
    expected = [[1, 0, np.nan], [0, 1, 2], [1, 0, np.nan], codes]
    np.testing.assert_equal([table.column(name) for name in labels], expected)


def test_the_types_of_parquet(tmp_path):
    columns = {
        "count": [1, None],
        "flag": [None, True],
        "price": [Decimal("1.25"), None],
        "home": [2**60, 2**60 + 1],
        "day": np.array(["2024-01-01"] * 2, "datetime64[D]"),
        "list": [[1], [2]],
    }
    parquet.write_table(pa.table(columns), path := tmp_path / "t.parquet")
    table = read_table(path, ["count", "flag", "price"], {}, labels=["home"])
    np.testing.assert_equal(table.values, [[1, np.nan, 1.25, 0], [np.nan, 1, np.nan, 1]])
    for name in ("day", "list"):
        with pytest.raises(InputError, match=f"column '{name}'"):
            read_table(path, [name], {})


def test_a_text_that_many_rows_share_counts_for_each(tmp_path, monkeypatch):
    parquet.write_table(pa.table({"home": ["x" * 1000] * 2000}), tmp_path / "t.parquet")
    monkeypatch.setattr(unpacked, "LARGEST_DATA_FILE", 2**20)
    with pytest.raises(InputError, match="unpacks to more"):
        read_table(tmp_path / "t.parquet", [], {}, labels=["home"])
