"""Sites that differ, values outside their bounds, and the table of [describe]."""

import csv
import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from fits.consortium import deal, patients, public, scenario_of, solved
from numpy.testing import assert_allclose
from simulation import SimulatedRing

import proxring
from proxring import InputError, display
from proxring.agents.local.part import Part
from proxring.agents.local.reading import ModelRows, Reading
from proxring.agents.methods.base import Details, Outcome
from proxring.agents.methods.catalog import make_worker
from proxring.agents.methods.study import ops
from proxring.agents.runtime.in_memory import run_in_memory
from proxring.agents.runtime.summary import pack_summary, summarize, unpack_summary
from proxring.agents.terms.functions import Logistic
from proxring.agents.terms.functions.cox import Cox
from proxring.agents.terms.term import Affine, Term
from proxring.protocol.errors import RemoteError
from proxring.report.output import write_report
from proxring.scenarios.build import build_part

PATIENTS = deal(patients())
OUTCOMES = {"logistic": "sick", "sum_squares": "stay", "cox": "surv(weeks, died)", "l1": "stay"}


def changed(frame, column, change, site=1):
    return frame.assign(**{column: frame[column].where(frame["at"] != site, change(frame[column]))})


def scenario(frame, loss="logistic", penalty=(), fit=(), **keys):
    formula = f"{OUTCOMES[loss]} ~ age + log(marker) + smoker"
    return scenario_of(frame, penalty, fit={"formula": formula, "loss": loss, **dict(fit)}, **keys)


def differences(result):
    return [text for text in result.warnings if "between the sites" in text]


FAULTS = {
    "a reversed outcome": ("logistic", "sick", lambda v: 1 - v, "coefficients for sick"),
    "a reversed covariate": ("sum_squares", "smoker", lambda v: 1 - v, "coefficients for stay"),
    "censoring for events": ("cox", "died", lambda v: 1 - v, "died at 1 of 3"),
    "months for years": ("logistic", "age", lambda v: 12 * v, "age at 1 of 3"),
    "a shifted scale": ("logistic", "age", lambda v: v + 40, "age at 1 of 3"),
    "a skewed column in a larger unit": (
        "logistic",
        "marker",
        lambda v: v / 88,
        "marker at 1 of 3",
    ),
    "an outcome in hours": ("l1", "stay", lambda v: 24 * v, "stay at 1 of 3"),
}


@pytest.mark.parametrize("name", FAULTS)
def test_the_result_counts_the_odd_site_and_only_its_own_log_has_the_figures(name):
    loss, column, change, words = FAULTS[name]
    result, logs = solved(scenario(changed(PATIENTS, column, change), loss))
    found = differences(result)
    assert result.status == "solved" and any(words in text for text in found)
    assert all("1 of 3 sites" in text and "site1" not in text for text in found)
    assert list(logs) == ["site1"] and "the other sites" in logs["site1"]


@pytest.mark.parametrize("loss", OUTCOMES)
def test_like_sites_get_no_warning(loss):
    result, logs = solved(scenario(PATIENTS, loss))
    assert (result.status, result.warnings, logs) == ("solved", (), {})


def test_a_reversed_outcome_is_noticed_beside_a_lasso_and_a_strong_ridge_is_no_difference():
    frame = changed(PATIENTS, "sick", lambda v: 1 - v)
    result, logs = solved(scenario(frame, penalty=[{"type": "l1"}]))
    assert "coefficients for sick" in differences(result)[0] and list(logs) == ["site1"]
    ridge = [{"type": "sum_squares", "scale": 1e5}]
    assert not differences(solved(scenario(PATIENTS, "sum_squares", ridge))[0])


def test_the_papers_methods_compare_the_columns_and_offer_no_hessian():
    problem = scenario(changed(PATIENTS, "age", lambda v: 12 * v), method="km")
    assert "age at 1 of 3" in differences(solved(problem, rounds=2)[0])[0]
    worker = make_worker(problem.settings, build_part(problem.agents[0], problem.settings))
    with pytest.raises(RemoteError):
        worker.answer("loss.columns", 0, np.zeros(1))


