"""Dense rows and densely tied couplings, which no sparse summed matrix can hold."""

from types import SimpleNamespace

import numpy as np
import pytest
from consensus.partitions import Partition, Party
from consensus.problems import parts_of, settings_for, term
from consensus.recorded import Ring
from scipy import sparse
from scipy.optimize import linprog

from proxring.agents.methods.base import DENSE_LIMIT
from proxring.agents.methods.consensus.splitting import ops
from proxring.agents.methods.consensus.splitting.lead import matrix
from proxring.agents.runtime.in_memory import AgentError

ACCURACY = 3e-6
SIZE = DENSE_LIMIT + 100


def run(problem, **stop):
    requests, _, outcome = Ring(settings_for(problem, **stop), parts_of(problem)).run()
    assert outcome.status == "solved"
    return [op for op, _, _ in requests], outcome


def nearest_point(count, form=np.asarray):
    """Return the problem of the point nearest to a goal on `count` dense planes, and that point."""
    rng = np.random.default_rng(0)
    rows, goal, levels = rng.normal(size=(count, SIZE)), rng.normal(size=SIZE), np.arange(count)
    terms = [term("sum_squares", offset=goal)]
    terms.append(term("box", matrix=form(rows), offset=np.ones(count), lower=levels, upper=levels))
    return (SIZE, terms), goal - np.linalg.lstsq(rows, rows @ goal - 1 - levels)[0]


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_a_few_dense_rows_stay_with_their_agent(form):
    problem, answer = nearest_point(3, form)
    names, outcome = run(problem)
    assert not {ops.PRODUCT, ops.LONG_PRODUCT, ops.ENTRIES} & set(names)
    assert outcome.x == pytest.approx(answer, abs=1e-4)


def test_more_are_summed_at_one_lap_a_round():
    problem, answer = nearest_point(12)
    names, outcome = run(problem)
    assert ops.LONG_PRODUCT in names
    assert ops.PRODUCT not in names
    assert outcome.x == pytest.approx(answer, abs=1e-4)


@pytest.mark.parametrize("count", [30, 40, 45])
def test_the_sum_of_long_rows_is_recovered_to_rounding(count):
    """With only as many probes as rows, two more digits are lost."""
    rows = np.random.default_rng(1).normal(size=(count, 200))
    total, unknowns = rows.T @ rows, ops.Unknowns(200, 0, False)
    lead = SimpleNamespace(unknowns=unknowns, progress=SimpleNamespace(round=0))
    laps = matrix._sum_with_long_rows(lead, np.empty(0))
    next(laps)
    probes = laps.send(np.append(count, total.diagonal())).values.reshape(200, -1)
    laps.send(np.ravel(total @ probes))
    with pytest.raises(StopIteration) as end:
        laps.send(np.ones(200))
    found = end.value.value.long_rows
    assert np.abs(found.T @ found - total).max() < 3e-12


def test_a_dense_row_of_a_function_beside_a_singular_sparse_matrix():
    """Only the dense row fixes the common level of x: the answer is a ramp with the mean 5."""
    jumps = sparse.diags_array([-1.0, 1.0], offsets=[0, 1], shape=(SIZE - 1, SIZE), format="csr")
    terms = [term("sum_squares", matrix=jumps, offset=np.full(SIZE - 1, end)) for end in (0, 0.02)]
    terms.append(term("l1", matrix=np.full((1, SIZE), 1 / SIZE), offset=[5]))
    names, outcome = run((SIZE, terms))
    assert ops.PRODUCT not in names
    assert outcome.x == pytest.approx(5 + 0.01 * (np.arange(SIZE) - (SIZE - 1) / 2), abs=1e-4)


@pytest.mark.long
def test_too_many_for_one_request_get_conjugate_gradients(monkeypatch):
    monkeypatch.setattr(ops, "MOST_PRODUCTS", 12 * SIZE)
    problem, answer = nearest_point(12)
    names, outcome = run(problem)
    assert ops.PRODUCT in names
    assert outcome.x == pytest.approx(answer, abs=1e-4)


def test_the_multipliers_of_dense_and_sparse_rows_keep_their_places():
    """½‖x − 1‖² with x₀ ≤ −2 and 2 Σ x ≤ 0: the others are 2 / (N − 1), and pay 1 less that."""
    rows = sparse.vstack([sparse.eye_array(1, SIZE), np.full((1, SIZE), 2.0)], "csr")
    terms = [term("sum_squares", offset=np.ones(SIZE)), term("box", matrix=rows, upper=[-2, 0])]
    own = Partition(SIZE, [], [Party(0, terms)]).solve()[1][0]
    price = 1 - 2 / (SIZE - 1)
    assert own.multipliers["constraints[0]"] == pytest.approx([3 - price, price / 2], rel=1e-4)


def knapsack():
    rng = np.random.default_rng(0)
    cost, rows = rng.normal(size=SIZE), rng.random((2, SIZE)) * 10.0 ** rng.uniform(-2, 2, SIZE)
    terms = [term("linear", coefficients=cost), term("box", lower=0, upper=1)]
    best = linprog(cost, rows, [20, 20], bounds=(0, 1)).fun
    return (SIZE, [*terms, term("box", matrix=rows, upper=20)]), best


@pytest.mark.long
def test_a_slow_run_has_its_dense_rows_summed_after_all():
    problem, best = knapsack()
    names, outcome = run(problem, max_rounds=5000)
    assert names[: names.index(ops.LONG_PRODUCT)].count(ops.STEP) >= 600
    assert outcome.objective == pytest.approx(best, rel=ACCURACY)


@pytest.mark.long
def test_a_restored_ring_repeats_every_request():
    problem = nearest_point(12)[0]

    def ring():
        return Ring(settings_for(problem), parts_of(problem), every=7)

    ring().assert_repeatable(ring)


def chained_plants(periods=110):
    """Each plant's ramps tie all periods together, and a shared variable raises its cost."""
    rng = np.random.default_rng(0)
    ramps = np.column_stack([np.ones(periods - 1), np.diff(np.eye(periods), axis=0)])
    supply = np.column_stack([np.ones(periods), -np.eye(periods)])
    terms = [term("sum_squares", matrix=ramps), term("box", lower=-1)]
    parties = [
        Party(periods, [*terms, term("sum_squares", scale=slope)], {"balance": (supply, load)})
        for slope, load in zip((1, 2, 5), rng.normal(size=(3, periods)), strict=True)
    ]
    return Partition(1, [("balance", periods, "<=")], parties)


def test_closely_tied_couplings_are_summed_in_bands(monkeypatch):
    problem = chained_plants()
    sparsely = problem.solve()[0]
    monkeypatch.setattr(ops, "MOST_CELLS", 2000)

    def ring():
        return Ring(problem.settings(), problem.parts(), every=7)

    requests, _, outcome = ring().run()
    _, optimum, prices = problem.central()
    assert [op for op, _, _ in requests].count(ops.ENTRIES) > 3
    assert (outcome.status, outcome.rounds) == ("solved", sparsely.rounds)
    assert outcome.objective == pytest.approx(optimum, rel=ACCURACY)
    assert outcome.details.prices["balance"] == pytest.approx(prices["balance"], abs=1e-4)
    ring().assert_repeatable(ring)


def test_past_the_limit_the_refusal_names_a_remedy(monkeypatch):
    monkeypatch.setattr(ops, "MOST_CELLS", 2000)
    monkeypatch.setattr(matrix, "MOST_DENSE", 100)
    with pytest.raises(AgentError) as caught:
        chained_plants().solve()
    assert "the limit is 100. Plan fewer or longer periods" in str(caught.value.__cause__)
