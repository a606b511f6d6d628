"""The sparse summed matrix: its pattern, its factor, and what takes its place."""

from dataclasses import replace

import numpy as np
import pytest
from consensus.problems import central, parts_of, settings_for, solve, term
from consensus.recorded import Ring
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.linalg import splu, spsolve

from proxring.agents.methods.base import DENSE_LIMIT
from proxring.agents.methods.consensus.splitting import factors, ops
from proxring.agents.methods.consensus.splitting.lead.sparse import SparseEquations
from proxring.agents.runtime.in_memory import run_in_memory
from proxring.protocol.errors import RemoteError

ACCURACY = 3e-6


def jumps(size):
    return sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(size - 1, size), format="csr")


def program(size, seed=0):
    """Return a sparse linear program, each agent's matrix, and the optimum by HiGHS."""
    rng = np.random.default_rng(seed)
    pieces = [
        sparse.random_array((size // 4, size), density=3 / size, rng=rng).tocsr() for _ in "abc"
    ]
    cost = rng.normal(size=size)
    terms = [term("box", matrix=piece, upper=0.5) for piece in pieces]
    terms += [term("linear", coefficients=cost), term("box", lower=-1, upper=1)]
    rows = sparse.vstack(pieces)
    return (size, terms), rows, linprog(cost, rows, np.full(rows.shape[0], 0.5), bounds=(-1, 1)).fun


def smoothing(size):
    signal = np.random.default_rng(0).normal(size=size)
    terms = [term("sum_squares", offset=signal), term("sum_squares", matrix=jumps(size))]
    answer = spsolve((sparse.eye_array(size) + jumps(size).T @ jumps(size)).tocsc(), signal)
    return (size, [*terms, term("box", lower=-50)]), answer


def recorded(problem, protocol=2, **stop):
    ring = Ring(replace(settings_for(problem, **stop), protocol=protocol), parts_of(problem))
    requests, _, outcome = ring.run()
    return [op for op, _, _ in requests], requests, outcome


def test_only_the_entries_that_some_agent_has_are_summed():
    problem, rows, optimum = program(500)
    names, requests, outcome = recorded(problem)
    assert (outcome.status, outcome.objective) == ("solved", pytest.approx(optimum, rel=ACCURACY))
    assert not {ops.MATRIX, ops.PRODUCT} & set(names)
    cells = np.frombuffer(requests[names.index(ops.ENTRIES)][2])
    assert cells.tolist() == np.flatnonzero(np.triu((rows.T @ rows).toarray(), 1)).tolist()


@pytest.mark.long
def test_a_restored_ring_repeats_every_request():
    problem = program(400)[0]
    settings = settings_for(problem, max_rounds=340, tolerance=1e-15)
    Ring(settings, parts_of(problem)).assert_repeatable(lambda: Ring(settings, parts_of(problem)))


@pytest.mark.parametrize("size", [300, DENSE_LIMIT + 100])
def test_collinear_and_unused_variables(size):
    """Only differences count, and the last variable is unused. Each one costs 2 at the least."""
    rows = sparse.hstack([jumps(size - 1), sparse.csr_array((size - 2, 1))], "csr")
    middle = np.random.default_rng(0).normal(size=size - 2)
    terms = [term("huber", matrix=rows, offset=middle + side, delta=1) for side in (-1.5, 1.5)]
    outcome = solve((size, terms), start=np.full(size, 7.0))
    assert (outcome.status, outcome.x[-1]) == ("solved", 7)
    assert outcome.objective == pytest.approx(2 * (size - 2), rel=ACCURACY)


@pytest.mark.parametrize(("shift", "bounded"), [(1e4, False), (1.7e9, False), (1.7e9, True)])
@pytest.mark.parametrize("lines", [150, DENSE_LIMIT // 2 + 1])
def test_nearly_collinear_columns_get_no_false_verdict(lines, shift, bounded):
    ticks = np.column_stack([np.arange(9.0), np.ones(9)])
    target = np.random.default_rng(0).normal(size=9) + ticks[:, 0]
    rows = sparse.block_diag([ticks + np.array([shift, 0])] * lines, "csr")
    terms = [term("sum_squares", matrix=rows, offset=np.tile(target, lines))]
    outcome = solve((2 * lines, terms + [term("box")] * bounded), agents=1, max_rounds=200)
    if outcome.status != "limit" or shift < 1e5 or (2 * lines <= DENSE_LIMIT and not bounded):
        least = lines * np.linalg.lstsq(ticks, target)[1][0] / 2
        assert (outcome.status, outcome.objective) == ("solved", pytest.approx(least, ACCURACY))


@pytest.mark.parametrize("cause", ["a full row", "too much fill", "protocol 1"])
def test_conjugate_gradients_take_what_does_not_fit(cause, monkeypatch):
    (size, terms), answer = smoothing(2 * DENSE_LIMIT + 1)
    if cause == "a full row":
        terms.append(term("box", matrix=np.ones((1, size)), upper=1e6))
    monkeypatch.setattr(factors, "_MOST_FILL", 100 if cause == "too much fill" else 1e7)
    names, _, outcome = recorded((size, terms), protocol=1 if cause == "protocol 1" else 2)
    assert ops.PRODUCT in names
    assert (ops.PATTERN in names) == (cause != "protocol 1")
    assert outcome.status == "solved"
    assert outcome.x == pytest.approx(answer, abs=1e-4)


def test_a_large_chain_takes_one_lap_a_round():
    problem, answer = smoothing(3 * DENSE_LIMIT)
    names, _, outcome = recorded(problem)
    assert len(names) - names.index(ops.STEP) <= 1.3 * outcome.rounds
    assert outcome.x == pytest.approx(answer, abs=1e-4)


@pytest.mark.parametrize(
    ("diagonal", "pivots", "multipliers"),
    [([1, 1], [1, 1], 0), ([1, 0], [1e-14, 1e-14], 1)],
    ids=["collinear columns", "tiny pivots beside a multiplier"],
)
def test_the_factor_solves_what_plain_cholesky_cannot(diagonal, pivots, multipliers):
    matrix, total = np.diag(pivots) + 1.0 - np.eye(2), np.array([0.7, 0.7])
    arrays = (np.array(given, float) for given in (diagonal, pivots, [1], [1]))
    with pytest.raises(StopIteration) as end:
        next(SparseEquations(*arrays, multipliers).solve(total, 0))
    assert matrix @ end.value.value == pytest.approx(total, rel=1e-9)


def test_the_fill_is_counted_as_the_library_finds_it():
    rows = sparse.random_array((200, 200), density=0.01, rng=0)
    matrix = (rows + rows.T + 50 * sparse.eye_array(200)).tocsc()
    factor = splu(matrix, "NATURAL", 0.0, relax=1, options={"SymmetricMode": True})
    fill, upper = factor.U.count_nonzero() - 200, sparse.triu(matrix, 1, "csr")
    assert factors._fill_is_within(upper, fill)
    assert not factors._fill_is_within(upper, fill - 1)


@pytest.mark.parametrize("seed", [0, 1])
def test_a_hessians_factor_does_not_upset_the_scales(seed):
    """The eigenvectors of a banded Hessian decay through thirty decades."""
    rng = np.random.default_rng(seed)
    band = sparse.diags_array([rng.uniform(1, 30, 60), np.full(59, 0.1)], offsets=[0, 1])
    rows = rng.normal(size=(30, 60)) * (rng.random((30, 60)) < 0.05)
    terms = [term("quadratic", hessian=(band.T @ band).toarray())]
    terms += [term("linear", coefficients=100 * rng.normal(size=60)), term("box", lower=0)]
    problem = 60, [*terms, term("box", matrix=rows, upper=rows @ rng.random(60))]
    names, requests, outcome = recorded(problem)
    spans = np.frombuffer(requests[names.index(ops.BEGIN)][2])[:60]
    assert spans.max() / spans.min() < 1e4
    assert (outcome.status, outcome.objective) == (
        "solved",
        pytest.approx(central(problem)[1], ACCURACY),
    )


def test_the_residual_on_show_is_not_small_while_a_constraint_is_missed():
    far = term("sum_squares", on=[0], offset=[1e12])
    apart = [term("box", on=[1], lower=1000), term("box", on=[1], upper=0)]
    problem = 2, [far, *apart]
    history = run_in_memory(settings_for(problem, rounds=60), parts_of(problem))[1]
    assert min(row.residual for row in history if row.residual is not None) > 0.1


@pytest.mark.parametrize(
    ("op", "values"),
    [
        (ops.PATTERN, []),
        (ops.PATTERN, [0, 9, 0]),
        (ops.PATTERN, [1, 1e9, 0]),
        (ops.PATTERN, [1, 9, 1, 0]),
        (ops.ENTRIES, [4]),
        (ops.ENTRIES, [0.5]),
    ],
)
def test_a_worker_refuses_a_malformed_request(op, values):
    problem = 2, [term("l1")]
    ring = Ring(settings_for(problem, rounds=1), parts_of(problem))
    ring.run()
    with pytest.raises(RemoteError):
        ring.workers[0].answer(op, 1, np.array(values, float))
