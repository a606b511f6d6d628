"""The inner solver's guards, each on a case that needs it."""

from types import SimpleNamespace

import numpy as np
import pytest

from proxring.agents.local.inner_solver import InnerSolver
from proxring.agents.local.multipliers import Lagrangian
from proxring.agents.local.subproblem import Composite, Subproblem
from proxring.agents.terms.custom import UserFunction
from proxring.agents.terms.functions import L1
from proxring.agents.terms.sets import Box
from proxring.agents.terms.term import Affine, Term
from proxring.protocol.errors import LocalError

OWN_L1 = SimpleNamespace(value=lambda r: np.abs(r).sum(), prox=lambda r, t: r - np.clip(r, -t, t))


def test_parallel_rows_that_exclude_each_other_give_no_point():
    """x₀ + 2 x₁ ≤ 1 and ≥ 2. As independent rows they would meet 1e16 away."""
    box = Box(2, lower=[-np.inf, 6], upper=[1, np.inf])
    solver = InnerSolver([Term(box, Affine(2, matrix=np.array([[1.0, 2], [3, 6]])))])
    with pytest.raises(LocalError, match="empty"):
        solver.project(np.array([3.0, 4]))


def test_differences_see_a_users_kink_at_any_penalty():
    """On a kink the envelope with the step t has the curvature 1 / t."""
    y, u = np.array([0.0, 1]), np.array([0.5, 1])
    problem = Subproblem(Composite([Term(UserFunction(OWN_L1, 2), Affine(2))]), y + u, 1.0)
    lagrangian = Lagrangian(problem, y, u, 1e15)
    (curvature,) = lagrangian.derivatives(y + lagrangian.steps * u)[1]
    assert lagrangian.steps * curvature(np.ones(2)) == pytest.approx([1, 0], abs=1e-6)


def test_a_users_kinks_still_narrow_enough_for_columns_of_unlike_sizes():
    rng = np.random.default_rng(0)
    affine = Affine(3, matrix=rng.normal(size=(8, 3)) * [1, 1e2, 1e4], offset=rng.normal(size=8))
    x = rng.normal(size=3)
    own, built_in = (InnerSolver([Term(f, affine)]) for f in (UserFunction(OWN_L1, 8), L1(8)))
    assert own.solve(x, 1.0) == pytest.approx(built_in.solve(x, 1.0), abs=1e-7)
