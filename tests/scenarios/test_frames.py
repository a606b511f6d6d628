"""Arrays that carry names are matched by them."""

import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest

import proxring
from proxring import terms
from proxring.agents.errors import InputError
from proxring.agents.settings import Column, Settings
from proxring.coordinator.launch.fingerprint import private_digest
from proxring.scenarios.build import build_part
from proxring.scenarios.loading import agent_spec, parse_settings
from proxring.scenarios.tables.sources import read_table

X = np.array([1.0, 10.0])
SWAPPED = {"v": [3.0, 4.0], "u": [1.0, 2.0]}
EXPORT = {
    "y": [1, 2, 3, 4],
    "Ward": ["icu", "MEDICAL", None, "icu"],
    "smoker": [True, False, True, None],
    "dose": [0.5, 1.234, 2.0, 3.0],
}


def records(columns):
    return np.rec.fromarrays(list(columns.values()), names=list(columns))


def spec(**private):
    return agent_spec("a", private, ".", "test")


def build(term, variables=("u", "v")):
    columns = {"ward": Column(("medical", "icu"))}
    return build_part(spec(objective=[term]), Settings("test", variables, columns=columns))


@pytest.mark.parametrize("frame", [pd.DataFrame, pl.DataFrame, records])
def test_a_matrix_is_matched_by_name(frame):
    assert build(terms.l1(matrix=frame(SWAPPED))).value(X) == 31 + 42
    assert build(terms.l1(matrix=frame({"id": ["a", "b"], **SWAPPED}))).value(X) == 31 + 42
    assert build(terms.l1(matrix=frame(SWAPPED), on=["v"])).value(X) == 70
    # With no variable's name, position is all there is to go by.
    assert build(terms.l1(matrix=frame(SWAPPED)), ("a", "b")).value(X) == 13 + 24
    with pytest.raises(InputError, match=r"matrix: the frame names some .* 'w' is absent"):
        build(terms.l1(matrix=frame(SWAPPED)), ("u", "w"))


@pytest.mark.parametrize(
    "named",
    [
        pd.Series({"v": 2, "u": 3}),
        pd.DataFrame({"c": {"v": 2, "u": 3}}),
        pl.DataFrame({"v": [2], "u": [3]}),
    ],
)
def test_a_vector_is_matched_by_name(named):
    assert build(terms.linear(named)).value(X) == 23
    assert build_part(spec(anchor=named), Settings("test", ("u", "v"))).anchor.tolist() == [3, 2]
    settings = parse_settings({"variables": ["u", "v"], "method": {"start": named}}, "test", ".")
    assert settings.start.ravel().tolist() == [3, 2]
    with pytest.raises(InputError, match="'w' is absent"):
        build(terms.linear(named), ("u", "w"))


@pytest.mark.parametrize(
    "hessian",
    [
        pd.DataFrame([[4, 1], [1, 2]], columns=["v", "u"]),
        pd.DataFrame([[4, 1], [1, 2]], columns=["v", "u"], index=["v", "u"]),
        pd.DataFrame([[1, 2], [4, 1]], columns=["v", "u"], index=["u", "v"]),
        pd.DataFrame([[1, 4], [2, 1]], columns=["u", "v"], index=["v", "u"]),
    ],
)
def test_a_square_matrix_is_matched_on_both_sides(hessian):
    assert build(terms.quadratic(hessian)).value(X) == (2 + 20 + 400) / 2


@pytest.mark.parametrize("listing", [np.array, pd.Index, pd.Series, pl.Series])
def test_names_and_levels_may_come_as_arrays(listing):
    columns = {"g": {"levels": listing([1, 2])}}
    settings = parse_settings({"variables": listing(["u", "g=2"]), "columns": columns}, "test", ".")
    assert (settings.variables, settings.columns["g"].levels) == (("u", "g=2"), ("1", "2"))
    assert build(terms.l1(on=listing(["v"]))).value(X) == 10


