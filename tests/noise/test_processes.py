"""Private runs on real processes that crash, resume and start anew."""

import json

import pytest
from processes import proxring_command

import proxring

# Of ε = 1 at δ = 1e-6; see test_accounting.py.
RHO = 0.024356


@pytest.fixture
def election(tmp_path):
    """The example, where the last agent allows one run."""
    assert proxring_command("init", "election", tmp_path / "election").returncode == 0
    path = tmp_path / "election/scenario.toml"
    path.write_text(path.read_text() + "budget = { epsilon = 1, delta = 1e-6, honest = 4 }\n")
    return path


def ledger_of(election):
    return json.loads(election.with_name("pollster-d.ledger.json").read_text())["runs"]


def assert_paid_once(election, result):
    assert (result.status, result.epsilon, result.delta) == ("estimated", 1, 1e-6), result.message
    (run,) = ledger_of(election).values()
    assert (run["rho"], run["answers"]) == (pytest.approx(RHO, rel=1e-4), result.rounds)


@pytest.mark.long
def test_crashes_end_with_an_answer_that_is_paid_for_once(election):
    result = proxring.solve(election, crash=["pollster-d@5", "pollster-a@12"])
    assert_paid_once(election, result)
    assert len(result.recoveries) >= 2
    before = ledger_of(election)
    refused = proxring_command("run", election)
    assert refused.returncode == 2 and "nothing is left" in refused.stderr
    assert ledger_of(election) == before


@pytest.mark.long
def test_a_failed_run_resumes_within_its_budget_and_a_new_one_does_not_fit(election, tmp_path):
    election.write_text(election.read_text() + "\n[recovery]\nrestarts = 0\n")
    out = tmp_path / "run"
    assert proxring.solve(election, out=out, crash=["pollster-b@9"]).status == "failed"
    (run,) = ledger_of(election).values()
    # The run's whole ρ was reserved at its first answer.
    assert (run["rho"], run["answers"] <= 10) == (pytest.approx(RHO, rel=1e-4), True)
    with pytest.raises(proxring.InputError, match="nothing is left"):
        proxring.solve(election)
    assert_paid_once(election, proxring.solve(election, out=out, resume=True))


@pytest.mark.long
def test_a_crash_is_survived_with_penalties_and_without_a_budget(election):
    text = election.read_text().rpartition("budget")[0]
    election.write_text(text + 'constraints = [{ type = "box", on = ["party"], upper = 0.2 }]\n')
    result = proxring.solve(election, crash=["pollster-a@3", "pollster-d@6"])
    assert result.status == "estimated" and len(result.recoveries) >= 2, result.message
    assert result.x[result.variables.index("party")] == pytest.approx(0.2, abs=1e-4)


@pytest.mark.long
@pytest.mark.parametrize("command", [["check"], ["verify"]])
def test_commands_that_only_look_spend_nothing(election, command):
    done = proxring_command(*command, election)
    assert done.returncode == 0, done.stdout + done.stderr
    assert not list(election.parent.glob("*ledger*"))
