"""The inner solver's shortcuts against its general method and CVXPY, on degenerate rows too."""

import cvxpy as cp
import numpy as np
import pytest
from consensus.problems import build, term
from terms.operators import assert_matches

from proxring.agents.local import inner_solver
from proxring.agents.local.inner_solver import InnerSolver

RNG = np.random.default_rng(0)
# Small whole numbers give ties, and the last rows repeat the first.
A = np.tile(RNG.integers(-2, 3, (8, 4)) * [1.0, 1, 10, 100], (2, 1))[:11]
B, SIGNS = np.resize(RNG.integers(-2, 3, 8), 11), np.resize([1, -1, 1], 11)
LOWER = np.where(B > 0, -np.inf, -1.0)
PROBLEMS = {
    "l1": [term("l1", matrix=A, offset=B, weights=np.arange(11) % 3)],
    "quantile": [term("quantile", matrix=A, offset=B, tau=0.9)],
    "hinge and l1": [term("hinge", matrix=A, labels=SIGNS), term("l1", on=[3, 1])],
    "box": [term("box", matrix=A, lower=LOWER, upper=np.where(B == 2, np.inf, 1))],
    "equations": [term("box", matrix=A[:3], lower=[1, 0, -1], upper=[1, 2, -1])],
    "huber": [term("huber", matrix=A / 50, offset=B, delta=1)],
    "logistic": [term("logistic", matrix=A / 50, labels=SIGNS), term("sum_squares", on=[0])],
}


def solver(name):
    return InnerSolver([build(4, spec) for spec in PROBLEMS[name]])


@pytest.mark.parametrize("gamma", [1e-3, 1.0])
@pytest.mark.parametrize("name", PROBLEMS)
def test_a_moving_point_gets_the_general_answer_mostly_without_it(name, gamma, monkeypatch):
    quick, general, calls = solver(name), solver(name), []
    general._shortcut = None
    rng = np.random.default_rng(1)
    path = rng.normal(size=4) + 0.05 * rng.normal(size=(20, 4)).cumsum(axis=0)
    expected = [general.solve(x, gamma) for x in path]
    newton = inner_solver.newton
    monkeypatch.setattr(inner_solver, "newton", lambda *given: calls.append(1) or newton(*given))
    np.testing.assert_allclose([quick.solve(x, gamma) for x in path], expected, atol=1e-10)
    assert len(calls) <= 2


def test_the_active_set_agrees_with_cvxpy():
    x = np.array([3.0, -1, 0.5, 0.1])
    y = solver("l1").solve(x, 0.3)
    assert_matches(y, x, lambda y: (np.arange(11) % 3) @ cp.abs(A @ y - B), 0.3)
