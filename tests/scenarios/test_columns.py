"""Categories, yes/no, missing values and public bounds, and what the owner is told of them."""

import logging

import numpy as np
import pytest

from proxring.agents.errors import InputError
from proxring.agents.settings import Column, Privacy, Settings
from proxring.scenarios.build import build_part
from proxring.scenarios.loading import agent_spec
from proxring.scenarios.tables import text
from proxring.scenarios.tables.columns import parse_columns
from proxring.scenarios.tables.design import read_design
from proxring.scenarios.tables.sources import read_table

WARD = {"ward": Column(("medical", "surgical", "icu"))}
BOUNDS = {"age": Column(bounds=(18, 100)), "y": Column(bounds=(0, 10))}
PRIVACY = Privacy(1, 1e-6)


def design(folder, content, variables, columns=WARD, **options):
    path = folder / "t.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_design(path, variables, columns, **options)


def build(folder, content, variables, columns=WARD, privacy=None, inference=False, **keys):
    """Return the one term of a part, and the summary of its table."""
    (folder / "t.csv").write_text(content)
    term = {"type": "logistic", "data": "t.csv", "target": "y", **keys}
    settings = Settings("test", variables, columns=columns, privacy=privacy, inference=inference)
    told = []
    spec = agent_spec("a", {"objective": [term]}, folder, "s.toml")
    part = build_part(spec, settings, lambda agent, summary: told.append(summary))
    return part.objective[0], told[0]


def test_levels_and_words_in_any_letter_case(tmp_path):
    content = "Ward,smoker,note\n ICU ,Yes,x\nmedical,FALSE,\nSurgical,y,\nicu,0,\n"
    variables = ["intercept", "ward=surgical", "ward=ICU", "smoker", "smoker=no"]
    assert design(tmp_path, content, variables).matrix.tolist() == [
        [1, 0, 1, 1, 0],
        [1, 0, 0, 0, 1],
        [1, 1, 0, 1, 0],
        [1, 0, 1, 0, 1],
    ]


@pytest.mark.parametrize(
    ("levels", "cells", "variable", "column"),
    [
        (("f", "m"), "M f", "g", [1, 0]),
        (("1", "2", "3"), "2.0 3 2", "g=2", [1, 0, 1]),
        (("EU", "NA"), "NA eu", "g=NA", [1, 0]),
        (("<65", ">=65"), ">=65 <65", "g=>=65", [1, 0]),
        (("yes", "no"), "no yes", "g", [1, 0]),
        (("0", "1"), "TRUE no 1.0", "g", [1, 0, 1]),
        (("AA", "Aa", "aa"), "aa Aa AA", "g=Aa", [0, 1, 0]),
    ],
)
def test_the_listed_levels_decide(tmp_path, levels, cells, variable, column):
    content = "id,g\n" + "".join(f"7,{cell}\n" for cell in cells.split())
    assert design(tmp_path, content, [variable], {"g": Column(levels)}).matrix.T.tolist() == [
        column
    ]


def test_the_levels_settle_the_code_page(tmp_path):
    content = "n;city\n1;Москва\n2;казань\n".encode("cp1251")
    columns = {"city": Column(("Москва", "Казань"))}
    assert design(tmp_path, content, ["city"], columns).matrix.tolist() == [[0], [1]]


def test_a_ready_made_indicator_is_read_under_its_own_name(tmp_path):
    content = "smoker=yes,ward=icu\n1,0\n0,1\n"
    assert design(tmp_path, content, ["ward=icu", "smoker=yes"], {}).matrix.tolist() == [
        [0, 1],
        [1, 0],
    ]


@pytest.mark.parametrize(
    ("content", "variable", "message"),
    [
        ("ward\nicu\nsurgcal\n", "ward=icu", "row 3, column 'ward': unknown level 'surgcal'; did"),
        ("ward\nicu\nnone\n", "ward=icu", "unknown level 'none'"),
        ("ward\nicu\n", "ward", "has 3 levels"),
        ("sex\nf\n", "sex=f", "list the levels of 'sex' under [columns]"),
        ("sex\nf\n", "sex", "list its levels under [columns]"),
        ("age\n50\nno\n", "age", "row 3, column 'age': 'no' is not a number"),
        ("age\n50\n", "age=yes", "needs yes or no"),
        ("n,dose\n1,2\n1,-\n", "dose", "'-' is not a number"),
        ("n,dose\n1,\n1,NA\n", "dose", "every row has a missing value"),
    ],
)
def test_doubtful_cells_are_refused_even_where_missing_ones_are_dropped(
    tmp_path, content, variable, message
):
    with pytest.raises(InputError) as caught:
        design(tmp_path, content, [variable], missing="drop")
    assert message in str(caught.value)


