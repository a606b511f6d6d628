"""The method as a ring sees it: requests, limits and checkpoints."""

import numpy as np
import pytest
from consensus.corners import CORNERS
from consensus.problems import parts_of, settings_for, solve, term
from consensus.recorded import Ring

from proxring.agents.methods.base import DENSE_LIMIT
from proxring.agents.methods.consensus.splitting import ops
from proxring.agents.runtime.in_memory import run_in_memory
from proxring.protocol.errors import RemoteError

# Slow enough to adapt its weights, and then to turn its halfspaces into rows.
# The least x₀ + x₁ in this thin wedge is 2, at its tip.
SLOW = (
    2,
    [
        term("linear", coefficients=[1, 1]),
        term("halfspace", normal=[1, -1], bound=0),
        term("halfspace", normal=[-1.01, 1], bound=-0.01),
    ],
)


def ring_for(problem, **stop):
    return Ring(settings_for(problem, **stop), parts_of(problem))


@pytest.mark.parametrize("problem", [SLOW, CORNERS["a flat direction"][0]], ids=["slow", "ray"])
def test_a_restored_ring_repeats_every_request(problem):
    ring_for(problem).assert_repeatable(lambda: ring_for(problem))


def test_a_slow_run_adapts_and_every_request_keeps_to_its_limit():
    requests, _, outcome = ring_for(SLOW, max_rounds=1200).run()
    names = [op for op, _, _ in requests]
    assert (outcome.status, outcome.objective) == ("solved", pytest.approx(2, rel=3e-6))
    assert names.count(ops.SURVEY) == 2
    assert ops.REWEIGH in names
    assert names.count(ops.STEP) == outcome.rounds
    most = max(4 * SLOW[0], min(SLOW[0], DENSE_LIMIT) ** 2) + 64
    assert max(len(values) for _, _, values in requests) <= 8 * most


def test_a_quick_run_sums_no_normal_into_a_matrix():
    terms = [term("l1", offset=[1, 2, 3]), term("halfspace", normal=[1, 2, 4], bound=1)]
    requests, _, _ = ring_for((3, terms), rounds=700).run()
    assert {values for op, _, values in requests if op == ops.MATRIX} == {b""}


@pytest.mark.parametrize("name", ["a constant that cancels", "balls apart", "a free slope"])
@pytest.mark.parametrize("rounds", [1, pytest.param(1500, marks=pytest.mark.long)])
def test_exactly_the_rounds_asked_for(name, rounds):
    outcome = solve(CORNERS[name][0], agents=1, rounds=rounds)
    assert (outcome.status, outcome.rounds) == ("completed", rounds)
    assert np.isfinite(outcome.x).all()


def test_rounds_past_the_answer_keep_it():
    problem, _, _, optimum = CORNERS["an exact penalty"]
    assert solve(problem, agents=1, rounds=2000).objective == pytest.approx(optimum, rel=1e-6)


@pytest.mark.parametrize(("stop", "rounds"), [({"max_rounds": 7}, 7), ({"seconds": 1e-9}, 1)])
def test_a_limit_reports_the_figures_at_its_x(stop, rounds):
    problem = 2, [term("l1", offset=[5, 6]), term("ball", radius=1), term("box", lower=2)]
    outcome, history = run_in_memory(settings_for(problem, **stop), parts_of(problem))
    x = outcome.x
    distances = [max(np.linalg.norm(x) - 1, 0), np.linalg.norm(np.minimum(x - 2, 0))]
    assert (outcome.status, outcome.rounds) == ("limit", rounds)
    assert outcome.objective == pytest.approx(np.abs(x - [5, 6]).sum())
    assert outcome.violation == pytest.approx(np.linalg.norm(distances))
    assert history[-1][:2] == (rounds, outcome.objective)


def test_the_tolerance_sets_the_accuracy():
    problem, _, _, optimum = CORNERS["l1 from afar"]
    loose, tight = (solve(problem, tolerance=tolerance) for tolerance in (1e-2, 1e-11))
    assert loose.rounds < tight.rounds
    assert loose.objective == pytest.approx(optimum, rel=1e-2)
    assert tight.objective == pytest.approx(optimum, rel=1e-10)


@pytest.mark.parametrize(
    ("op", "values"),
    [
        ("relay", [0, 0]),
        (ops.STEP, [0, 0]),
        (ops.STEP, [0, 0, 0, 1, 1, 0, 0, 0]),
        (ops.MATRIX, [1, 0]),
        (ops.MATRIX, [2]),
        (ops.MATRIX, [0.5]),
        (ops.WHITEN, [1, 0, 0]),
        (ops.BEGIN, [1, 0, 0, 0, 1, 1]),
    ],
)
def test_a_worker_refuses_a_malformed_request(op, values):
    ring = ring_for((2, [term("l1")]), rounds=1)
    with pytest.raises(RemoteError):
        ring.workers[0].answer(op, 1, np.array(values, float))
    ring.run()
    with pytest.raises(RemoteError):
        ring.workers[0].answer(op, 1, np.array(values, float))
