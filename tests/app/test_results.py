"""What a run finds beside x, on its way to the Result, the summary, the record and the report."""

import csv
import json
import stat
from html import escape

import numpy as np
import pytest
from problems import market_problem
from processes import command_here

import proxring
from proxring import Agent, display, terms
from proxring.agents.methods.base import Details, Figures, Outcome, Unmet
from proxring.agents.runtime.summary import Ending, summarize
from proxring.agents.settings import Column, Privacy, Settings
from proxring.coordinator.records.files import write_run
from proxring.coordinator.records.result import make_result
from proxring.report.output import write_report

NAMES = ("intercept", "<b>age</b>", "dose")


def ended(x, details, status="solved", **settings):
    summary = summarize(Outcome(status, np.array(x, dtype=float), 3, 1.0, 0.0, details), 0.5)
    public = Settings("trial", NAMES, "consensus", **settings)
    return make_result(public, ("a", "b", "c"), Ending(summary, None, []))


def page_of(folder):
    return write_report([folder], None).read_text(encoding="utf-8")


def table_of(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


@pytest.mark.parametrize("family", ["sum_squares", "logistic"])
def test_intervals_and_p_values_are_those_of_statsmodels(family, tmp_path):
    from statsmodels.discrete.discrete_model import Logit
    from statsmodels.regression.linear_model import OLS

    random = np.random.default_rng(0)
    rows = np.column_stack([np.ones(14), random.normal(size=(14, 2))])
    response = rows @ [0.2, 1, 0] + random.normal(size=14)
    is_linear = family == "sum_squares"
    fit = OLS(response, rows).fit() if is_linear else Logit(response > 0, rows).fit(disp=False)
    details = Details(
        covariance=fit.cov_params().tobytes(),
        rows=14,
        degrees_of_freedom=11.0 if is_linear else None,
        family=family,
    )
    columns = {"ward": Column(levels=("icu", "other")), "dose": Column(bounds=(0.0, 2.0))}
    write_run(tmp_path, ended(fit.params, details, inference=True, columns=columns))

    result = proxring.read_run(tmp_path)
    assert (result.rows, result.family, result.columns) == (14, family, columns)
    expected = np.column_stack([fit.bse, fit.conf_int(), fit.pvalues])
    printed = result.to_json()
    in_json = np.column_stack([printed[k] for k in ("standard_errors", "intervals", "p_values")])
    keys = ("standard_error", "lower", "upper", "p_value")
    in_csv = [[float(row[key]) for key in keys] for row in table_of(tmp_path / "solution.csv")]
    np.testing.assert_allclose([in_json, in_csv], [expected, expected], rtol=1e-10)
    page = page_of(tmp_path)
    for text in (page, display.summary(result)):
        assert all(f"{value:.5g}" in text for value in expected[:, :3].ravel())
        assert all(f"{value:.3g}" in text for value in fit.pvalues)
        assert ("11 degrees of freedom" if is_linear else "normal distribution") in text
    assert (page.count("<circle"), "<b>age" in page) == (3, False)


def test_an_undetermined_variable_has_a_warning_and_no_interval(tmp_path):
    covariance = np.full((3, 3), np.nan)
    covariance[0, 0] = 4.0
    details = Details(undetermined=(1, 2), covariance=covariance.tobytes())
    write_run(tmp_path, ended([1, 2, 3], details, inference=True))
    result = proxring.read_run(tmp_path)
    printed = json.loads(json.dumps(result.to_json(), allow_nan=False))
    assert printed["undetermined"] == ["<b>age</b>", "dose"]
    assert printed["standard_errors"] == [2.0, None, None]
    assert printed["intervals"][0] == pytest.approx([1 - 2 * 1.959964, 1 + 2 * 1.959964])
    assert [row["p_value"] for row in table_of(tmp_path / "solution.csv")][1:] == ["", ""]
    (warning,) = result.warnings
    page = page_of(tmp_path)
    assert "<b>age</b>, dose" in warning
    assert (escape(warning) in page, page.count("<circle"), "nan" in display.summary(result)) == (
        True,
        1,
        False,
    )


def test_inference_that_would_be_invalid_is_null_with_its_reason():
    result = ended([1, 2, 3], Details(explanation="There is a penalty."), inference=True)
    assert result.message.endswith("tolerance. There is a penalty.")
    assert [result.to_json()[key] for key in ("standard_errors", "covariance")] == [None, None]


def test_a_private_estimate_states_what_it_spent(tmp_path):
    details = Details(epsilon=0.5, delta=1e-6)
    write_run(tmp_path, ended([1, 2, 3], details, "estimated", privacy=Privacy(0.5, 1e-6)))
    result = proxring.read_run(tmp_path)
    assert (result.exit_code, result.to_json()["epsilon"], result.delta) == (0, 0.5, 1e-6)
    assert "epsilon 0.5, delta 1e-06" in display.summary(result)
    assert "<dt>Privacy ε</dt><dd>0.5</dd>" in page_of(tmp_path)


@pytest.mark.parametrize("in_process", [True, pytest.param(False, marks=pytest.mark.long)])
def test_private_values_reach_their_owners_and_no_shared_file(in_process, tmp_path):
    scenario, outputs, price = market_problem()
    result = proxring.solve(scenario, in_process=in_process, out=tmp_path, tolerance=1e-9)
    printed = result.to_json()
    assert (result.status, printed["x"], printed["variables"]) == ("solved", [], [])
    assert printed["prices"] == {"balance": [pytest.approx(price, rel=1e-6)]}
    assert printed["private"] == {
        name: {"output": pytest.approx(output, rel=1e-6)} for name, output in outputs.items()
    }
    assert "gas: output" in display.summary(result)

    page = page_of(tmp_path)
    assert "No variable is shared" in page
    assert "<h2>Prices</h2>" in page
    stored = proxring.read_run(tmp_path)
    assert (stored.private, stored.multipliers) == (None, None)
    assert stored.to_json() == result.public_json()
    digits = [f"{own['output']:.12f}"[:6] for own in result.private.values()]
    for path in filter(lambda path: path.is_file(), tmp_path.iterdir()):
        text = path.read_text(encoding="utf-8")
        assert "output" not in text
        assert not any(number in text for number in digits if path.suffix != ".html")
    files = sorted(tmp_path.glob("parties/*/private.json"))
    assert [stat.S_IMODE(file.stat().st_mode) for file in files] == [0o600] * len(outputs)
    owned = [json.loads(file.read_text()) for file in files]
    assert {own["agent"]: own["values"] for own in owned} == result.private


@pytest.mark.parametrize("in_process", [True, False])
def test_an_agents_warning_is_shown_with_its_name_and_not_recorded(in_process, tmp_path):
    (tmp_path / "rows.csv").write_text("dose,ill\n1,1\n2,1\n")
    controls = terms.logistic(data=tmp_path / "rows.csv", target="ill")
    agents = [Agent("ridge", [terms.sum_squares()]), Agent("clinic", [controls])]
    scenario = proxring.problem(["dose"], [*agents, Agent("idle")])
    with pytest.warns(UserWarning, match=r"^clinic: .*rows\.csv") as caught:
        proxring.solve(scenario, in_process=in_process, out=tmp_path / "out")
    (warning,) = caught
    assert (str(warning.message).count("clinic:"), "warning:" in str(warning.message)) == (1, False)
    assert "rows.csv" not in (tmp_path / "out/result.json").read_text()


def test_a_record_and_its_report_say_which_step_sizes_ran(tmp_path):
    flags = ["stackloss", "--method", "km", "--max-rounds", 30, "--in-process", "--json", "--out"]
    paper = json.loads(command_here("run", *flags, tmp_path / "paper", "--steps", "paper").stdout)
    auto = json.loads(command_here("run", *flags, tmp_path / "auto", "--steps", "auto").stdout)
    assert ("--steps auto" in paper["message"], "--steps auto" in auto["message"]) == (True, False)
    assert "steps" not in paper
    assert proxring.read_run(tmp_path / "auto").steps == auto["steps"] != {}
    method = proxring.read_run(tmp_path / "paper").settings["method"]
    assert (method["gamma"], method["alpha"]["scale"]) == ({"scale": 1e-3, "power": 1 / 8}, 0.5)
    assert "method.gamma.scale</bdi></th><td><bdi>0.001<" in page_of(tmp_path / "paper")
    last = table_of(tmp_path / "paper/history.csv")[-1]
    # Thirty steps, and a measurement at rounds 0, 25 and 30.
    assert (last["round"], last["laps"]) == ("30", "33")


@pytest.mark.parametrize("in_process", [True, pytest.param(False, marks=pytest.mark.long)])
def test_a_step_and_step_sizes_from_python(in_process, tmp_path):
    def proximal_point(agent, x, n):
        return agent.prox(x, agent.gamma(n))

    agents = [Agent("a", [terms.sum_squares(offset=[6])]), Agent("b"), Agent("c")]
    scenario = proxring.problem(1, agents, method={"gamma": lambda n: n + 1})
    result = proxring.solve(
        scenario, method=proximal_point, rounds=2, in_process=in_process, out=tmp_path
    )
    # x ↦ (x + 6γ) / (1 + γ), from 0 with γ = 1 and then 2.
    assert (result.method, result.x.tolist()) == ("python", [pytest.approx(5)])
    assert "<lambda>(n)" in proxring.read_run(tmp_path).settings["method"]["gamma"]


@pytest.mark.parametrize(
    ("figures", "line"),
    [
        (Figures(7, 2.0, 1e-8, dual_residual=1e-3, gap=0.5), "objective 2  residual 0.5"),
        (Figures(7, None, 1e-8, 1000.0, None, 0.9), "residual 0.9  violation 1e+03"),
    ],
)
def test_the_progress_line_hides_no_large_residual_behind_a_small_one(figures, line):
    assert display.progress_line(7, figures) == f"round 7  {line}"


UNMET = (Unmet("duality_gap", 0.0123, 1e-6), Unmet("<i>violation", None, 1e-6))


def test_unmet_tests_reach_the_json_the_terminal_and_the_page(tmp_path):
    write_run(tmp_path, ended([1, 2, 3], Details(unmet=UNMET), "limit"))
    result = proxring.read_run(tmp_path)
    assert result.to_json()["unmet"] == [
        {"name": "duality_gap", "value": 0.0123, "allowed": 1e-6},
        {"name": "<i>violation", "value": None, "allowed": 1e-6},
    ]
    page = page_of(tmp_path)
    for text in (page, display.summary(result)):
        assert "duality_gap" in text and "0.0123" in text
    assert "<i>violation" not in page
    assert "unmet" not in ended([1, 2, 3], Details()).to_json()


def test_protocol_2_sends_only_the_details_that_it_has():
    details = Details(rows=4, unmet=UNMET, aic=1.0, has_offset=False)
    outcome = Outcome("limit", None, 3, details=details)
    assert summarize(outcome, 0.5, protocol=2).details == Details(rows=4)
    assert summarize(outcome, 0.5, protocol=3).details == details