@pytest.mark.parametrize(
    "gap", ["", " ", "NA", "n/a", "NaN", "NULL", "#N/A", ".", "<NA>", ".a", ".Z"]
)
def test_missing_values_are_dropped_only_on_request(tmp_path, monkeypatch, gap):
    monkeypatch.setattr(text, "_BLOCK_CELLS", 4)
    content = f"dose;ward;note\n1,5;icu;{gap}\n{gap};icu;x\n\n2;{gap};x\n３;medical;x\n"
    read = design(tmp_path, content, ["dose", "ward=icu"], missing="drop")
    assert read.matrix.tolist() == [[1.5, 1], [3, 0]]
    assert (read.rows.tolist(), read.kept.tolist(), read.dropped) == ([2, 6], [0, 3], 2)
    with pytest.raises(InputError, match=r"row 3, column 'dose': .*missing = \"drop\" \(2 of 4"):
        design(tmp_path, content, ["dose", "ward=icu"])


def test_dropped_rows_leave_a_list_of_weights_too(tmp_path):
    content = "age,y\n1,0\n,0\n3,0\n"
    term, _ = build(tmp_path, content, ("age",), type="l1", weights=[1, 10, 100], missing="drop")
    assert term.function.value(term.affine.apply(np.ones(1))) == 301
    assert term.table.dropped_rows == 1


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ({"type": "poisson", "exposure": "n"}, (3 + 4) * np.e - (1 + 2)),
        ({"trials": "n"}, (3 + 4) * np.log1p(np.e) - (1 + 2)),
    ],
)
def test_exposure_and_trials_name_columns(tmp_path, keys, value):
    term, _ = build(tmp_path, "y,n\n1,3\n2,4\n", ("intercept",), **keys)
    assert term.function.value(term.affine.apply(np.ones(1))) == pytest.approx(value)
    with pytest.raises(InputError, match=r"t\.csv: row 4, column 'n'"):
        build(tmp_path, "y,n\n1,3\n,1\n2,-4\n", ("intercept",), missing="drop", **keys)


def test_a_target_cannot_explain_itself_through_a_level(tmp_path):
    columns = {"y": Column(("control", "case"))}
    with pytest.raises(InputError, match="take 'y=case' out"):
        build(tmp_path, "y\ncase\n", ("y=case",), columns)


def test_the_summary_counts_rows_and_classes(tmp_path):
    columns = {"y": Column(("control", "case"))}
    content = "age,y\n1,case\n2,CONTROL\n3,case\n4,\n"
    term, summary = build(tmp_path, content, ("age",), columns, missing="drop")
    assert term.function.labels.tolist() == [1, -1, 1]
    assert str(summary) == "t.csv: 3 rows used, 1 dropped; y = control: 1, y = case: 2"
    assert summary.warnings == []
    _, summary = build(tmp_path, "y,n\n1,3\n2,4\n", ("intercept",), trials="n")
    assert summary.classes == {"failures": 4, "successes": 3}


def test_the_agents_own_log_warns_of_one_class_and_a_constant_column(tmp_path, caplog):
    (tmp_path / "t.csv").write_text("age,dose,y\n5,1,1\n5,2,1\n5,1,1\n")
    term = {"type": "hinge", "data": "t.csv", "target": "y"}
    spec = agent_spec("a", {"objective": [term]}, tmp_path, "s.toml")
    with caplog.at_level(logging.INFO, "proxring"):
        build_part(spec, Settings("test", ("intercept", "age", "dose")))
    rows, one_class, constant = caplog.messages
    assert "3 rows used, 0 dropped; y = 0: 0, y = 1: 3" in rows
    assert "one class only, y = 1" in one_class
    assert constant.endswith("a constant column: 'age' is always 5")


@pytest.mark.parametrize(
    ("privacy", "ages", "ys"), [(None, [5, 200], [11, 3]), (PRIVACY, [18, 100], [10, 3])]
)
def test_values_are_clipped_under_privacy_alone(tmp_path, privacy, ages, ys):
    content = "age,ward,smoker,y\n5,icu,no,11\n200,icu,yes,3\n"
    variables = ("intercept", "age", "ward=icu", "smoker")
    term, summary = build(
        tmp_path, content, variables, WARD | BOUNDS, privacy, type="l1", weights=2
    )
    assert (term.affine.matrix[:, 1].tolist(), term.affine.offset.tolist()) == (ages, ys)
    assert term.table.column_bounds.tolist() == [[1, 1], [18, 100], [0, 1], [0, 1]]
    assert (term.table.target_bounds, term.table.key_bounds) == ((0, 10), {"weights": (2, 2)})
    assert any("'age' has 2 values outside" in warning for warning in summary.warnings)


