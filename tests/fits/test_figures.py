"""A study's ratios, likelihood and robust errors, against statsmodels and lifelines."""

import csv
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from fits.consortium import deal, patients, public, scenario_of, solved, study
from numpy.testing import assert_allclose

import proxring
from proxring import display
from proxring.report.output import write_report

FAMILIES = {
    "sum_squares": sm.families.Gaussian,
    "logistic": sm.families.Binomial,
    "poisson": sm.families.Poisson,
}
PATIENTS = deal(patients())
PATIENTS["home"] = np.arange(600) // 12
COLUMNS = ["age", "marker", "smoker"]


def glm(frame, outcome, columns, loss, fit=(), **keys):
    matrix = sm.add_constant(frame[columns]).to_numpy(float)
    target = frame[outcome] if isinstance(outcome, str) else outcome
    model = sm.GLM(np.asarray(target, float), matrix, FAMILIES[loss](), **keys)
    return model.fit(tol=1e-13, **dict(fit))


def assert_matches(result, expected):
    assert result.status == "solved"
    assert_allclose(result.x, expected.params, rtol=1e-6)
    assert_allclose(result.standard_errors, expected.bse, rtol=1e-6)
    figures = [result.log_likelihood, result.deviance, result.aic]
    assert_allclose(figures, [expected.llf, expected.deviance, expected.aic], rtol=1e-9)


@pytest.mark.parametrize("errors", ["classical", "robust"])
@pytest.mark.parametrize(
    ("name", "outcome", "columns", "loss"),
    [
        ("anes96", "vote", ["logpopul", "selfLR", "PID", "age", "educ", "income"], "logistic"),
        ("fair", "affairs", ["rate_marriage", "age", "yrs_married", "religious"], "sum_squares"),
        ("randhie", "mdvis", ["lncoins", "idp", "lpi", "physlm", "disea", "hlthp"], "poisson"),
    ],
)
def test_public_tables_match_statsmodels(name, outcome, columns, loss, errors):
    frame = deal(public(name))
    result = study(frame, f"{outcome} ~ {' + '.join(columns)}", loss, errors=errors)
    kind = {"cov_type": "HC0" if errors == "robust" else "nonrobust"}
    assert_matches(result, glm(frame, outcome, columns, loss, kind))
    is_overdispersed = (loss, errors) == ("poisson", "classical")
    assert ["overdispersed" in text for text in result.warnings] == [True] * is_overdispersed


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "time", "event", "columns"),
    [
        ("rossi", "week", "arrest", ["fin", "age", "race", "wexp", "mar", "paro", "prio"]),
        ("gbsg2", "time", "cens", ["age", "tsize", "pnodes", "progrec", "estrec"]),
        ("lung", "time", "status", ["age", "sex", "ph_ecog", "wt_loss"]),
    ],
)
def test_public_tables_match_lifelines(name, time, event, columns):
    from lifelines import CoxPHFitter

    frame = deal(public(name)[[time, event, *columns]].dropna())
    result = study(frame, f"surv({time}, {event}) ~ {' + '.join(columns)}", "cox")
    closely = {"precision": 1e-12, "r_precision": 1e-16}
    expected = CoxPHFitter().fit(frame, time, event, strata="at", fit_options=closely)
    assert (result.status, result.warnings) == ("solved", ())
    assert (result.rows, result.events, result.deviance) == (len(frame), frame[event].sum(), None)
    assert_allclose(result.x, expected.params_, rtol=1e-6)
    assert_allclose(result.standard_errors, expected.standard_errors_, rtol=1e-6)
    assert_allclose(result.ratio_intervals, np.exp(expected.confidence_intervals_), rtol=1e-6)
    figures = [expected.log_likelihood_, expected.AIC_partial_]
    assert_allclose([result.log_likelihood, result.aic], figures, rtol=1e-9)


WEIGHTED = {
    "least squares": ("stay", "sum_squares", {}, {}),
    "logistic": ("sick", "logistic", {}, {}),
    "trials": ("cured", "logistic", {"trials": "n"}, {}),
    "exposure": ("visits", "poisson", {"exposure": "years"}, {"exposure": PATIENTS.years}),
}


@pytest.mark.filterwarnings("ignore:cov_type not fully supported")
@pytest.mark.parametrize("errors", ["classical", "robust", "clustered"])
@pytest.mark.parametrize("name", WEIGHTED)
def test_weights_trials_exposure_and_clusters(name, errors):
    outcome, loss, keys, their_keys = WEIGHTED[name]
    # One label at two sites stands for two clusters.
    groups = (PATIENTS.home * 3 + PATIENTS["at"]).to_numpy()
    mine, theirs = {
        "classical": ({}, {}),
        "robust": ({"errors": "robust"}, {"cov_type": "HC0"}),
        "clustered": ({"cluster": "home"}, {"cov_type": "cluster", "cov_kwds": {"groups": groups}}),
    }[errors]
    formula = f"{outcome} ~ age + marker + smoker"
    result = study(PATIENTS, formula, loss, weights="w", **keys, **mine)
    if name == "trials":
        outcome = np.column_stack([PATIENTS.cured, PATIENTS.n - PATIENTS.cured])
    expected = glm(PATIENTS, outcome, COLUMNS, loss, theirs, var_weights=PATIENTS.w, **their_keys)
    assert_matches(result, expected)
    assert result.errors == errors
    assert result.clusters == (len(set(groups)) if errors == "clustered" else None)