def test_a_series_in_another_row_order_is_refused():
    frame, y = pd.DataFrame(SWAPPED), pd.Series([31, 40])
    assert build(terms.l1(matrix=frame, offset=y)).value(X) == 2
    with pytest.raises(InputError, match=r"offset: .*another order"):
        build(terms.l1(matrix=frame[::-1], offset=y))


@pytest.mark.parametrize(
    "frame",
    [
        dict,
        pd.DataFrame,
        lambda columns: pd.DataFrame(columns).convert_dtypes().astype({"Ward": "category"}),
        pl.DataFrame,
        lambda columns: pl.DataFrame(columns).cast({"Ward": pl.Categorical, "y": pl.Decimal(5, 2)}),
    ],
)
def test_a_frame_is_a_table(frame):
    keys = {"type": "l1", "data": frame(EXPORT), "target": "y"}
    variables = ("intercept", "dose", "ward=icu", "smoker")
    (term,) = build({**keys, "missing": "drop"}, variables).objective
    assert term.affine.matrix.tolist() == [[1, 0.5, 1, 1], [1, 1.234, 0, 0]]
    assert term.affine.offset.tolist() == [1, 2]
    with pytest.raises(InputError, match="the frame: row 2, column 'ward': the value is missing"):
        build(keys, variables)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"matrix": pd.DataFrame({"u": [1], "v": [np.nan]})}, "column 'v': entry [0]"),
        ({"matrix": pd.DataFrame({"u": [1], "v": ["icu"]})}, "belongs in `data`"),
        ({"matrix": pd.DataFrame([[1, 2, 3]], columns=["u", "v", "v"])}, "both match 'v'"),
        ({"data": pl.LazyFrame(SWAPPED)}, "collect()"),
        ({"data": np.eye(2)}, "a frame with named columns"),
        ({"data": {"u": [1], "v": [1, 2]}}, "differ in length"),
        ({"data": {"u": [1], "v": [np.inf]}}, "row 0, column 'v': inf is not a finite"),
        ({"data": pd.DataFrame({"u": [1], "v": pd.to_datetime(["2024"])})}, "is not a number"),
    ],
)
def test_bad_frames(keys, message):
    with pytest.raises(InputError) as caught:
        build({"type": "l1", "offset": 0, **keys})
    assert message in str(caught.value)


def test_a_checkpoint_knows_every_value_of_a_frame():
    def digest(last):
        frame = pd.DataFrame({"u": [*range(2000), last, *range(2000)]})
        return private_digest(spec(objective=[terms.l1(matrix=frame)]))

    assert digest(1) == digest(1) != digest(2)


def test_an_agent_needs_no_frame_library():
    frame = pd.DataFrame(EXPORT).convert_dtypes()
    packed = pickle.dumps(spec(objective=[terms.l1(data=frame, target="y")]))
    script = "import pickle, sys; pickle.load(sys.stdin.buffer); sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-P", "-c", script], input=packed).returncode == 0


@pytest.mark.long
def test_sites_with_their_own_column_orders_fit_one_model_on_a_ring():
    rows = pd.DataFrame(np.random.default_rng(0).normal(size=(30, 3)), columns=["u", "v", "y"])
    first, second, third = rows[:10], rows[10:20], pl.DataFrame(rows[20:].to_dict("list"))
    agents = [
        proxring.Agent("a", [terms.sum_squares(matrix=first[["u", "v"]], offset=first.y)]),
        proxring.Agent("b", [terms.sum_squares(matrix=second[["v", "u"]], offset=second.y)]),
        proxring.Agent("c", [terms.sum_squares(data=third, target="y")]),
    ]
    result = proxring.solve(proxring.problem(rows.columns[:2], agents))
    assert result.status == "solved"
    assert result.x == pytest.approx(np.linalg.lstsq(rows[["u", "v"]], rows.y)[0], abs=1e-5)


def test_the_missing_code_0_spares_the_numbers_beside_an_empty_cell():
    frame = {"glucose": [5.5, 0, None, 7, "0", "6.5"]}
    table = read_table(frame, ["glucose"], {"glucose": Column(missing=(0.0,))})
    np.testing.assert_array_equal(table.column("glucose"), [5.5, np.nan, np.nan, 7, np.nan, 6.5])
