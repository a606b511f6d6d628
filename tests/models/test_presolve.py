"""CVXPY's helpers for `abs` and its kind are gone, and the answers are still CVXPY's own."""

from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest
from models.catalog import Case, minimize
from numpy.testing import assert_allclose

from proxring.scenarios.models import build_model

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
GOAL = np.array([4.0, -3, 0.5, -0.2])
MIXING = np.array([[1, 0.5, 0, 0], [0, 2, 0, 1], [0, 0, -1, 1.0]])


def near_the_goal(limits, cost=lambda z: 0):
    def build(_):
        z = cp.Variable(4, name="z")
        return minimize(cp.sum(cp.square(z)) / 2 - GOAL @ z + cost(z), *limits(z))

    return Case([build])


@pytest.mark.parametrize(
    ("limits", "helpers", "rows"),
    [
        (lambda z: [cp.abs(MIXING @ z - 1) <= np.array([1, 2, np.inf])], 0, 3),
        (lambda z: [3 * cp.abs(z[:2]) + z[2:] <= 1], 0, 4),
        (lambda z: [cp.norm_inf(z) <= 1], 0, 4),
        (lambda z: [cp.max(cp.abs(z)) <= 1], 0, 4),
        (lambda z: [cp.pos(z) <= 1, cp.min(z) >= -2], 0, 8),
        (lambda z: [cp.minimum(z[0], z[1]) >= -1], 0, 2),
        (lambda z: [z <= 1, z >= -2], 0, 4),
        # Without its helpers this takes 16 rows.
        (lambda z: [cp.norm1(z) <= 1], 4, 9),
    ],
    ids=["abs", "abs and affine", "norm_inf", "nested", "pos", "minimum", "two sides", "norm1"],
)
def test_limits_have_the_answer_and_the_multipliers_of_cvxpy(limits, helpers, rows):
    case = near_the_goal(limits)
    (part,) = case.parts()
    assert (part.size - 4, sum(term.atom.size for term in part.constraints)) == (helpers, rows)
    own, (problem,) = case.solve(tolerance=1e-8)[1][0], case.central()[2]
    assert_allclose(own.values["z"], problem.var_dict["z"].value, atol=1e-5)
    for index, constraint in enumerate(problem.constraints):
        assert np.max(constraint.dual_value) > 0.1
        found = own.multipliers[f"constraints[{index}]"]
        assert_allclose(found, np.ravel(constraint.dual_value), atol=1e-4)


@pytest.mark.parametrize(
    ("limit", "least"),
    [
        (lambda z: 3 * cp.abs(0.1 * z) <= 0.3 * z, 0),
        (lambda z: 49 * cp.abs(z - 1) <= 49 * (z - 1), 1),
        (lambda z: 3 * cp.abs(z - 0.1) <= 3 * z - 0.3000000000000001, 0.1),
    ],
)
def test_rounding_makes_no_limit_of_terms_that_cancel(limit, least):
    """Each says no more than z ≥ least."""
    case = near_the_goal(lambda z: [limit(z)])
    (term,) = case.parts()[0].constraints
    empty = np.diff(term.affine.matrix.indptr) == 0
    assert term.atom.upper[empty].tolist() == [0, 0, 0, 0]
    assert_allclose(case.solve()[1][0].values["z"], np.maximum(GOAL, least), atol=1e-4)


def test_a_lasso_has_exact_zeros():
    outcome, own = near_the_goal(lambda z: [], cp.norm1).solve()
    assert own[0].values["z"] == [pytest.approx(3, 1e-5), pytest.approx(-2, 1e-5), 0, 0]
    assert outcome.objective == pytest.approx(-(3**2 + 2**2) / 2)


@pytest.mark.parametrize(
    "cost",
    [
        lambda z: cp.sum(cp.maximum(z - 1, 3 - z)),
        lambda z: cp.sum(cp.maximum(2 * z, -z)),
        lambda z: cp.sum(cp.maximum(z, -z - np.array([1, np.inf, 1, 1]))),
        lambda z: cp.sum(cp.power(cp.abs(z), 3)),
    ],
    ids=["a shifted kink", "unequal slopes", "an infinite side", "a helper in a cone"],
)
def test_a_cost_keeps_its_value(cost):
    case = near_the_goal(lambda z: [], cost)
    assert case.solve()[0].objective == pytest.approx(case.central()[0].value, rel=1e-5)


def test_a_variable_of_the_author_is_never_removed():
    def build(x):
        own = cp.Variable(name="own")
        return minimize(cp.square(x[0] - 5), x[0] <= own, own <= 2)

    assert Case([build], shared=1).solve()[1][0].values["own"] == pytest.approx(2, rel=1e-5)


def test_a_long_bound_is_not_copied_into_many_rows():
    def build(_):
        z = cp.Variable(100)
        return minimize(0, cp.max(z[:50]) <= cp.sum(z[50:]))

    (term,) = Case([build]).parts()[0].constraints
    assert term.affine.matrix.nnz == 2 * 50 + 51


def test_limits_that_cross_are_proved_infeasible():
    assert near_the_goal(lambda z: [cp.abs(z) <= -1]).solve()[0].status == "infeasible"


def test_under_format_2_the_helpers_stay_for_the_checkpoints():
    case = near_the_goal(lambda z: [cp.abs(z) <= 1])
    assert build_model(case.builds[0], replace(case.settings(), protocol=2)).size == 8
