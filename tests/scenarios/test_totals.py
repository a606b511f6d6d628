"""Rows that sum up others, and observations that only look as if they did."""

from itertools import product

import numpy as np
import pytest

import proxring
from proxring.agents.errors import InputError
from proxring.scenarios.tables.design import read_design

NAMES = ["beds", "change", "cost"]
RANDOM = np.random.default_rng(0)
EXACT = np.column_stack(
    [RANDOM.integers(10, 90, 60), RANDOM.normal(0, 5, 60), RANDOM.uniform(500, 2000, 60)]
)
ROWS = EXACT.round(1)
TOTAL, MEAN = ROWS.sum(axis=0).round(1), ROWS.mean(axis=0).round(2)
GROUPS = np.split(ROWS, [1, 20, 45])


def read(*blocks, **options):
    rows = np.vstack(blocks)
    names = NAMES[: rows.shape[1]]
    return read_design(dict(zip(names, rows.T, strict=True)), names, {}, missing="drop", **options)


SUMMARIZED = {
    "last": ([ROWS, TOTAL], "60 holds the sums"),
    "first": ([TOTAL, ROWS], "0 holds the sums"),
    "sorted in": ([ROWS[:25], TOTAL, ROWS[25:]], "25 holds the sums of the other rows"),
    "rounded": ([ROWS, EXACT.sum(axis=0).round()], "60 holds the sums"),
    "sums and a mean": ([ROWS, [TOTAL[0], MEAN[1], TOTAL[2]]], "60 holds the sums"),
    "sums and a ratio": ([ROWS, [TOTAL[0], 3.3, TOTAL[2]]], "60 holds the sums"),
    "count, mean, sd": ([ROWS, [60] * 3, MEAN, ROWS.std(axis=0)], "61 holds the means"),
    "mean sorted in": ([ROWS[:25], MEAN, ROWS[25:]], "25 holds the means"),
    "gaps": ([ROWS, [np.nan, 1, 700], np.add(TOTAL, [0, 1, 700])], "61 holds the sums"),
    "subtotals below": ([part for rows in GROUPS for part in (rows, rows.sum(axis=0))], "sums"),
    "subtotals above": ([part for rows in GROUPS for part in (rows.sum(axis=0), rows)], "sums"),
    "one subtotal": ([ROWS[:30], ROWS[20:30].sum(axis=0), ROWS[30:]], "sums of rows 20 to 29"),
    "single precision": ([ROWS.astype("f4"), TOTAL.astype("f4")], "60 holds the sums"),
}


@pytest.mark.parametrize(("blocks", "message"), SUMMARIZED.values(), ids=SUMMARIZED)
def test_a_summary_is_refused_wherever_it_stands(blocks, message):
    with pytest.raises(InputError, match=message):
        read(*blocks)


LINE = np.linspace(0, np.pi, 21)
OBSERVED = {
    "plain": [ROWS],
    "a line": [np.column_stack([LINE, np.e * LINE + 1, -LINE])],
    "replicates": [EXACT.repeat(3, axis=0)],
    "a filled-in mean": [EXACT, [*EXACT.mean(axis=0)[:2], 812.5]],
    "a centre point": [[*product([1.25, 3.75], [10.5, 20.5], [0.125, 0.375])], [2.5, 15.5, 0.25]],
    "small numbers": [[[1, 2], [2, 4], [3, 6]]],
    "codes": [np.random.default_rng(1).choice([0, 1.3999996, 2.7999992, 4.1999988], (300, 3))],
}


@pytest.mark.parametrize("blocks", OBSERVED.values(), ids=OBSERVED)
def test_observations_are_data(blocks):
    assert read(*blocks).warnings == ()


@pytest.mark.parametrize("options", [{"under_privacy": True}, {"observations": False}])
def test_under_privacy_and_among_constraints_it_is_data_with_a_warning(options):
    design = read(ROWS, TOTAL, **options)
    assert len(design.matrix) == 61
    assert "row 60 holds the sums" in design.warnings[0]


def test_a_name_alone_makes_no_total_and_under_privacy_no_refusal(tmp_path):
    (path := tmp_path / "t.csv").write_text("clinic,beds\nNorth,20\nTotal Care,31\n")
    assert read_design(path, ["beds"], {}).warnings == ()
    path.write_text("clinic,beds\nNorth,20\nTotal,31\n")
    assert "'Total' marks" in read_design(path, ["beds"], {}, under_privacy=True).warnings[0]


def test_a_description_refuses_a_total_that_has_an_empty_cell():
    table = dict(zip(NAMES, np.vstack([ROWS, TOTAL]).T, strict=True))
    table["ward"] = ["medical", "icu"] * 30 + [None]
    study = proxring.problem(
        agents=[proxring.Agent(name, table=table) for name in ("north", "south", "west")],
        describe={"columns": [*table]},
        columns={"ward": {"levels": ["medical", "icu"]}},
    )
    with pytest.raises(InputError, match="60 holds the sums"):
        proxring.solve(study, in_process=True)


def test_an_observation_that_is_taken_for_a_subtotal_can_be_moved():
    row = ROWS[20:22].sum(axis=0)
    with pytest.raises(InputError, match="move it away"):
        read(ROWS[:22], row, ROWS[22:])
    assert read(ROWS[:40], row, ROWS[40:]).warnings == ()


def test_small_numbers_after_a_huge_one_are_not_taken_for_a_sum():
    rows = [[2.0**53, 0], [0, 0], [1, 0], [1.9e-289, 0]]
    assert read(rows).matrix.tolist() == rows
