"""Rows from published results: found without a policy, and not under the default one."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from policy.clinics import fit, least_squares, patients, write
from processes import command_here

import proxring
from proxring.agents.errors import InputError
from proxring.privacy import assert_leak, assert_no_leak, audit
from proxring.privacy.attacks.published import Published, added_row, isolated_rows
from proxring.privacy.text import render

B = patients(2)
ONE, TWO = "reader of the result", "reader of two results"
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def published(folder, public, table=B):
    result = proxring.solve(write(folder, public, table, policy=None), in_process=True)
    return Published.of(json.loads(json.dumps(result.public_json())), result.family)


@pytest.mark.parametrize(
    "isolating", ["I(patient == 2017)", "I(patient > 2016) + I(patient > 2017)"]
)
def test_the_result_gives_the_row_that_a_design_isolates_and_no_other(tmp_path, isolating):
    (row,) = isolated_rows(published(tmp_path, fit(f"stay ~ age + crp + {isolating}")))
    expected = B.loc[17, ["age", "crp", "stay"]].astype(float)
    np.testing.assert_allclose(row[[1, 2, -1]] / row[0], expected, rtol=1e-7)


def test_an_ordinary_design_gives_the_reader_no_guess(tmp_path):
    assert not isolated_rows(published(tmp_path, fit())).size


@pytest.mark.parametrize(
    ("target", "loss", "tolerance"),
    [("stay", "sum_squares", 1e-7), ("died", "logistic", 1e-2), ("visits", "poisson", 1e-2)],
)
def test_two_results_give_the_row_between_them(tmp_path, target, loss, tolerance):
    public = fit(f"{target} ~ age + crp", loss)
    row = added_row(published(tmp_path, public, B[:-1]), published(tmp_path, public))
    expected = B.loc[119, ["age", "crp", "stay"]].astype(float).to_numpy()
    known = slice(3 if loss == "sum_squares" else 2)
    np.testing.assert_allclose((row[1:] / row[0])[known], expected[known], rtol=tolerance)


def listen(path, **options):
    return audit(path, "b", dishonest=False, membership_runs=0, **options)


@pytest.mark.long
def test_the_audit_finds_both_in_a_scenario_of_proxring_0_2_and_draws_them(tmp_path):
    public, part = least_squares(["intercept", "age", "crp", "patient=2017"])
    levels = pd.concat([patients(seed) for seed in (1, 2, 3)]).patient.astype(str).tolist()
    public = f'name = "<b>stay</b>"\n{public}patient = {{ levels = {levels} }}\n'
    path = write(tmp_path, public, policy=None, part=part)
    options = "--victim", "b", "--honest", "--membership-runs", 0, "--fail-on-leak"
    done = command_here("audit", path, *options, "--json", "--out", tmp_path / "audit")
    leaks = {
        f["observer"] for f in json.loads(done.stdout)["findings"] if "recovered" in f["status"]
    }
    assert (done.exit_code, leaks >= {ONE, TWO}) == (1, True)
    page = (tmp_path / "audit/audit.html").read_text()
    assert "<svg" in page
    assert "&lt;b&gt;stay" in page
    assert "<b>" not in page
    assert page.count("gets a row of its table") == 2
    with pytest.raises(InputError, match="policy"):
        listen(write(tmp_path, public, part=part))


@pytest.mark.long
def test_the_default_policy_stops_the_second_run(tmp_path):
    public = fit("died ~ age + crp + ward", "logistic")
    found = listen(write(tmp_path, public, policy=None), against="reader-of-two-results")
    assert_leak(found, TWO, "rows")
    assert found.has_leak
    assert found.finding(ONE, "rows").status == "tried and failed"
    found = listen(write(tmp_path, public))
    assert_no_leak(found)
    assert any(map(str.isdigit, re.search("blind guess.*", render(found))[0]))
    assert "refused the second run (min_count)" in found.finding(TWO, "rows").how
    assert not list(tmp_path.glob("*earlier-rows*"))