def test_rows_of_weight_zero_and_a_site_without_rows_count_for_nothing():
    frame = PATIENTS.assign(w=1.0 * (PATIENTS.home > 9), k=PATIENTS["at"])
    result = study(frame, "stay ~ age", "sum_squares", weights="w", cluster="home", subset="k != 1")
    used = frame[(frame.w > 0) & (frame.k != 1)]
    clustered = {"cov_type": "cluster", "cov_kwds": {"groups": (used.home * 3 + used.k).to_numpy()}}
    assert_matches(result, glm(used, "stay", ["age"], "sum_squares", clustered))


def test_collinear_columns_count_once_in_the_aic_and_have_no_ratio():
    frame = PATIENTS.assign(months=12 * PATIENTS.age)
    result = study(frame, "sick ~ age + months + smoker", "logistic", errors="robust")
    expected = glm(frame, "sick", ["age", "smoker"], "logistic", {"cov_type": "HC0"})
    assert result.undetermined == ("age", "months")
    assert_allclose([result.aic, result.standard_errors[3]], [expected.aic, expected.bse[2]])
    assert display.summary(result).split("odds ratio")[1].count("–") == 6


def test_one_cluster_gives_no_standard_errors():
    result = study(PATIENTS.assign(at=0, home=1), "stay ~ age", "sum_squares", cluster="home")
    assert result.covariance is None and "two clusters" in result.warnings[0]


def test_an_exact_fit_has_no_finite_likelihood():
    frame = PATIENTS.assign(zero=0.0)
    printed = study(frame, "zero ~ age", "sum_squares").to_json()
    assert [printed[key] for key in ("deviance", "log_likelihood", "aic")] == [0, None, None]


@pytest.mark.parametrize("protocol", [2, 3])
def test_overdispersed_counts_of_terms_with_data_are_reported_under_format_3(protocol):
    counts = np.random.default_rng(0).negative_binomial(2, 0.25, 600)
    frame = PATIENTS.assign(visits=counts)
    term = {"type": "poisson", "target": "visits"}
    agents = [proxring.Agent(f"s{k}", [term | {"data": rows}]) for k, rows in frame.groupby("at")]
    scenario = proxring.problem(["intercept", "age"], agents, inference=True)
    result, _ = solved(replace(scenario, settings=replace(scenario.settings, protocol=protocol)))
    expected = glm(frame, "visits", ["age"], "poisson")
    wanted = f"{expected.pearson_chi2 / expected.df_resid:.3g} times"
    assert [wanted in text for text in result.warnings] == [True] * (protocol == 3)
    assert result.has_offset is (False if protocol == 3 else None)


def test_one_unlikely_count_is_no_overdispersion():
    """Pearson's statistic is far above 1 here, from one row with a tiny exposure."""
    frame = PATIENTS.copy()
    frame.loc[0, ["years", "visits"]] = 1e-4, 1
    expected = glm(frame, "visits", COLUMNS, "poisson", exposure=frame.years)
    assert expected.pearson_chi2 > 5 * expected.df_resid
    result = study(frame, "visits ~ age + log(marker) + smoker", "poisson", exposure="years")
    assert result.warnings == ()


@pytest.mark.long
def test_the_figures_reach_the_record_the_table_the_terminal_and_the_page(tmp_path):
    fit = {"formula": "sick ~ I(age < 60) + smoker", "loss": "logistic", "cluster": "home"}
    result, _ = solved(scenario_of(PATIENTS, fit=fit), out=tmp_path)
    printed = result.to_json()
    assert proxring.read_run(tmp_path).to_json() == printed
    assert printed["formula"] == fit["formula"]
    expected = np.exp(np.column_stack([printed["x"], printed["intervals"]]))
    assert_allclose(np.column_stack([printed["ratios"], printed["ratio_intervals"]]), expected)
    with (tmp_path / "solution.csv").open() as file:
        keys = ("ratio", "ratio_lower", "ratio_upper")
        assert_allclose([[float(row[k]) for k in keys] for row in csv.DictReader(file)], expected)
    page = write_report([tmp_path], None).read_text(encoding="utf-8")
    for text in (page, display.summary(result)):
        assert all(f"{value:.5g}" in text for value in expected[1:].ravel())
        assert all(word in text for word in ("dds ratio", "clustered", f"{result.aic:.8g}"))
    assert "sick ~ I(age &lt; 60) + smoker" in page
