"""Predictions against statsmodels, and the guide from three exports to them."""

import io
import json
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from processes import command_here, proxring_command
from statsmodels.api import families

import proxring
from proxring import InputError, terms
from proxring.coordinator.records.files import write_run

ROOT = Path(__file__).parents[2]
EXPORTS = ROOT / "scenarios/examples/hospitals"
RNG = np.random.default_rng(0)
ROWS = pd.DataFrame({"dose": RNG.uniform(0, 3, 60), "years": RNG.uniform(1, 4, 60)})
ROWS["visits"] = RNG.poisson(ROWS.years * np.exp(0.4 * ROWS.dose))
NEW = pd.DataFrame({"years": [2.0, 0.5, 1], "dose": [0.0, 1.5, 4]})


def fitted(loss, variables=("intercept", "dose"), rows=ROWS, **keys):
    agents = [
        proxring.Agent(f"site{k}", objective=[loss(data=rows[k::3], target="visits", **keys)])
        for k in range(3)
    ]
    return proxring.solve(proxring.problem(variables, agents, inference=True), in_process=True)


def assert_same(predictions, expected):
    assert_allclose(predictions.values, expected.predicted_mean, rtol=1e-7)
    assert_allclose(predictions.intervals, expected.conf_int(), rtol=1e-7)


def test_least_squares_has_students_intervals():
    expected = smf.ols("visits ~ dose", ROWS).fit().get_prediction(NEW)
    assert_same(proxring.predict(fitted(terms.sum_squares), NEW), expected)


def test_poisson_gives_rates_or_with_an_exposure_counts():
    model = smf.glm("visits ~ dose", ROWS, family=families.Poisson(), exposure=ROWS.years)
    expected, result = model.fit(tol=1e-13), fitted(terms.poisson, exposure="years")
    assert_same(proxring.predict(result, NEW), expected.get_prediction(NEW))
    counts = proxring.predict(result, NEW, exposure="years")
    assert_same(counts, expected.get_prediction(NEW, exposure=NEW.years.to_numpy()))
    with pytest.raises(InputError, match="'years': an exposure cannot be negative"):
        proxring.predict(result, -NEW, exposure="years")


def test_an_incomplete_row_keeps_its_place():
    result, table = fitted(terms.sum_squares), NEW.assign(dose=[0, np.nan, 4])
    with pytest.raises(InputError, match="missing"):
        proxring.predict(result, table)
    found, text = proxring.predict(result, table, missing="drop"), io.StringIO()
    assert_allclose(found.values, result.x[0] + result.x[1] * table.dose)
    found.write_csv(text)
    assert text.getvalue().splitlines()[2] == "2,,,,"


def test_a_row_that_needs_an_undetermined_variable_has_no_interval():
    result = fitted(terms.sum_squares, ("intercept", "dose", "rare"), ROWS.assign(rare=0))
    found = proxring.predict(result, NEW.assign(rare=[0, 1, 0]))
    assert np.isnan(found.intervals).any(axis=1).tolist() == [False, True, False]
    assert "rare undetermined" in found.warnings[0]


def test_what_cannot_be_predicted_is_refused_or_flagged():
    result = fitted(terms.sum_squares)
    for run, table, keys, cause in [
        (replace(result, status="limit"), NEW, {}, "ended limit"),
        (result, NEW[["years"]], {}, "dose"),
        (result, NEW, {"exposure": "years"}, "poisson"),
        (result, NEW, {"missing": "keep"}, "drop"),
    ]:
        with pytest.raises(InputError, match=cause):
            proxring.predict(run, table, **keys)
    assert "linear predictor" in proxring.predict(replace(result, family=None), NEW).warnings[0]


def test_the_offset_of_a_term_is_applied_or_missed_aloud():
    rows, new = ROWS.assign(shift=-np.log(ROWS.years)), NEW.assign(shift=-np.log(NEW.years))
    result = fitted(terms.poisson, rows=rows, offset="shift")
    assert "had an `offset`" in proxring.predict(result, new).warnings[0]
    model = smf.glm("visits ~ dose", ROWS, family=families.Poisson(), exposure=ROWS.years)
    expected = model.fit(tol=1e-13).get_prediction(NEW, exposure=NEW.years.to_numpy())
    assert_same(found := proxring.predict(result, new, offset="shift"), expected)
    plain = fitted(terms.poisson, exposure="years")
    assert found.warnings == proxring.predict(plain, new).warnings == ()
    # As in a record of proxring 0.2.
    assert "does not say" in proxring.predict(replace(plain, has_offset=None), new).warnings[0]


@pytest.mark.parametrize(
    ("key", "value", "cause"),
    [
        ("covariance", [[1, 0], [0, -1e-9]], "the variance of 'dose' is negative"),
        ("covariance", [[1, 3], [3, 4]], "negative variance"),
        ("covariance", [[1, None], [None, 4]], "or none"),
        ("family", "logistik", "unknown family 'logistik'"),
    ],
)
def test_a_record_that_no_fit_could_give_is_refused(key, value, cause, tmp_path):
    write_run(tmp_path, fitted(terms.sum_squares))
    record = json.loads((tmp_path / "result.json").read_text())
    (tmp_path / "result.json").write_text(json.dumps(record | {key: value}))
    with pytest.raises(InputError, match=cause):
        proxring.predict(tmp_path, NEW)


def pooled_fit():
    tables = [
        pd.read_csv(EXPORTS / "north.csv", true_values=["yes"], false_values=["no"]),
        pd.read_csv(EXPORTS / "south.csv", sep=";", decimal=","),
        pd.read_excel(EXPORTS / "west.xlsx"),
    ]
    rows = pd.concat([t.astype({"smoker": int, "readmitted": int}) for t in tables])
    rows = rows.assign(ward=rows.ward.str.lower()).reset_index(drop=True)
    formula = "readmitted ~ age + np.log(creatinine) + C(ward, Treatment('medical')) + smoker"
    return smf.glm(formula, rows, family=families.Binomial()).fit(tol=1e-13)


def test_the_guides_fit_and_predictions_are_statsmodels(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (ROOT / "docs/regression.md").read_text(encoding="utf-8")
    command_here("init", "hospitals", "study")
    command_here("run", "study", "--out", "fit", "--in-process")
    expected, result = pooled_fit(), proxring.read_run("fit")
    order = [0, 3, 4, 2, 1, 5]
    assert_allclose(result.x, expected.params.iloc[order], rtol=1e-8)
    assert_allclose(result.intervals, expected.conf_int().iloc[order], rtol=1e-7)
    new = pd.read_csv("study/patients.csv", true_values=["yes"], false_values=["no"])
    names = {}
    exec("".join(re.findall(r"^```python\n(.*?)^```", text, re.S | re.M)), names)
    assert_same(names["risks"], expected.get_prediction(new.astype({"smoker": int})))


@pytest.mark.long
def test_a_crash_between_newton_steps_changes_no_digit(tmp_path):
    scenario = str(EXPORTS / "scenario.toml")
    done = proxring_command("run", scenario, "--crash", "south@2", "--out", tmp_path / "run")
    result, calm = proxring.read_run(tmp_path / "run"), proxring.solve(scenario, in_process=True)
    assert done.returncode == 0 and result.recoveries
    assert result.x.tolist() == calm.x.tolist()
    assert result.covariance.tolist() == calm.covariance.tolist()
    refused = proxring_command("predict", tmp_path / "run", scenario)
    assert refused.returncode == 2 and "Traceback" not in refused.stderr
