"""The private method under attack, beside controls in which one defence is taken away."""

import numpy as np
import pytest
from scipy.stats import norm

import proxring
from proxring.agents.methods.noisy import noise, rows, worker
from proxring.privacy import assert_leak, assert_no_leak, audit
from proxring.privacy.membership import noisy
from proxring.privacy.membership.inference import infer_membership
from proxring.privacy.membership.planting import with_planted_row
from proxring.privacy.recording.setup import prepare
from proxring.privacy.text import render


def write_scenario(folder, loss="logistic", honest=1, budget=""):
    random = np.random.default_rng(0)
    text = f"""
        variables = ["intercept", "u", "v", "w"]
        privacy = {{ epsilon = 1, delta = 1e-6, honest = {honest} }}
        [columns]
        u = {{ bounds = [0, 10] }}
        v = {{ bounds = [0, 10] }}
        w = {{ bounds = [0, 10] }}
    """
    text += "" if loss == "logistic" else "y = { bounds = [0, 10] }\n"
    for name in "abc":
        table = random.uniform(1, 9, (15, 4))
        if loss == "logistic":
            table[:, 3] = table[:, 3] > 5
        np.savetxt(folder / f"{name}.csv", table, delimiter=",", header="u,v,w,y", comments="")
        text += f"""
            [[agents]]
            name = "{name}"
            objective = [{{ type = "{loss}", data = "{name}.csv", target = "y" }}]
            {budget}
        """
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml"


@pytest.fixture
def setup(tmp_path):
    return prepare(write_scenario(tmp_path), "b", None, None)


def cheating_game(setup):
    x = np.zeros(4)
    a, b, c = setup.parts
    return noisy.CheatingGame(
        setup.public.settings, [a, b, c], [a, with_planted_row(b, x), c], 1, x
    )


@pytest.mark.parametrize(("honest", "places"), [(1, [1]), (3, [1, 2])])
def test_the_cheater_meets_exactly_the_promised_noise(tmp_path, honest, places):
    """Its test is that of a Gaussian mechanism with μ = √(2ρ), for which ε(δ) has a closed form."""
    setup = prepare(write_scenario(tmp_path, honest=honest), "b", None, None)
    assert noisy.relied_on(setup.public.settings, 3, 1) == places
    game = cheating_game(setup)
    scores = [game.score(False) for _ in range(100)]
    # A full clip makes the score's spread 1000 / μ; 100 runs know a spread to within 7%.
    mu = 1000 / np.std(scores)
    assert mu == pytest.approx(np.sqrt(2 * noise.rho_for(1.0, 1e-6)), rel=0.4)
    mu = np.sqrt(2 * noise.rho_for(1.0, 1e-6))
    assert norm.cdf(mu / 2 - 1 / mu) - np.e * norm.cdf(-mu / 2 - 1 / mu) <= 1e-6


def cut_the_noise(monkeypatch):
    scale = noise.noise_scale
    monkeypatch.setattr(noise, "noise_scale", lambda *arguments: scale(*arguments) / 10)


def stop_clipping(monkeypatch):
    monkeypatch.setattr(rows, "clip_shares", lambda d, factors, _: np.trunc(d * factors[:, None]))


def reset_the_ledger_at_a_checkpoint(monkeypatch):
    monkeypatch.setattr(worker.Worker, "restore", lambda self, state: self._answers.given.clear())


def use_the_same_noise_twice(monkeypatch):
    """Only one recovery is forgiven, so nothing but the repeated noise gives the row away."""
    add_noise, drawn, again = noise.add_noise, [], []

    def repeated(exact, scale):
        drawn.append(again.pop() if again else add_noise(0 * exact, scale))
        return exact + drawn[-1]

    def restore(self, state):
        if not hasattr(self, "forgave"):
            self.forgave = True
            self._answers.given.clear()
            again.append(drawn[-1])

    monkeypatch.setattr(noise, "add_noise", repeated)
    monkeypatch.setattr(worker.Worker, "restore", restore)


@pytest.mark.parametrize(
    ("control", "runs"),
    [
        (stop_clipping, 25),
        (use_the_same_noise_twice, 25),
        pytest.param(cut_the_noise, 200, marks=pytest.mark.long),
        pytest.param(reset_the_ledger_at_a_checkpoint, 40, marks=pytest.mark.long),
    ],
)
def test_without_one_defence_the_bound_passes_the_promise(setup, monkeypatch, control, runs):
    control(monkeypatch)
    # Listening is slow, and is not what finds these.
    monkeypatch.setattr(noisy.ListeningGame, "score", lambda self, planted: 0.0)
    measured = infer_membership(setup, None, runs=runs)
    assert measured.epsilon_lower_bound > measured.epsilon == 1
    assert measured.breaks_promise


def test_a_ledger_that_is_lost_at_a_restart_gives_the_cheater_more_answers(setup, monkeypatch):
    assert cheating_game(setup)._tricks == []
    read = worker.Answers._read

    def forgetful(self):
        if content := read(self):
            content.given = []
        return content

    monkeypatch.setattr(worker.Answers, "_read", forgetful)
    assert cheating_game(setup)._tricks == ["restart"]


@pytest.mark.long
def test_with_little_noise_listening_is_enough(setup, monkeypatch):
    scale = noise.noise_scale
    monkeypatch.setattr(noise, "noise_scale", lambda *arguments: scale(*arguments) / 100)
    assert infer_membership(setup, None, dishonest=False, runs=25).breaks_promise


@pytest.mark.long
@pytest.mark.filterwarnings("ignore:There are few rows")
def test_the_audit_finds_no_leak_and_spends_no_budget(tmp_path):
    path = write_scenario(tmp_path, budget="budget = { epsilon = 1, delta = 1e-6 }")
    before = sorted(tmp_path.iterdir())
    found = audit(path, "b", against="all other agents", membership_runs=25)
    assert_no_leak(found)
    assert found.finding("all other agents", "rows", "chosen").status == "tried and failed"
    assert [test.members for test in found.membership.tests] == [("a", "c")] * 2
    assert found.to_json()["membership"]["epsilon_lower_bound"] < 1
    assert "the promise is ε = 1, δ = 1e-06" in " ".join(render(found).split())
    assert not any("cannot read" in line for line in found.not_examined)
    assert sorted(tmp_path.iterdir()) == before
    # The budget is whole, and is enough for just this one run.
    assert proxring.solve(proxring.load(path), in_process=True).status == "estimated"


@pytest.mark.long
@pytest.mark.parametrize("loss", ["logistic", "l1"])
def test_without_noise_the_cheating_first_agent_reads_rows(tmp_path, weaken, loss):
    weaken("no-noise")
    found = audit(write_scenario(tmp_path, loss), "b", membership_runs=0)
    assert_leak(found, "predecessor", "rows")
