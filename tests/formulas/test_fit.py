"""Fits through a formula against statsmodels on the pooled rows, and a table's errors."""

import json
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.formula.api as smf
from deploy.conftest import port, start  # noqa: F401 - fixtures
from formulas.studies import COLUMNS, ROWS, SITES, parts, solve, study
from numpy.testing import assert_allclose
from statsmodels.api import families

import proxring
from proxring import InputError, terms
from proxring.coordinator.deployment.deploy import deploy_on_loopback
from proxring.coordinator.launch.fingerprint import private_digest

NEW = ROWS[:7].drop(columns=["stay", "readmitted", "visits"])


def glm(formula, family, rows=ROWS, **keys):
    return smf.glm(formula, rows, family=family, **keys).fit(tol=1e-13)


def assert_same(result, expected):
    """Compare by the names that statsmodels gives."""
    names = expected.params.index.str.replace(r"\[T\.(\w+)\]", r"=\1", regex=True)
    names = [name.replace("Intercept", "intercept").replace("np.", "") for name in names]
    order = [result.variables.index(name) for name in names]
    assert (result.status, len(order)) == ("solved", len(result.x))
    assert_allclose(result.x[order], expected.params, rtol=1e-6)
    assert_allclose(result.standard_errors[order], expected.bse, rtol=1e-6)


def assert_predicts(found, expected):
    assert_allclose(found.values, expected.predicted_mean, rtol=1e-6)
    assert_allclose(found.intervals, expected.conf_int(), rtol=1e-6)


def test_a_logistic_fit_with_an_interaction_and_sites(tmp_path):
    formula = "readmitted ~ age + log(creatinine) + ward * smoker + site"
    result = proxring.solve(study(formula, "logistic"), in_process=True, out=tmp_path)
    expected = glm(formula.replace("log", "np.log"), families.Binomial())
    assert_same(result, expected)
    assert_predicts(proxring.predict(tmp_path, NEW), expected.get_prediction(NEW))
    own = NEW.drop(columns="site")
    at_west = expected.get_prediction(own.assign(site="west"))
    assert_predicts(proxring.predict(result, own, site="west"), at_west)
    with pytest.raises(InputError, match=r"'site'.*--site"):
        proxring.predict(result, own)


@pytest.mark.parametrize(
    ("loss", "target", "family"),
    [("poisson", "visits", families.Poisson()), ("logistic", "readmitted", families.Binomial())],
)
def test_an_offset_is_added_in_the_fit_and_in_predictions(loss, target, family):
    result = solve(f"{target} ~ age + offset(log(years)) + ward + offset(w / 10)", loss)
    offset = np.log(ROWS.years) + ROWS.w / 10
    expected = glm(f"{target} ~ age + ward", family, offset=offset)
    assert_same(result, expected)
    found = proxring.predict(result, NEW)
    assert_predicts(found, expected.get_prediction(NEW, offset=offset[:7].to_numpy()))
    assert found.warnings == ()


def test_an_exposure_that_the_offset_holds_is_not_counted_twice():
    result = solve("visits ~ age + offset(log(years))", "poisson")
    with pytest.raises(InputError, match="count twice"):
        proxring.predict(result, NEW, exposure="years")


def test_the_average_patient_gets_a_prediction():
    new = ROWS[["creatinine", "years"]][:30].copy()
    new.loc[30] = new.mean()
    found = proxring.predict(solve("stay ~ creatinine + years"), new)
    assert_allclose(found.values, smf.ols("stay ~ creatinine + years", ROWS).fit().predict(new))
    assert "row 30 holds the means" in found.warnings[0]


def test_a_regression_of_a_logarithm_with_weights_a_subset_and_an_offset():
    subset = "age >= 50 & ward != 'ICU' | sex == 2"
    result = solve("log(stay) ~ age + sex + offset(smoker)", weights="w", subset=subset)
    rows = ROWS[(ROWS.age >= 50) & (ROWS.ward != "icu") | (ROWS.sex == 2)]
    expected = smf.wls("I(np.log(stay) - smoker) ~ age + sex", rows, weights=rows.w).fit()
    assert_same(result, expected)
    found = proxring.predict(result, NEW)
    assert_allclose(found.values, expected.predict(NEW) + NEW.smoker)
    assert "subset" in found.warnings[0]


