"""A solved x lies exactly on the bounds and zeros that it has reached."""

from dataclasses import replace

import numpy as np
import pytest
from consensus.partitions import Partition, Party
from consensus.problems import central, parts_of, settings_for, solve, term
from consensus.recorded import Ring
from scipy import sparse

from proxring.agents.methods.consensus.splitting import ops
from proxring.agents.methods.consensus.splitting.worker import snapping

ACCURACY = 3e-6
random = np.random.default_rng(0)
ORTHONORMAL = np.linalg.qr(random.normal(size=(20, 6)))[0]
FREE = np.array([3.0, -0.2, 0.7, -2.5, 0.1, 0.4])
# Beside it, a term of x alone has its minimum at its prox of FREE.
FIT = term("sum_squares", matrix=ORTHONORMAL, offset=ORTHONORMAL @ FREE)
nan = np.nan


@pytest.mark.parametrize(
    ("terms", "exact"),
    [
        ([term("l1", scale=0.2)] * 3, [nan, 0, nan, nan, 0, 0]),
        ([term("l1", matrix=sparse.diags_array(np.full(6, -0.6)))], [nan, 0, nan, nan, 0, 0]),
        ([term("group_l2", groups=[[0, 2], [1, 4]])], [nan, 0, nan, nan, 0, nan]),
        ([term("simplex", total=2)], [nan, 0, 0, 0, 0, 0]),
        ([term("box", lower=-0.1, upper=0.3)] * 3, [0.3, -0.1, 0.3, -0.1, nan, 0.3]),
        ([term("box", matrix=4 * np.eye(6), offset=1, upper=1)], [0.5, nan, 0.5, nan, nan, nan]),
        ([term("halfspace", on=[3], normal=[-1], bound=0.3)], [nan, nan, nan, -0.3, nan, nan]),
    ],
    ids=["lasso", "in a matrix", "groups", "simplex", "box", "rows", "halfspace"],
)
def test_zeros_and_bounds_are_exact(terms, exact):
    problem, held = (6, [*terms, FIT]), ~np.isnan(exact)
    outcome = solve(problem)
    assert outcome.status == "solved"
    assert outcome.objective == pytest.approx(central(problem)[1], rel=ACCURACY)
    assert outcome.x[held].tolist() == np.array(exact)[held].tolist()
    assert outcome.x[~held].all()


def test_a_private_variable_is_on_its_bound():
    """The first plant runs at its limit, the third stays off, and the second makes the rest."""

    def plant(price, most):
        terms = [term("linear", coefficients=price), term("box", lower=0, upper=most)]
        return Party(1, terms, {"balance": (-np.ones((1, 1)), np.array([1.0]))})

    plants = [plant(1, 0.7), plant(2, 5), plant(3, 5)]
    outcome, own = Partition(0, [("balance", 1, "==")], plants).solve()
    assert (outcome.status, outcome.objective) == ("solved", pytest.approx(5.3, rel=ACCURACY))
    assert [own[k].values["z"][0] for k in range(3)] == [0.7, pytest.approx(2.3, rel=1e-5), 0]


def test_a_value_of_the_data_is_not_named():
    """The median is one agent's number, which the totals must not give to the last digit."""
    problem = 1, [term("l1", offset=[value]) for value in (1.0, 2.1, 7.0)]
    ring = Ring(settings_for(problem), parts_of(problem))
    names = [op for op, _, _ in ring.run()[0]]
    assert not ring.totals[names.index(ops.SNAP)].any()


@pytest.mark.parametrize("private", [False, True])
@pytest.mark.parametrize("wrong", [[0.5, 0.5], [0.6, 0.2]], ids=["dearer", "infeasible"])
def test_a_move_that_would_break_the_verdict_is_undone(wrong, private, monkeypatch):
    """The least of x₀ + 2 x₁ with x₀ + x₁ ≥ 1 and x ≥ 0 is at (1, 0)."""
    monkeypatch.setattr(snapping, "exact_values", lambda _, x: np.array(wrong))
    terms = [term("linear", coefficients=[1, 2]), term("box", lower=0)]
    terms.append(term("box", matrix=np.ones((1, 2)), lower=1))
    if private:
        outcome, own = Partition(0, [], [Party(2, terms)]).solve()
    else:
        outcome = solve((2, terms), agents=1)
    assert (outcome.status, outcome.objective) == ("solved", pytest.approx(1, rel=ACCURACY))
    assert (own[0].values["z"] if private else outcome.x) == pytest.approx([1, 0], abs=1e-5)


def test_an_objective_of_zero_does_not_stand_in_the_way():
    matrix = np.random.default_rng(1).normal(size=(4, 3))
    outcome = solve((3, [term("sum_squares", matrix=matrix), term("l1")]), start=np.ones(3))
    assert (outcome.status, outcome.x.tolist()) == ("solved", [0, 0, 0])


def test_a_ring_of_format_2_is_not_asked():
    problem = 6, [FIT, term("box", lower=0)]
    requests, _, outcome = Ring(replace(settings_for(problem), protocol=2), parts_of(problem)).run()
    assert outcome.status == "solved"
    assert ops.SNAP not in [op for op, _, _ in requests]
