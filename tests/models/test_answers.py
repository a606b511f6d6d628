"""Models solved together by consensus, against a central solve of the same models."""

import cvxpy as cp
import numpy as np
import pytest
from models.catalog import CASES, Case, maximize, minimize
from numpy.testing import assert_allclose

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
# One for each cone and each verdict.
QUICK = {
    "ramped_dispatch",
    "a_party_without_variables",
    "facility_location",
    "proportional_fairness",
    "power_cones",
    "nearest_correlation",
    "too_little_capacity",
    "free_arbitrage",
}


@pytest.mark.parametrize(
    "name",
    [name if name in QUICK else pytest.param(name, marks=pytest.mark.long) for name in CASES],
)
def test_objective_and_prices_match_a_central_solve(name):
    case = CASES[name]()
    (outcome, _), (whole, prices, _) = case.solve(), case.central()
    assert outcome.status == case.status
    if case.status == "solved":
        assert outcome.objective == pytest.approx(whole.value, rel=1e-5)
        for coupling, price in prices.items():
            largest = max(np.abs(price).max() for price in prices.values())
            assert_allclose(outcome.details.prices[coupling], price, rtol=0, atol=1e-3 * largest)


def test_multipliers_have_the_labels_shapes_and_signs_of_cvxpy():
    goal = np.array([[1.0, -2, 3], [-4, 5, 0.5]])

    def build(x):
        table = cp.Variable((2, 3), name="table")
        square = cp.Variable((2, 2), symmetric=True, name="square")
        cost = cp.sum_squares(table - goal) + cp.sum_squares(square - goal[:, :2])
        limits = [
            table >= 0,
            table[1, 1] == x[0],
            cp.norm(table[0]) <= 1.5,
            square >> 2 * np.eye(2),
        ]
        return maximize(-cost, *limits, cp.SOC(x[0], table[:, 2]))

    case = Case([build, lambda x: minimize(3 * cp.sum_squares(x))], shared=1)
    own, problem = case.solve(tolerance=1e-9)[1][0], case.central()[2][0]
    assert len(own.multipliers) == 5
    for index, constraint in enumerate(problem.constraints):
        expected = constraint.dual_value
        expected = np.vstack(expected) if isinstance(expected, list) else expected
        assert np.abs(expected).max() > 0.1
        found = own.multipliers[f"constraints[{index}]"]
        assert_allclose(np.ravel(found), np.ravel(expected), atol=1e-3)
    for name in ("table", "square"):
        assert_allclose(np.ravel(own.values[name]), problem.var_dict[name].value.ravel(), atol=1e-4)