def test_successes_are_clipped_with_their_trials(tmp_path):
    columns = {"n": Column(bounds=(1, 5))}
    term, _ = build(tmp_path, "y,n\n8,9\n1,2\n", ("intercept",), columns, PRIVACY, trials="n")
    assert (term.function.successes.tolist(), term.function.trials.tolist()) == ([5, 1], [5, 2])


@pytest.mark.parametrize(
    ("content", "keys", "message"),
    [
        ("age,dose,y\n20,1,0\n", {}, "under [columns] for 'dose'"),
        ("age,dose,y,w\n20,no,0,1\n", {"weights": "w"}, "for 'w'"),
        ("age,dose,y,z\n20,no,0,1\n", {"type": "l1", "target": "z"}, "for 'z'"),
        ("age,dose,y\n20,no,0\n", {"weights": [1]}, "name a column"),
        # The second row alone would turn the first one's 20.125 into 20125.
        ('age,dose,y\n20.125,no,0\n"30,5",no,1\n', {}, 'add decimal = ","'),
    ],
)
def test_privacy_refuses_what_it_cannot_bound(tmp_path, content, keys, message):
    with pytest.raises(InputError) as caught:
        build(tmp_path, content, ("age", "dose"), BOUNDS, PRIVACY, **keys)
    assert message in str(caught.value)


def test_privacy_refuses_a_table_inside_a_mapping():
    term = {"type": "python", "object": abs, "data": {"age": [20]}}
    spec = agent_spec("a", {"constraints": [term]}, ".", "s.toml")
    with pytest.raises(InputError, match="not in a mapping"):
        build_part(spec, Settings("test", ("age",), columns=BOUNDS, privacy=PRIVACY))


def test_a_spelling_that_fits_several_levels_is_refused(tmp_path):
    columns = parse_columns({"g": {"levels": ["AA", "Aa", "aa"]}}, ())
    with pytest.raises(InputError, match="unknown level 'aA'"):
        design(tmp_path, "g\naA\n", ["g=aa"], columns)


@pytest.mark.parametrize("as_frame", [False, True])
def test_a_columns_own_codes_are_missing_there_alone(tmp_path, as_frame):
    entries = {
        "dose": {"missing": [-99, "not asked"]},
        "ward": {"levels": [1, 2], "missing": [9]},
        "smoker": {"missing": [9]},
    }
    cells = {
        "dose": [-99.0, "Not asked", 9, 1, 2],
        "ward": [1, 1, 2, 9.0, 1],
        "smoker": ["no", "no", "yes", "no", 9],
        "change": [0, 0, -99, 0, 0],
    }
    path = tmp_path / "t.csv"
    rows = [cells, *zip(*cells.values(), strict=True)]
    path.write_text("\n".join(",".join(map(str, row)) for row in rows))
    columns = parse_columns(entries, ())
    read = read_design(cells if as_frame else path, [*cells], columns, missing="drop")
    assert (read.matrix.tolist(), read.dropped) == ([[9, 1, 1, -99]], 4)
    assert read.bounds["dose"] is None


@pytest.mark.parametrize(
    ("entry", "message"),
    [({"levels": [1, 9], "missing": [9]}, "is a level too"), ({"missing": -99}, "a list of codes")],
)
def test_doubtful_codes_are_refused(entry, message):
    with pytest.raises(InputError, match=message):
        parse_columns({"g": entry}, ())


def test_labels_are_numbered_and_unlisted_levels_may_count_as_missing():
    frame = {"home": ["H-1", 7, "H-1", "7", None], "ward": ["icu", "x", "icu", "icu", "icu"]}
    table = read_table(frame, ["ward"], WARD, labels=["home"], allow_unlisted=True)
    np.testing.assert_equal(table.values.T, [[2, np.nan, 2, 2, 2], [0, 1, 0, 1, np.nan]])
    assert "unknown level 'x'" in table.warnings[0]


@pytest.mark.parametrize(
    ("keys", "word"),
    [
        ({}, None),
        ({"offset": "w"}, "subtracted"),
        ({"type": "poisson", "offset": 0.5}, "subtracted"),
        ({"on": ["age"]}, "leaves out 'intercept', which counts as 0"),
        ({"weights": "w", "inference": True}, "frequencies"),
        ({"weights": "w"}, None),
        ({"weights": "age", "inference": True}, None),
        ({"type": "sum_squares", "weights": "w", "inference": True}, None),
    ],
)
def test_a_term_that_may_be_misread_warns(tmp_path, keys, word):
    _, summary = build(tmp_path, "age,w,y\n1,0.5,0\n2,2.5,1\n", ("intercept", "age"), **keys)
    assert [word in warning for warning in summary.warnings] == ([True] if word else [])


def test_the_error_for_an_absent_column_says_what_on_would_do(tmp_path):
    with pytest.raises(InputError, match="`on` counts it as 0"):
        design(tmp_path, "age\n1\n", ["age", "dose"])