@pytest.mark.long
def test_the_losses_take_their_own_keys():
    rows = ROWS.assign(failures=ROWS.w - ROWS.successes)
    binomial = glm("successes + failures ~ age", families.Binomial(), rows)
    assert_same(solve("successes ~ age", "logistic", trials="w"), binomial)
    counts = glm("visits ~ age", families.Poisson(), exposure=ROWS.years)
    assert_same(result := solve("visits ~ age", "poisson", exposure="years"), counts)
    expected = counts.get_prediction(NEW, exposure=NEW.years.to_numpy())
    assert_predicts(proxring.predict(result, NEW), expected)
    quantile = smf.quantreg("stay ~ creatinine", ROWS).fit(q=0.8, p_tol=1e-9)
    assert_allclose(solve("stay ~ creatinine", "quantile", tau=0.8).x, quantile.params, rtol=1e-3)


def test_a_site_adds_penalties_and_constraints_by_name():
    north = {
        "objective": [terms.sum_squares(on=["log(creatinine)"], scale=50)],
        "constraints": [terms.box(on=["intercept"], upper=0)],
    }
    result = solve("stay ~ log(creatinine)", north=north, top={"inference": False})
    column = np.log(ROWS.creatinine)
    assert_allclose(result.x, [0, column @ ROWS.stay / (column @ column + 50)], atol=1e-4)


def test_a_site_without_a_row_in_the_subset_adds_nothing():
    result = solve("stay ~ age", subset="site != 'north'")
    assert_same(result, smf.ols("stay ~ age", ROWS[ROWS.site != "north"]).fit())


def test_a_gap_that_leaves_the_subset_certain_does_no_harm():
    rows = ROWS.assign(bmi=np.where(ROWS.age > 50, np.nan, 20 + 4 * ROWS.w))
    result = solve("stay ~ age", rows=rows, subset="age > 50 or bmi > 30")
    assert_same(result, smf.ols("stay ~ age", rows[(rows.age > 50) | (rows.bmi > 30)]).fit())
    assert result.warnings == ()


def changed(row, **cells):
    rows = ROWS.astype(dict.fromkeys(cells, float))
    rows.loc[row, [*cells]] = [*cells.values()]
    return rows


def in_files(folder, formula, rows=ROWS, loss="logistic", keys=""):
    text = f'[fit]\nformula = "{formula}"\nloss = "{loss}"\n{keys}\n[columns]\n'
    text += f"ward = {{ levels = {COLUMNS['ward']['levels']} }}\n"
    for name in SITES:
        rows[rows.site == name].drop(columns="site").to_csv(folder / f"{name}.dat", index=False)
        text += f'[[agents]]\nname = "{name}"\ntable = {{ file = "{name}.dat", decimal = "." }}\n'
    (folder / "scenario.toml").write_text(text)
    return proxring.load(folder)


@pytest.mark.parametrize(
    ("term", "cells", "keys", "cause"),
    [
        ("log(creatinine)", {"creatinine": 0}, "", r"row 5: .*log\(creatinine\).*creatinine is 0"),
        ("I(1 / (w - 5) > 0)", {"w": 5}, "", r"row 5: .*1 / \(w - 5\) is not a finite"),
        ("age:w", {"age": 1e200, "w": 1e200}, "", "row 5: .*too large"),
        ("age", {"years": -1}, 'subset = "sqrt(years) > 1"', "row 5: in the subset, sqrt"),
        ("age", {"age": np.nan}, "", "row 5, column 'age': the value is missing"),
        ("age", {"w": np.nan}, 'subset = "w > 1"', "row 5, column 'w': the value is missing"),
        ("age", {"readmitted": 2}, 'subset = "age > 0"', "row 5, column 'readmitted': labels"),
        ("age", {"w": -1}, 'weights = "w"', "row 5, column 'w': a weight cannot be negative"),
        ("creatinin", {}, "", "unknown column 'creatinin'; did you mean 'creatinine'"),
    ],
)
def test_an_error_names_the_file_and_the_row(term, cells, keys, cause, tmp_path):
    rows = changed(9, **cells) if cells else ROWS
    with pytest.raises(InputError, match=rf"agent 'north': table: .*north.dat: .*{cause}"):
        parts(in_files(tmp_path, f"readmitted ~ {term}", rows, keys=keys))


