"""steps = "auto": a metric and step sizes from the data."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from simulation import quick

import proxring
from proxring import Agent, terms
from proxring.agents.errors import InputError
from proxring.agents.local.part import Part
from proxring.agents.methods.catalog import make_worker
from proxring.agents.methods.paper.conditions import PAPER_METHODS, step_warnings
from proxring.agents.methods.paper.metric import metric_root
from proxring.agents.settings import Schedule, Settings

# The least absolute deviations of Brownlee's data, by linear programming.
STACKLOSS = 42.08116

random = np.random.default_rng(0)
COLUMNS = np.array([1, 1e3, 1e-3])
MATRICES = (random.normal(size=(3, 8, 3)) + 3) * COLUMNS
TARGETS = MATRICES @ (np.array([1, 2, 3]) / COLUMNS) + random.normal(size=(3, 8))


def regression(loss=terms.sum_squares, constraints=(), **method):
    agents = [
        Agent(f"site-{i}", [loss(matrix=MATRICES[i], offset=TARGETS[i])], constraints if i else [])
        for i in range(3)
    ]
    return proxring.problem(3, agents, method={"name": "km", "steps": "auto"} | method)


def optimum(loss, limits=lambda w: []):
    w = cp.Variable(3)
    r = MATRICES.reshape(-1, 3) / COLUMNS @ w - TARGETS.ravel()
    return cp.Problem(cp.Minimize(loss(r)), limits(w)).solve(cp.CLARABEL)


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_stackloss_settles_at_its_optimum(method):
    result = proxring.solve(proxring.load("stackloss"), method=method, in_process=True)
    assert (result.status, result.objective) == ("settled", pytest.approx(STACKLOSS, rel=1e-5))
    chosen = result.steps
    assert chosen["metric"] == "data"
    assert len(chosen["stages"]) == len(chosen["scales"]) > 5
    last = Settings("", 1, method, Schedule(*chosen["gamma"]), Schedule(*chosen["alpha"]))
    assert step_warnings(last) == []


@pytest.mark.parametrize("method", quick(PAPER_METHODS, "km"))
def test_a_ring_gives_the_same_x_with_or_without_an_operator(method):
    ring = proxring.solve(regression(name=method), rounds=60)
    alone = proxring.solve(regression(name=method), rounds=60, in_process=True, operator=False)
    assert (ring.x.tolist(), ring.steps) == (alone.x.tolist(), alone.steps)


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_unscaled_least_squares(method):
    result = proxring.solve(regression(name=method), rounds=600, in_process=True)
    assert result.objective == pytest.approx(optimum(cp.sum_squares) / 2, rel=1e-3)


@pytest.mark.parametrize(
    "limit",
    [terms.box(on=[1], upper=1e-3), terms.mapping(lambda x: np.minimum(x, 1e-3), on=[1])],
    ids=["a set", "a mapping"],
)
def test_a_constraint_holds_in_the_new_metric(limit):
    result = proxring.solve(regression(terms.l1, [limit]), max_rounds=3000, in_process=True)
    best = optimum(cp.norm1, lambda w: [w[1] <= 1])
    assert (result.status, result.objective) == ("settled", pytest.approx(best, rel=1e-4))
    assert result.steps["metric"] == "data"


def test_settled_is_not_claimed_while_short_steps_still_gain():
    """These steps change F by less than the tolerance in a round, and by more over a stage."""
    short, options = {"scale": 3e-5, "power": 0.01}, {"max_rounds": 300, "in_process": True}
    chosen = proxring.solve(regression(terms.l1, gamma=short), **options)
    changes = np.abs(np.diff([row.objective for row in chosen.history])) / 25
    assert changes.max() < 1e-6 * chosen.objective
    assert chosen.status == "limit"
    assert "gamma" not in chosen.steps


def test_a_limit_suggests_it():
    stackloss, options = proxring.load("stackloss"), {"max_rounds": 30, "in_process": True}
    assert (
        "--steps auto" in proxring.solve(stackloss, method="km", steps="paper", **options).message
    )
    assert "--steps auto" not in proxring.solve(stackloss, method="km", **options).message


def test_the_root_whitens_and_keeps_plain_variables():
    rows = MATRICES.reshape(-1, 3)
    total = (rows.T @ rows)[np.triu_indices(3)]
    white = rows @ np.linalg.inv(metric_root(total, np.zeros(3, bool)))
    np.testing.assert_allclose(white.T @ white, np.eye(3), atol=1e-9)
    root = metric_root(total, np.array([False, True, False]))
    white = rows @ np.linalg.inv(root)
    assert root[1].tolist() == [0, 1, 0]
    np.testing.assert_allclose(white.T @ white / (white[:, 0] @ white[:, 0]), np.eye(3), atol=1e-9)


def test_the_first_protocol_refuses_it():
    with pytest.raises(InputError, match="format 2"):
        make_worker(replace(regression().settings, protocol=1), Part(3))


def test_short_steps_do_not_freeze_a_slow_drift():
    """Two agents pull x off a line. Along it the iterates move only as fast as γ."""
    result = proxring.solve(
        proxring.load("bilevel"), method="km", steps="auto", max_rounds=1500, in_process=True
    )
    assert result.objective == pytest.approx(8, rel=5e-3)
    assert result.status == "limit" or result.objective == pytest.approx(8, rel=2e-6)
