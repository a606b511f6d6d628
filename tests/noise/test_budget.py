"""An agent's budget and its ledger."""

import json
import re
import shutil
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import pytest
from noise.rings import Asker, holders, problem

import proxring
from proxring.agents.errors import InputError
from proxring.agents.methods.noisy import ledger, ops
from proxring.protocol.errors import LocalError

# Of ε = 1 at δ = 1e-6; see test_accounting.py.
RHO = 0.024356


@pytest.fixture
def path(tmp_path):
    return tmp_path / "ledger.json"


def limited(path, limit=1, **privacy):
    budget = {"epsilon": limit, "delta": 1e-6, "ledger": str(path)}
    return problem([*holders(1), *holders(1, budget=budget)], **privacy)


def spent(path):
    return sum(run["rho"] for run in json.loads(path.read_text())["runs"].values())


def test_a_run_is_charged_before_its_first_answer_leaves_and_only_once(path, tmp_path):
    asker = Asker(limited(path), tmp_path / "state")
    assert not path.exists()
    asker.ask(ops.COUNT, 1, 250)
    assert spent(path) == pytest.approx(RHO, rel=1e-4)
    asker = Asker(limited(path), tmp_path / "state")
    asker.ask(ops.COUNT, 1, 250)
    asker.ask(ops.COUNT, 2, 750)
    assert spent(path) == pytest.approx(RHO, rel=1e-4)
    with pytest.raises(InputError, match="nothing is left"):
        Asker(limited(path), tmp_path / "fresh")


def test_the_refusal_names_the_largest_run_that_is_left(path):
    # ε = 1.5 is ρ = 0.0523, which holds two runs.
    for _ in range(2):
        assert proxring.solve(limited(path, 1.5, epsilon=1), in_process=True).status == "estimated"
    with pytest.raises(InputError, match="would overspend") as refusal:
        proxring.solve(limited(path, 1.5), in_process=True)
    left = float(re.search(r"allows epsilon = (\S+)", str(refusal.value))[1])
    with pytest.raises(InputError, match="would overspend"):
        Asker(limited(path, 1.5, epsilon=left * 1.01))
    Asker(limited(path, 1.5, epsilon=left)).ask(ops.COUNT, 1, 1000)


def test_a_ring_without_privacy_or_with_more_trust_is_refused(path):
    budget = {"epsilon": 3, "delta": 1e-5, "ledger": str(path)}
    agent = proxring.Agent("a", [{"type": "sum_squares"}], budget=budget)
    with pytest.raises(InputError, match="privacy"):
        proxring.solve(proxring.problem(2, [agent]), in_process=True)
    with pytest.raises(InputError, match="honest = 1 at most"):
        Asker(limited(path, honest=2))


def test_no_answer_leaves_while_its_charge_cannot_be_written(path, tmp_path, monkeypatch):
    def full_disk(*_):
        raise OSError("no space left")

    with monkeypatch.context() as patch:
        patch.setattr(ledger, "write_atomically", full_disk)
        for _ in range(2):
            with pytest.raises(OSError, match="no space"):
                Asker(limited(path), tmp_path / "state").ask(ops.COUNT, 1, 500)
    Asker(limited(path), tmp_path / "state").ask(ops.COUNT, 1, 500)
    assert spent(path) == pytest.approx(RHO, rel=1e-4)


def test_state_restored_from_a_backup_gives_no_fresh_noise(path, tmp_path):
    asker = Asker(limited(path), tmp_path / "state")
    asker.ask(ops.COUNT, 1, 100)
    shutil.copytree(tmp_path / "state", tmp_path / "backup")
    asker.ask(ops.COUNT, 2, 900)
    for portions in (100, 900):
        shutil.copytree(tmp_path / "backup", tmp_path / str(portions))
        with pytest.raises(LocalError, match="ledger"):
            Asker(limited(path), tmp_path / str(portions)).ask(ops.COUNT, 2, portions)


