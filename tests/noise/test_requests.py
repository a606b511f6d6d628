"""What a worker refuses: problems that it cannot protect, and a first agent that wants more."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from noise.rings import LOSSES, Asker, holders, parts_of, problem, table

from proxring.agents.errors import InputError
from proxring.agents.methods.catalog import make_worker
from proxring.agents.methods.noisy import noise, ops
from proxring.agents.methods.noisy.worker import Worker
from proxring.agents.runtime.in_memory import run_in_memory
from proxring.agents.settings import Privacy, Stop
from proxring.protocol.errors import RemoteError
from proxring.protocol.sums import partners

METRIC, X = np.eye(3), np.zeros(3)


@pytest.fixture(scope="module")
def scenario():
    return problem(holders(2))


@pytest.mark.parametrize("op", ["relay", "measure", "survey", "step", "matrix", "model:measure"])
def test_no_other_op_is_answered(scenario, op):
    with pytest.raises(RemoteError):
        Asker(scenario).worker.answer(op, 1, X)


@pytest.mark.parametrize("portions", [0, -5, 0.5, 1001, 1e30])
def test_a_release_must_spend_whole_portions_that_are_there(scenario, portions):
    with pytest.raises(RemoteError):
        Asker(scenario).ask(ops.COUNT, 1, portions)


@pytest.mark.parametrize("round", [-1, 0, 3])
def test_rounds_come_in_turn(scenario, round):
    asker = Asker(scenario)
    asker.ask(ops.COUNT, 1, 1)
    with pytest.raises(RemoteError, match="out of turn"):
        asker.ask(ops.COUNT, round, 1)


def test_answers_cannot_be_added_to_those_of_other_runs_or_of_less_noise(scenario):
    asker = Asker(scenario)
    asker.privacy = Privacy(50, 1e-6)
    with pytest.raises(RemoteError, match="another epsilon"):
        asker.ask(ops.COUNT, 1, 1)
    asker = Asker(scenario)
    for tickets in (Asker(scenario).tickets, asker.tickets[::-1]):
        asker.tickets = tickets
        with pytest.raises(RemoteError, match="another run"):
            asker.ask(ops.COUNT, 1, 1)


@pytest.mark.parametrize("restarted", [False, True])
def test_a_recovery_repeats_old_answers_and_opens_no_new_ones(scenario, tmp_path, restarted):
    asker = Asker(scenario, tmp_path)
    first_state = asker.worker.state()
    given = asker.ask(ops.GRADIENT, 1, 600, METRIC, X)
    asker = Asker(scenario, tmp_path) if restarted else asker
    asker.worker.restore(first_state)
    np.testing.assert_array_equal(asker.ask(ops.GRADIENT, 1, 600, METRIC, X), given)
    for other in ((ops.GRADIENT, 1, 600, METRIC, X + 1), (ops.COUNT, 1, 600)):
        with pytest.raises(RemoteError, match="has been answered"):
            asker.ask(*other)
    with pytest.raises(RemoteError, match="more than"):
        asker.ask(ops.COUNT, 2, 401)
    asker.ask(ops.COUNT, 2, 400)
    # An answer that has been summed with one partner's noise is never summed with another's.
    asker.tickets[0] += 1
    with pytest.raises(RemoteError, match="has been answered"):
        asker.ask(ops.COUNT, 2, 400)


def test_a_damaged_record_of_answers_is_not_taken_for_an_empty_one(scenario, tmp_path):
    Asker(scenario, tmp_path).ask(ops.COUNT, 1, 1000)
    (tmp_path / "answers").write_bytes((tmp_path / "answers").read_bytes()[:-1])
    with pytest.raises(InputError, match="damaged"):
        Asker(scenario, tmp_path)


def test_only_the_noisy_answers_depend_on_the_rows(monkeypatch):
    """With those held fixed, a run on other tables is the same in every bit."""
    answer, logs = Worker.answer, []

    def logged(worker, op, round, values):
        result = answer(worker, op, round, values)
        logs[-1].append((op, round, values.tobytes(), result.tobytes()))
        return result

    monkeypatch.setattr(Worker, "answer", logged)
    monkeypatch.setattr("secrets.randbits", lambda bits: 7)
    monkeypatch.setattr(noise, "add_noise", lambda exact, scale: np.full(exact.size, 10**6))
    outcomes = []
    for rows in (3, 200):
        logs.append([])
        scenario = problem(holders(2, rows, "weights", constraints=[{"type": "box", "lower": 0}]))
        outcomes.append(run_in_memory(scenario.settings, parts_of(scenario))[0])
    assert logs[0] == logs[1] and any(op.startswith(ops.ON_MODEL) for op, *_ in logs[0])
    assert outcomes[0].details == outcomes[1].details
    assert (outcomes[0].objective, outcomes[0].violation, outcomes[0].details.rows) == (None,) * 3


class Ridge:
    def value(self, r):
        return r @ r / 2

    def prox(self, r, step):
        return r / (1 + step)


DATA = table(5)
UNCOVERED = [
    ({"objective": [{"type": "sum_squares", "matrix": np.ones((4, 3))}]}, "give `data`"),
    ({"objective": [{"type": "logistic", "labels": [1, 0, 1]}]}, "give `data`"),
    ({"objective": [{"type": "linf", "data": DATA, "target": "level"}]}, "rows of linf"),
    ({"objective": [{"type": "python", "object": Ridge()}]}, "python function"),
    ({"constraints": [{"type": "python", "object": np.abs}]}, "python mapping"),
    ({"constraints": [{"type": "box", "data": DATA, "upper": 1}]}, "constraint over a table"),
    ({"bound": {"type": "ball", "data": DATA, "radius": 1}}, "constraint over a table"),
    (
        {"constraints": [{"type": "closest", "sets": [{"type": "box", "data": DATA, "upper": 1}]}]},
        "constraint over a table",
    ),
    ({"objective": [{"type": "l1", "data": DATA | {"z": DATA["age"]}, "target": "z"}]}, "bounds"),
    ({"objective": [LOSSES["l1"] | {"data": DATA, "weights": [1, 2, 3, 4, 5]}]}, "weights"),
]


@pytest.mark.parametrize(("keys", "cause"), UNCOVERED)
def test_terms_that_cannot_be_protected_are_refused(keys, cause):
    with pytest.raises(InputError, match=cause):
        Asker(problem([keys]))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"privacy": None}, "privacy"),
        ({"method": "consensus"}, "noisy"),
        ({"protocol": 1}, "format 2"),
        ({"inference": True}, "inference"),
        ({"private_variables": True}, "private variables"),
        ({"stop": Stop(rounds=5)}, "rounds"),
        ({"variables": 501}, "500 variables"),
    ],
)
def test_settings_that_cannot_be_protected_are_refused(scenario, change, cause):
    with pytest.raises(InputError, match=cause):
        make_worker(replace(scenario.settings, **change), parts_of(scenario)[0])


def test_noise_is_shared_only_where_no_coalition_can_hold_all_masks_of_an_agent(scenario):
    def seat(honest, agents):
        settings = replace(scenario.settings, privacy=Privacy(1, 1e-6, honest))
        make_worker(settings, parts_of(scenario)[0]).take_seat(0, agents, None)

    exposed = 40 - len(partners(0, 40))
    for allowed in ((2, 17), (1, 40), (exposed + 1, 40)):
        seat(*allowed)
    for refused in ((2, 18), (exposed, 40), (3, 2)):
        with pytest.raises(InputError, match="honest must"):
            seat(*refused)


def test_without_opendp_the_error_names_the_extra(scenario, monkeypatch):
    monkeypatch.setitem(sys.modules, "opendp.combinators", None)
    noise._opendp.cache_clear()
    with pytest.raises(InputError, match=r"proxring\[privacy\]"):
        Asker(problem(holders(1), epsilon=1.2345))
