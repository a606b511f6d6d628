"""The Newton stage as a ring sees it: rounds, laps, limits, fallback and checkpoints."""

import numpy as np
import pytest
import statsmodels.api as sm
from consensus.problems import central, parts_of, term
from consensus.zoo import split
from fits.fitting import Ring, design, fit, logistic, poisson, predictor
from numpy.testing import assert_allclose

from proxring.agents.methods.base import DENSE_LIMIT
from proxring.agents.methods.consensus.newton import descent, ops
from proxring.agents.methods.consensus.newton.basis import Basis
from proxring.agents.settings import Stop
from proxring.protocol.errors import RemoteError

RNG = np.random.default_rng(1)
A = design(RNG, 150, 5)
SCORE = predictor(RNG, A)
EVENTS = 1.0 * (RNG.logistic(size=150) < 2 * SCORE)
LOGISTIC = logistic(A, EVENTS)
SQUARES = 5, split("sum_squares", A, offset=SCORE + RNG.normal(size=150))
SEPARATED = logistic(A, SCORE > 0)
BEST = sm.Logit(EVENTS, A).fit(disp=False, tol=1e-12)


def assert_quick(ring, outcome, rounds):
    assert outcome.status == "solved"
    assert outcome.rounds <= rounds and len(ring.ops) <= 25
    assert "step" not in ring.ops


@pytest.mark.parametrize("decades", [0, 12, 40])
def test_least_squares_in_any_units(decades):
    units, target = np.logspace(-decades, decades, 5), 10.0**-decades * (SCORE + EVENTS)
    ring = Ring((5, split("sum_squares", A * units, offset=target)), inference=True)
    outcome = ring.run()
    assert_quick(ring, outcome, 4)
    assert_allclose(outcome.x * units, np.linalg.lstsq(A, target)[0], rtol=1e-9)


@pytest.mark.parametrize("spread", [0.1, 3, 20])
@pytest.mark.parametrize("shift", [0, -4])
def test_logistic_from_rare_events_to_nearly_separated(spread, shift):
    rng = np.random.default_rng(2)
    matrix = design(rng, 600, 8)
    events = 1.0 * (rng.logistic(size=600) < predictor(rng, matrix, spread) + shift)
    ring = Ring(logistic(matrix, events), inference=True)
    outcome = ring.run()
    assert_quick(ring, outcome, 15)
    assert_allclose(outcome.x, sm.Logit(events, matrix).fit(disp=False).params, rtol=1e-7)


@pytest.mark.parametrize(("rate", "exposure"), [(1, 1), (1e6, 1), (1e-6, 1e7), (0.05, 1)])
def test_poisson_with_rates_far_from_one(rate, exposure):
    counts = np.random.default_rng(3).poisson(rate * exposure * np.exp(SCORE))
    ring = Ring(poisson(A, counts, exposure=exposure))
    outcome = ring.run()
    assert_quick(ring, outcome, 15)
    model = sm.GLM(counts, A, sm.families.Poisson(), exposure=np.full(150, exposure))
    assert_allclose(outcome.x, model.fit(tol=1e-10).params, rtol=1e-7)


@pytest.mark.parametrize("start", [1.0, -1e9])
def test_a_start_where_the_likelihood_is_flat(start):
    ring = Ring(LOGISTIC, start=np.full(5, start))
    outcome = ring.run()
    assert_quick(ring, outcome, 15)
    assert_allclose(outcome.x, BEST.params, rtol=1e-8)


def test_a_start_at_the_answer_takes_one_round():
    assert fit(LOGISTIC, start=BEST.params).rounds == 1


def test_every_smooth_function_together():
    root = RNG.normal(size=(2, 3))
    others = [
        term("quadratic", on=[4, 0, 2], hessian=root.T @ root, offset=[1, 2, 3]),
        term("linear", coefficients=np.arange(5.0), constant=4),
        term("sum_squares", on=[3, 1], weights=[1, 2]),
    ]
    ring = Ring(problem := (5, [*LOGISTIC[1], *others]))
    outcome = ring.run()
    assert_quick(ring, outcome, 15)
    assert outcome.objective == pytest.approx(central(problem)[1], rel=1e-8)


def test_a_sparse_matrix():
    from scipy.sparse import csr_array

    terms = [spec | {"matrix": csr_array(spec["matrix"])} for spec in LOGISTIC[1]]
    assert_allclose(fit((5, terms)).x, BEST.params, rtol=1e-8)


@pytest.mark.parametrize("problem", [LOGISTIC, SEPARATED], ids=["overlapping", "separated"])
@pytest.mark.parametrize("rounds", [1, 3, 30])
def test_exactly_the_rounds_asked_for(problem, rounds):
    ring = Ring(problem, stop=Stop(rounds=rounds))
    outcome = ring.run()
    assert (outcome.status, outcome.rounds) == ("completed", rounds)
    recorded = [row.round for row in ring.history.rows]
    assert recorded == sorted(set(recorded)) and recorded[-1] == rounds
    assert outcome.objective == pytest.approx(sum(p.value(outcome.x) for p in parts_of(problem)))
    if rounds == 30 and problem is LOGISTIC:
        assert_allclose(outcome.x, BEST.params, rtol=1e-8)


