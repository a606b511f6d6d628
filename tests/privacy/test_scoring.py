"""Scores against closed forms, and what a view may hold."""

import numpy as np
import pytest

import proxring
from proxring.privacy import Reconstruction, audit, record
from proxring.privacy.recording.setup import prepare
from proxring.privacy.scoring.scores import is_beyond_luck
from proxring.privacy.scoring.secrets import secrets_of


@pytest.fixture(scope="module")
def secrets():
    objective = [{"type": "l1", "weights": [2.0, 3.0], "offset": [1.0, -1.0]}]
    plane = [{"type": "halfspace", "normal": [3.0, 4.0], "bound": 7.0}]
    agents = [proxring.Agent("a", objective, plane), proxring.Agent("b", [{"type": "l1"}])]
    victim, other = prepare(proxring.problem(2, agents), "a", "km", None).parts
    return secrets_of(victim, [other], np.zeros(2), "km")


@pytest.mark.parametrize(
    ("secret", "guess", "errors"),
    [
        ("weights", [2.2, np.nan], [0.1, np.nan]),
        ("offsets", [1.0, 1.0], [0, 2]),
        ("limits", [14.0], [1]),
        ("normals", [[1.0, 0.0], [-6.0, -8.0]], [0]),
        ("normals", [[-4.0, 3.0]], [2**0.5]),
        ("subgradient", [[0.0, 0.0], [-2.0, 3.3]], [0, 0.1]),
        # At a kink every slope in [−2, 2] is right.
        ("subgradient", [[1.0, 0.0], [0.5, 3.0]], [0, 0]),
        ("subgradient", [[1.0, 0.0], [3.0, 3.0]], [0.5, 0]),
    ],
)
def test_errors(secrets, secret, guess, errors):
    np.testing.assert_allclose(secrets[secret].errors(np.array(guess)), errors, atol=1e-9)


@pytest.mark.parametrize(
    ("hits", "blind_hits", "leak"), [(3, 0, False), (15, 0, True), (99, 99, False)]
)
def test_luck_and_a_good_blind_guess_are_no_leak(hits, blind_hits, leak):
    errors, blind = (np.where(np.arange(100) < n, 0.005, 1.0) for n in (hits, blind_hits))
    assert is_beyond_luck(errors, blind, 0.0) is leak


@pytest.mark.parametrize(
    ("errors", "leak"),
    [([5e-3, 1], False), ([1e-6, 1], True), ([5e-3, 5e-3], True), ([5e-3], True)],
)
def test_one_of_two_numbers_counts_only_if_it_is_very_close(errors, leak):
    assert is_beyond_luck(np.array(errors), np.ones(len(errors)), 0.0) is leak


def test_a_view_holds_the_observers_own_parts_and_links_only(small):
    run = record(small, "agent-3", method="km", rounds=3)
    view = run.view("agent-2", "operator")
    assert set(view.parts) == set(view.tapes) == {1}
    assert set(view.links) == {0, 1}
    np.testing.assert_array_equal(view.x, run.result.x)
    assert [step.among for step in run.view("agent-2", "agent-4").steps] == [(2,)] * 3
    # The operator's tape is complete: it ends with the answer.
    assert any(run.result.x.tobytes() in frame for frame in run.view("operator").frames)
    assert not any(run.result.x.tobytes() in frame for frame in run.network.frames)
    with pytest.raises(proxring.InputError, match="its own observer"):
        run.view("agent-3")


def test_an_agent_cannot_pass_for_the_operator():
    agents = [proxring.Agent(name, [{"type": "l1"}]) for name in ("a", "b", "operator")]
    with pytest.raises(proxring.InputError, match="another name"):
        record(proxring.problem(2, agents), "a")


@pytest.mark.long
def test_a_faulty_reconstruction_is_named(small):
    with pytest.raises(proxring.InputError, match="weights"):
        audit(small, "agent-3", reconstructions=[Reconstruction("wieghts", "mine", lambda _: None)])
    short = Reconstruction("weights", "mine", lambda _: [1.0])
    with pytest.raises(proxring.InputError, match=r"'mine'.*shape \(1,\).*\(20,\)"):
        audit(small, "agent-3", rounds=1, dishonest=False, reconstructions=[short])