def test_runs_at_the_same_time_cannot_overspend_together(path):
    def spend(asker):
        try:
            return asker.ask(ops.COUNT, 1, 1000).size
        except LocalError:
            return 0

    askers = [Asker(limited(path, 1.5)) for _ in range(8)]
    with ThreadPoolExecutor(8) as pool:
        assert sum(pool.map(spend, askers)) == 2
    assert spent(path) == pytest.approx(2 * RHO, rel=1e-4)


@pytest.mark.parametrize("text", ["", "{}", '{"format": 2, "runs": {}}'])
def test_a_ledger_that_cannot_be_read_is_not_taken_for_an_empty_one(path, text):
    path.write_text(text)
    with pytest.raises(InputError, match="cannot be read"):
        Asker(limited(path))
    assert path.read_text() == text


def test_a_ledger_that_cannot_be_written_is_found_before_the_run(tmp_path):
    with pytest.raises(InputError, match="folder"):
        Asker(limited(tmp_path / "absent" / "ledger.json"))


@pytest.mark.parametrize("budget", [True, False])
def test_a_run_cannot_go_on_under_another_epsilon(path, tmp_path, budget):
    scenario = partial(limited, path) if budget else partial(problem, holders(2))
    Asker(scenario(), tmp_path / "state").ask(ops.COUNT, 1, 900)
    with pytest.raises(InputError, match="began under epsilon = 1,"):
        Asker(scenario(epsilon=0.1), tmp_path / "state").ask(ops.COUNT, 2, 1)
    assert not budget or spent(path) == pytest.approx(RHO, rel=1e-4)


def test_of_four_runs_at_once_on_a_budget_for_two_two_finish_and_two_spend_nothing(path):
    askers = [Asker(limited(path, 1.5)) for _ in range(4)]
    for asker in askers[:2]:
        asker.ask(ops.COUNT, 1, 20)
    for asker in askers[2:]:
        with pytest.raises(LocalError, match="another run"):
            asker.ask(ops.COUNT, 1, 20)
    for asker in askers[:2]:
        asker.ask(ops.COUNT, 2, 980)
    assert spent(path) == pytest.approx(2 * RHO, rel=1e-4)


def test_an_agent_knows_the_epsilon_of_its_answers():
    asker = Asker(problem(holders(2)))
    assert asker.worker.spent() == 0
    asker.ask(ops.COUNT, 1, 250)
    # A quarter of ρ is twice the noise, and ε is nearly inverse to that.
    assert asker.worker.spent() == pytest.approx(0.5, rel=0.05)
    asker.ask(ops.COUNT, 2, 750)
    assert asker.worker.spent() == 1


def test_the_ledger_and_answers_of_proxring_0_2_open_and_never_fall(path, tmp_path):
    """They hold a whole run and a quarter of one, both at ε = 1, under a budget of ε = 1.5."""
    stored = Path(__file__).parents[1] / "stored" / "ledger-0.2"
    shutil.copy(stored / "ledger.json", path)
    state = shutil.copytree(stored / "state", tmp_path / "state")
    before = json.loads(path.read_text())["runs"]
    assert spent(path) == pytest.approx(1.25 * RHO, rel=1e-4)
    with pytest.raises(InputError, match="would overspend"):
        Asker(limited(path, 1.5))
    with pytest.raises(InputError, match="began under epsilon = 1,"):
        Asker(limited(path, 1.5, epsilon=0.1), state)
    asker = Asker(limited(path, 1.5), state)
    assert asker.ask(ops.COUNT, 1, 250).tolist() == json.loads((stored / "count.json").read_text())
    asker.ask(ops.COUNT, 2, 1)
    assert spent(path) == pytest.approx(2 * RHO, rel=1e-4)
    after = json.loads(path.read_text())["runs"]
    assert sum(after[ticket] == run for ticket, run in before.items()) == 1
