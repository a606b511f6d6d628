"""A formula under [privacy]: public bounds for every term, and no row that stops a run."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from formulas.studies import COLUMNS, ROWS, parts, patients, study
from numpy.testing import assert_allclose
from statsmodels.api import families

import proxring
from proxring import InputError
from proxring.agents.methods.noisy import rows as sums
from proxring.agents.methods.noisy import survey
from proxring.agents.methods.noisy.coverage import split_part

BOUNDS = {"creatinine": [0.25, 4], "smoker": [0, 1], "years": [0.5, 4], "visits": [0, 40]}
BOUNDS |= {"stay": [0, 50], "w": [0, 3]}
PUBLIC = COLUMNS | {name: {"bounds": bounds} for name, bounds in BOUNDS.items()}


def private(formula, loss="logistic", epsilon=1, **keys):
    top = {"privacy": {"epsilon": epsilon, "delta": 1e-6}}
    return study(formula, loss, columns=PUBLIC, top=top, **keys)


def test_the_bounds_of_terms_follow_from_those_of_the_columns():
    terms = "log(creatinine) + I((age - 60)^2) + I(bmi > 30) + I(1 / years) + sex:I(age - 60)"
    scenario = private(f"stay ~ {terms} + offset(years)", "l1", rows=ROWS.assign(bmi=25))
    table = parts(scenario)[0].objective[0].table
    expected = [(1, 1), (-np.log(4), np.log(4)), (0, 1600), (0, 1), (0.25, 2), (-40, 35), (-40, 35)]
    assert_allclose(table.column_bounds, expected)
    assert table.target_bounds == (-4, 49.5)


@pytest.mark.parametrize(
    ("formula", "keys", "cause"),
    [
        ("readmitted ~ bmi", {}, "`bounds` or `levels`.* for 'bmi'"),
        ("readmitted ~ log(stay)", {}, r"none for 'log\(stay\)'"),
        ("readmitted ~ I(1 / (age - 42.5))", {}, r"none for '1 / \(age - 42.5\)'"),
        ("readmitted ~ sqrt(age - 30)", {}, "none for 'sqrt"),
        ("readmitted ~ exp(10 * age)", {}, "none for 'exp"),
        ("readmitted ~ age + offset(bmi)", {}, "for 'bmi'"),
        ("readmitted ~ age", {"weights": "bmi"}, "for 'bmi'"),
        ("bmi ~ age", {"loss": "l1"}, "for 'bmi'"),
        ("stay ~ age", {"loss": "l2"}, "cannot protect"),
        ("readmitted ~ age", {"missing": "refuse"}, "no row may stop"),
    ],
)
def test_what_has_no_public_bounds_is_refused_before_a_table_is_read(formula, keys, cause):
    with pytest.raises(InputError, match=cause):
        private(formula, **keys)


def answers(scenario):
    """Return what the first site would send exactly, and its three kinds of sums before noise."""
    size, part = scenario.settings.size, split_part(parts(scenario)[0])
    rows, metric = sums.ClippedSums(part.losses, size), np.eye(size) / 100
    noised = rows.count(), rows.moments(metric), rows.gradient(metric, np.zeros(size))
    return survey.describe(part, size).tolist(), np.concatenate(noised)


@pytest.mark.parametrize(
    ("formula", "loss", "keys", "cells"),
    [
        ("readmitted ~ age", "logistic", {}, {"age": np.nan}),
        ("readmitted ~ age", "hinge", {}, {"readmitted": 2}),
        ("readmitted ~ ward", "logistic", {}, {"ward": "day"}),
        ("readmitted ~ I(log(creatinine - 0.3) > 0)", "logistic", {}, {"creatinine": 0.3}),
        ("readmitted ~ age", "logistic", {"subset": "1 / (age - 42.5) < 9"}, {"age": 42.5}),
        ("successes ~ age", "logistic", {"trials": "w"}, {"successes": 9}),
        ("successes ~ age", "logistic", {"trials": "w"}, {"w": 2.5}),
        ("visits ~ age", "poisson", {"exposure": "w"}, {"w": 0, "visits": 1}),
        ("I(visits - 39) ~ age", "poisson", {}, {"visits": 0}),
    ],
)
def test_a_bad_row_is_as_if_it_were_absent(formula, loss, keys, cells):
    rows = ROWS.astype(dict.fromkeys(cells, object))
    rows.loc[0, [*cells]] = [*cells.values()]
    with_it, without = (
        answers(private(formula, loss, rows=one, **keys)) for one in (rows, rows[1:])
    )
    assert with_it[0] == without[0]
    assert with_it[1].tolist() == without[1].tolist()


@pytest.mark.parametrize(
    ("formula", "loss"),
    [("readmitted ~ age", "logistic"), ("stay ~ age", "l1"), ("visits ~ offset(years)", "poisson")],
)
def test_an_empty_subset_shows_only_in_the_noised_sums(formula, loss):
    empty, full = (answers(private(formula, loss, subset=f"age > {age}")) for age in (200, 0))
    assert empty[0] == full[0]
    assert not empty[1].any() and full[1].any()


def test_values_are_clipped_before_the_formula_sees_them():
    part = parts(private("readmitted ~ log(creatinine)", rows=ROWS.assign(creatinine=0)))[0]
    assert_allclose(part.objective[0].affine.matrix[:, 1], np.log(0.25))


@pytest.mark.long
def test_a_private_fit_of_many_rows_is_near_the_pooled_one():
    rows, formula = patients(30_000), "visits ~ log(creatinine) + smoker + offset(log(years))"
    scenario = private(formula, "poisson", 20, rows=rows, subset="age > 50")
    result, kept = proxring.solve(scenario, in_process=True), rows[rows.age > 50]
    terms = "visits ~ np.log(creatinine) + smoker"
    expected = smf.glm(terms, kept, family=families.Poisson(), exposure=kept.years).fit()
    assert result.status == "estimated"
    assert_allclose(result.x, expected.params, atol=0.1)
