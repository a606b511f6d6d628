"""Problems that get a false verdict without one guard, or none in time without another."""

import numpy as np
import pytest
from consensus.partitions import Partition, Party
from consensus.problems import solve, term


def test_sets_that_miss_each_other_by_a_rounding_are_not_infeasible():
    outcome = solve((1, [term("box", lower=0.1 + 0.2), term("box", upper=0.3)]), agents=1)
    assert (outcome.status, *outcome.x) == ("solved", pytest.approx(0.3, rel=1e-15))


def test_a_move_that_the_shift_of_a_sparse_factor_slows_down_is_no_rest():
    """x stays near the line through the origin, which costs ten times the optimum."""
    rows = np.column_stack([1e11 + np.arange(40.0), np.ones(40)])
    target = np.random.default_rng(0).normal(size=40) + 0.2 * np.arange(40)
    parties = [Party(2, [term("sum_squares", matrix=rows, offset=target)]), Party(1, [term("l1")])]
    outcome, _ = Partition(0, [], parties).solve(max_rounds=40)
    assert (outcome.status, *(test.name for test in outcome.details.unmet)) == (
        "limit",
        "last_move",
    )


def test_a_slope_that_a_short_step_loses_in_rounding():
    """Without a long step the last variable stays near 0, which costs 1e6 more."""
    terms = [
        term("linear", coefficients=[-1e-2, -1e-4, -1e-9]),
        term("l1", offset=[1, 1e3, 1e14], weights=[0, 1e5, 0]),
        term("box", lower=[-1e16, -1e9, -1], upper=[1e3, 10, 1e15]),
    ]
    outcome = solve((3, terms), agents=1, max_rounds=150)
    optimum = -10 - 1e-3 - 1e6 + 990e5
    assert outcome.status == "limit" or outcome.objective == pytest.approx(optimum, rel=3e-6)