def test_a_row_outside_the_subset_may_lack_anything():
    rows = changed(0, creatinine=0, stay=np.nan, years=np.nan)
    rows.loc[3, "stay"] = np.nan
    subset = "creatinine > 0 and log(creatinine) < years + 9"
    reading = parts(study("stay ~ log(creatinine)", rows=rows, subset=subset, missing="drop"))[
        0
    ].reading
    assert (reading.excluded, reading.dropped, reading.file_rows[0]) == (1, 1, 2)


def test_an_empty_column_is_an_error_even_where_rows_are_dropped():
    keys = {"subset": "age > 50", "missing": "drop"}
    with pytest.raises(InputError, match=r"every row has a missing value.*'w'"):
        parts(study("stay ~ w", rows=ROWS.assign(w=np.nan), **keys))
    rows = ROWS.assign(w=ROWS.w.where(ROWS.age <= 50))
    assert parts(study("stay ~ w", rows=rows, **keys))[0].objective == ()


def test_clusters_may_be_text_and_values_outside_bounds_are_counted():
    rows = changed(0, age=130).assign(home=[f"H-{index // 6}" for index in range(len(ROWS))])
    reading = parts(study("stay ~ age", rows=rows, cluster="home"))[0].reading
    assert reading.model.clusters.tolist() == [index // 2 for index in range(150)]
    assert (reading.outside, reading.model.matrix[0, 1]) == ({"age": 1}, 130)


def test_an_agent_brings_a_table_and_no_loss_of_its_own():
    fit, own = {"formula": "stay ~ age", "loss": "l1"}, terms.l1(data=ROWS, target="visits")
    for agent, keys, cause in [
        (proxring.Agent("a"), {"fit": fit}, "needs a table"),
        (proxring.Agent("a", [own], table=ROWS), {"fit": fit}, "only penalties"),
        (proxring.Agent("a", table=ROWS), {"variables": 1}, "there is neither"),
        (proxring.Agent("a", table={"path": "a.csv"}), {"fit": fit}, "unknown key 'path'"),
    ]:
        with pytest.raises(InputError, match=cause):
            proxring.problem(agents=[agent], **keys)


def test_a_study_needs_format_3_and_its_checkpoints_follow_the_table(tmp_path):
    scenario = in_files(tmp_path, "readmitted ~ age")
    with pytest.raises(InputError, match="format = 3"):
        replace(scenario, settings=replace(scenario.settings, protocol=2)).resolved()
    before = private_digest(scenario.agents[0])
    assert (
        private_digest(in_files(tmp_path, "readmitted ~ age", changed(0, age=21)).agents[0])
        != before
    )


def test_a_record_whose_formula_was_changed_is_refused(tmp_path):
    proxring.solve(study("stay ~ age"), in_process=True, out=tmp_path)
    record = json.loads((tmp_path / "result.json").read_text())
    for formula, cause in [("stay ~ w", "does not give"), ("y ~ eval('1')", "unknown function")]:
        record["settings"]["fit"]["formula"] = formula
        (tmp_path / "result.json").write_text(json.dumps(record))
        with pytest.raises(InputError, match=cause):
            proxring.predict(tmp_path, NEW)


@pytest.mark.long
def test_frames_reach_the_processes_of_a_ring():
    assert_same(proxring.solve(study("stay ~ age * sex")), smf.ols("stay ~ age * sex", ROWS).fit())


@pytest.mark.long
def test_a_deployed_ring_fits_the_formula_of_its_ring_file(tmp_path, port, start):  # noqa: F811
    formula = "readmitted ~ age + ward + site"
    scenario = in_files(tmp_path, formula, keys='subset = "age > 30"')
    folders = deploy_on_loopback(scenario, tmp_path / "ring", port=port)
    for party in [*map(start, folders)]:
        party.ends(0)
    expected = glm(formula, families.Binomial(), ROWS[ROWS.age > 30])
    assert_same(proxring.read_run(folders[-1] / "result"), expected)