@pytest.mark.parametrize(("stop", "rounds"), [(Stop(max_rounds=2), 2), (Stop(seconds=1e-9), 1)])
def test_a_limit_reports_the_objective_at_its_x(stop, rounds):
    outcome = fit(LOGISTIC, stop=stop)
    assert (outcome.status, outcome.rounds) == ("limit", rounds)
    assert outcome.objective == pytest.approx(-BEST.model.loglike(outcome.x))


def test_a_run_of_fixed_length_resumes_under_a_tolerance():
    fixed, ring = Ring(LOGISTIC, stop=Stop(rounds=12)), Ring(LOGISTIC)
    fixed.run(saving=True)
    ring.restore(fixed.saves[max(fixed.saves)])
    outcome = ring.run()
    assert (outcome.status, outcome.rounds) == ("solved", 12)


@pytest.fixture
def impatient(monkeypatch):
    monkeypatch.setattr(descent, "_MOST_ROUNDS", 2)


def test_the_splitting_takes_over_and_the_rounds_go_on(impatient):
    ring = Ring(LOGISTIC)
    outcome = ring.run()
    assert (outcome.status, outcome.rounds) == ("solved", 2 + ring.ops.count("step"))
    assert outcome.objective == pytest.approx(-BEST.llf, rel=1e-6)
    assert ring.history.rows[-1].round == outcome.rounds
    assert fit(LOGISTIC, stop=Stop(max_rounds=7)).rounds == 7


def assert_resumes(problem, **settings):
    used = Ring(problem, **settings)
    outcome = used.run(saving=True)
    requests, saves = used.requests, used.saves
    laps = sorted(saves)
    assert len(laps) > 1
    for count, lap in enumerate([*laps[:7], laps[-1]]):
        ring = used if count % 2 else Ring(problem, **settings)
        ring.restore(saves[lap])
        again = ring.run()
        assert ring.requests == requests[lap:]
        assert (again.status, again.objective) == (outcome.status, outcome.objective)
        assert again.details == outcome.details
    most = max(4 * problem[0], min(problem[0], DENSE_LIMIT) ** 2) + 64
    assert max(len(values) for _, _, values in requests) <= 8 * most


@pytest.mark.parametrize(
    "problem",
    [
        LOGISTIC,
        SQUARES,
        SEPARATED,
        poisson(A, np.round(1e4 * np.exp(SCORE))),
        (5, [*SEPARATED[1], term("ball", on=[0], radius=1e9), term("box", on=[1], lower=-np.inf)]),
        (5, [*logistic(A, np.ones(150))[1], term("box", on=[1], lower=1)]),
        (5, [*LOGISTIC[1], term("box", lower=-1e4)]),
    ],
    ids=["logistic", "squares", "separated", "poisson", "bounded", "relaxed", "inactive"],
)
def test_a_restored_ring_repeats_every_request(problem):
    assert_resumes(problem, inference=True, stop=Stop(max_rounds=25))


def test_a_restored_ring_repeats_the_change_to_the_splitting(impatient):
    assert_resumes(LOGISTIC, stop=Stop(max_rounds=9))


def test_protocol_1_runs_the_splitting_alone_and_its_checkpoints_resume():
    old = Ring(SQUARES, protocol=1)
    outcome = old.run(saving=True)
    assert outcome.status == "solved" and ops.SCREEN not in old.ops
    with pytest.raises(RemoteError):
        old.workers[0].answer(ops.SCREEN, 0, np.empty(0))
    new = Ring(SQUARES)
    new.restore(old.saves[sorted(old.saves)[5]])
    assert new.run().x.tolist() == outcome.x.tolist()


def test_many_variables_and_huber_are_left_to_the_splitting():
    size = ops.MOST_VARIABLES + 1
    many = size, [term("sum_squares", offset=np.arange(size))]
    for problem in many, (5, split("huber", A, offset=SCORE, delta=1)):
        ring = Ring(problem, stop=Stop(max_rounds=2))
        ring.run()
        assert "step" in ring.ops and ops.NEWTON not in ring.ops


@pytest.mark.parametrize(
    ("op", "values"),
    [
        (ops.SCREEN, [1]),
        (ops.COLUMNS, [3]),
        (ops.COLUMNS, []),
        (ops.DESIGN, [1, 2, 1]),
        (ops.DESIGN, [2, 1, 0, 1, 1]),
        (ops.DESIGN, [1, 0.5, 1]),
        (ops.DESIGN, [1, 0, 0]),
        (ops.DESIGN, [1e300]),
        (ops.NEWTON, [0, 0, 1]),
        (ops.NEWTON, [0, 0, 0, 1, 0, 1]),
        (ops.TRIAL, [0, 0, 1, 1, 1, *range(25)]),
        (ops.BARRIER, [0, 1, 0, 1]),
        (ops.PROBE, [0, 0, 1]),
        (ops.MOVED_ROWS, [0]),
        (ops.ADMIT, [0]),
    ],
)
def test_a_worker_refuses_a_malformed_request(op, values):
    ring = Ring((2, [term("sum_squares", offset=[1, 2])]))
    for _ in range(2):
        with pytest.raises(RemoteError):
            ring.workers[0].answer(op, 1, np.array(values, float))
        ring.run()


def test_a_checkpoint_of_proxring_0_2_calls_a_damped_step_cautious():
    basis = Basis(np.arange(2), np.ones(2))
    state = descent.Descent(np.zeros(2), 1.0, basis, basis, [], True, False).state()
    state["cautious"] = state.pop("damped")
    assert descent.Descent.restored(state).damped is True