def test_large_sites_that_differ_a_little_get_no_warning():
    frame = changed(deal(patients(30_000)), "stay", lambda v: v + 0.3)
    frame = changed(changed(frame, "age", lambda v: v + 1), "marker", lambda v: 1.2 * v)
    assert solved(scenario(frame, "sum_squares"))[0].warnings == ()


def test_a_baseline_that_differs_is_cured_by_the_term_site():
    frame = changed(PATIENTS, "stay", lambda v: v + 1.5)
    assert "add the term site" in differences(solved(scenario(frame, "sum_squares"))[0])[0]
    cured = {"formula": "stay ~ age + smoker + site"}
    assert solved(scenario(frame, "sum_squares", fit=cured))[0].warnings == ()


NO_DIFFERENCE = {
    "sampling weights": (
        PATIENTS.assign(w=1000 * PATIENTS.w * 5 ** PATIENTS["at"]),
        "logistic",
        "w",
    ),
    "a site of two rows": (PATIENTS.assign(at=np.minimum(np.arange(600) // 299, 2)), "logistic", 1),
    "an exact fit": (PATIENTS.assign(stay=0.1 * PATIENTS.age + PATIENTS.smoker), "sum_squares", 1),
    "a constant column": (PATIENTS.assign(age=0.1, at=np.arange(600) // 270), "logistic", 1),
    "one smoker": (PATIENTS.assign(smoker=1 * (PATIENTS.index == 0)), "sum_squares", 1),
    "rows in copies": (
        deal(patients(45)).assign(home=np.arange(45)).loc[np.repeat(np.arange(45), 40)],
        "sum_squares",
        1,
    ),
}


@pytest.mark.parametrize("name", NO_DIFFERENCE)
def test_what_is_no_difference(name):
    frame, loss, weights = NO_DIFFERENCE[name]
    fit = {"weights": weights} | ({"cluster": "home"} if "home" in frame else {})
    assert differences(solved(scenario(frame, loss, fit=fit))[0]) == []


def test_values_outside_their_bounds_are_counted_with_their_sites():
    frame = PATIENTS.assign(age=PATIENTS.age.clip(20, 95))
    frame.loc[frame.index[frame["at"] == 0][:2], "age"] = 19
    frame.loc[frame.index[frame["at"] == 2][:1], "age"] = 96
    columns = {"age": {"bounds": [20, 95]}, "marker": {"bounds": [0, 1e3]}}
    for problem in (
        scenario(frame, columns=columns),
        scenario_of(frame, describe={"columns": ["age", "marker"]}, columns=columns),
    ):
        result, logs = solved(problem)
        (warning,) = result.warnings
        assert ": 3 of age, at 2 of 3 sites." in warning and sorted(logs) == ["site0", "site2"]


def test_under_privacy_no_site_tests_its_rows():
    frame = changed(PATIENTS, "age", lambda v: 12 * v)
    keys = {"columns": {"age": {"bounds": [0, 120]}}, "privacy": {"epsilon": 1, "delta": 1e-6}}
    problem = scenario_of(frame, fit={"formula": "sick ~ age", "loss": "logistic"}, **keys)
    result, _ = solved(problem)
    assert result.status == "estimated" and not any("site" in text for text in result.warnings)
    settings = problem.resolved().settings
    worker = make_worker(settings, part := build_part(problem.agents[0], settings))
    worker.take_seat(0, 3, None)
    for op in (*ops.OWN, "loss.columns", "goodness", "meat"):
        with pytest.raises(RemoteError):
            worker.answer(op, 0, np.empty(0))
    described = scenario_of(frame, describe={"columns": ["age"]}).settings.describe
    with pytest.raises(InputError, match="privacy"):
        make_worker(replace(settings, fit=None, describe=described), part)


@pytest.mark.parametrize(
    ("op", "values"),
    [
        (ops.TALLY, [1]),
        (ops.SQUARES, [1]),
        (ops.SQUARES, [1e300] * 8),
        (ops.OUTSIDE, [1]),
        (ops.LEVELS, []),
        (ops.CONTRAST, [1] * 23),
        (ops.CONTRAST, [1] * 25),
        (ops.DIFFER, [0] * 13),
        ("loss.barrier", [0, 0]),
        ("goodness", [0]),
        ("meat", [0, 0, 0, 0, 1, 0]),
    ],
)
def test_a_malformed_request_is_refused(op, values):
    problem = scenario(PATIENTS).resolved()
    worker = make_worker(problem.settings, build_part(problem.agents[0], problem.settings))
    with pytest.raises(RemoteError):
        worker.answer(op, 0, np.array(values, float))


def part_of(columns, variables, outcome, time):
    """A site's part as the reader would build it, which takes longer than these fits do."""
    rows = len(columns[outcome])
    matrix = np.column_stack([columns.get(name, np.ones(rows)) for name in variables])
    target = columns[outcome]
    loss = Cox(rows, times=columns[time], events=target) if time else Logistic(rows, labels=target)
    part = Part(len(variables), [Term(loss, Affine(len(variables), matrix=matrix))])
    part.reading = Reading("", np.arange(rows), columns, model=ModelRows(matrix, target))
    return part


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "label", "time", "terms", "column"),
    [
        ("anes96", "vote", None, "logpopul + selfLR + age + educ + income", "age"),
        ("fair", "any", None, "rate_marriage + age + children + religious", "children"),
        ("rossi", "arrest", "week", "fin + age + race + mar + prio", "prio"),
    ],
)
def test_random_splits_of_public_tables(name, label, time, terms, column):
    """Three or four sites. The other unit is 12 times larger, or 12 times smaller."""
    outcome, loss = (f"surv({time}, {label})", "cox") if time else (label, "logistic")
    fit = {"formula": f"{outcome} ~ {terms}", "loss": loss}
    settings = scenario_of(deal(public(name)), fit=fit).resolved().settings
    table = {key: public(name)[key].to_numpy(float) for key in settings.study_columns}
    counts = Counter()
    for seed in range(100):
        count, factor = 3 + seed % 2, 12 if seed % 4 < 2 else 1 / 12
        at = np.random.default_rng(seed).permutation(table[label].size) % count
        sites = [{key: values[at == k] for key, values in table.items()} for k in range(count)]
        odd = sites.pop()
        rest = [part_of(site, settings.variables, label, time) for site in sites]
        for fault, change, words in (
            ("false alarms", {}, ""),
            ("labels", {label: 1 - odd[label]}, label),
            ("units", {column: factor * odd[column]}, f"{column} at "),
        ):
            parts = [*rest, part_of(odd | change, settings.variables, label, time)]
            found = [w for w in run_in_memory(settings, parts)[0].details.warnings if words in w]
            counts[fault] += bool(found)
            counts[f"{fault}, at one site"] += bool(found) and f"1 of {count} sites" in found[0]
    print(name, dict(counts))
    assert counts["false alarms"] <= 1 and min(counts["labels"], counts["units"]) >= 95


WARDS = ["=medical", "<b>icu</b>", "empty"]
TABLE = PATIENTS.assign(
    ward=np.array([*WARDS[:2], None], object)[np.arange(600) % 7 % 3],
    clock=1.7e9 + PATIENTS.age / 100,
    age=PATIENTS.age.where(PATIENTS.index % 11 > 0),
    sick=PATIENTS.sick.where(PATIENTS.index % 50 > 0),
).rename(columns={"marker": "@marker"})


def description(by="ward", frame=TABLE, **keys):
    columns = {"ward": {"levels": WARDS}, "sick": {"levels": [0, 1]}}
    describe = {"columns": ["age", "clock", "@marker", "ward" if by == "sick" else "sick"]}
    return scenario_of(
        frame, describe=describe | ({"by": by} if by else {}), columns=columns, **keys
    )


@pytest.mark.parametrize("by", [None, "ward"])
def test_the_pooled_table_is_that_of_pandas(by):
    result, _ = solved(description(by))
    groups = {"all": TABLE} | {f"ward={w}": TABLE[TABLE.ward == w] for w in WARDS if by}
    summary = json.loads(json.dumps(result.to_json(), allow_nan=False))["summary"]
    assert (result.status, result.exit_code, list(summary)) == ("completed", 0, list(groups))
    for name, rows in groups.items():
        for column, cell in summary[name].items():
            values = rows[column]
            assert (cell["count"], cell["missing"]) == (values.count(), values.isna().sum())
            if column == "sick":
                assert cell["levels"] == {"0": (values == 0).sum(), "1": (values == 1).sum()}
            else:
                found = np.array([cell["mean"], cell["sd"]], float)
                assert_allclose(found, [values.mean(), values.std()], rtol=1e-6)


def test_the_table_is_shown_and_stored_and_names_stay_text(tmp_path):
    result, _ = solved(description("sick"), out=tmp_path)
    assert proxring.read_run(tmp_path).summary == result.summary
    with (tmp_path / "solution.csv").open() as file:
        rows = {(r["group"], r["column"], r["level"]): r for r in csv.DictReader(file)}
    sick = TABLE[TABLE.sick == 1]
    count = (sick.ward == "=medical").sum()
    percent = 100 * count / sick.ward.count()
    assert float(rows["sick=1", "ward", "'=medical"]["percent"]) == pytest.approx(percent)
    assert float(rows["all", "'@marker", ""]["sd"]) == pytest.approx(TABLE["@marker"].std())
    page = write_report([tmp_path], None).read_text(encoding="utf-8")
    for text in (page, display.summary(result)):
        assert f"{count} ({percent:.1f})" in text and "age, missing" in text
        assert f"{sick.age.mean():.4g} ({sick.age.std():.4g})" in text
        assert f"{sick.clock.mean():.12g}" in text
    assert "<b>icu" not in page and "&lt;b&gt;icu" in page


def test_a_value_too_large_to_square_is_refused_with_its_row():
    with pytest.raises(InputError, match=r"column clock: .*up to 1e\+18"):
        solved(description(frame=TABLE.assign(clock=1e30)))


@pytest.mark.parametrize("figures", [[0, 5, 1], [0, 5, 1, 1, 1], [-1, 5, 1, 1], [0, np.nan, 1, 1]])
def test_a_table_that_does_not_fit_the_study_is_refused(figures):
    settings = scenario_of(TABLE, describe={"columns": ["age"]}).settings
    details = Details(summary=np.array(figures, "<f8").tobytes())
    packed = pack_summary(summarize(Outcome("completed", None, 0, details=details), 0.0))
    with pytest.raises(RemoteError):
        unpack_summary(packed, settings)


@pytest.mark.parametrize("schedules", [1, pytest.param(10, marks=pytest.mark.long)])
@pytest.mark.parametrize("kind", ["cox", "describe"])
def test_crashes_change_neither_figures_nor_warnings(kind, schedules):
    recovery = {"patience": 30, "checkpoint_seconds": 0}
    frame = changed(PATIENTS, "age", lambda v: 12 * v)
    problem = description(recovery=recovery)
    if kind == "cox":
        problem = scenario(frame, "cox", fit={"cluster": "n"}, recovery=recovery)
    problem = problem.resolved()
    undisturbed, crashes = SimulatedRing(problem).run()[0], 0
    assert undisturbed.details.summary or len(undisturbed.details.warnings) == 2
    for seed in range(schedules):
        ring = SimulatedRing(problem, seed, operator=seed % 2 == 0, faults=4)
        ring.fault_chance = 0.02
        for ending in ring.run().values():
            assert (ending.x, ending.details) == (undisturbed.x, undisturbed.details), seed
        crashes += ring.seen["crashes"]
    assert crashes >= schedules
