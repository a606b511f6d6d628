"""Problems that get a false verdict without one guard, or none in time without another."""

import numpy as np
import pytest
from consensus import zoo
from consensus.corners import CORNERS
from consensus.partitions import Partition, Party
from consensus.problems import central, parts_of, settings_for, solve, term
from consensus.recorded import Ring

from proxring.agents.methods.consensus.splitting import ops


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


def test_rounding_allows_an_active_halfspace_only_a_small_part_of_its_multiplier():
    problem = 2, [term("l1", offset=[3, 3]), term("halfspace", normal=[1, 1], bound=1)]
    ring = Ring(settings_for(problem), parts_of(problem, 2))
    x = ring.run()[2].x
    orders = ops.Orders(1, 1, restart=0, check=0, noise=1e-15, floor=0)
    answer = ring.workers[1].answer(ops.CONFIRM, 1, np.concatenate((x, orders)))
    assert (answer[2:4] < 1e-2 * answer[:2]).all()


@pytest.mark.parametrize(
    "seed", [16, *(pytest.param(s, marks=pytest.mark.long) for s in (0, 4, 8))]
)
def test_a_linear_program_whose_answer_is_the_origin(seed):
    """t falls to 1e-30 on the way, and the long step from there must not overflow a ring sum."""
    rng = np.random.default_rng(seed)
    rows, costs = rng.normal(size=(3, 4)), rng.random(4) + 0.1
    terms = [term("linear", coefficients=costs), term("box", lower=0)]
    problem = 4, [*terms, term("box", matrix=rows, upper=1)]
    outcome = solve(problem, agents=1, start=rng.normal(size=4), max_rounds=2000)
    assert (outcome.status, outcome.objective) == ("solved", pytest.approx(0, abs=1e-20))


def test_a_ray_beside_a_variable_that_still_settles_is_found_at_once():
    """The residual does not stagnate here, and only the main part of the move is a ray."""
    assert solve(CORNERS["a flow with no link"][0], agents=2, max_rounds=300).status == "unbounded"


@pytest.mark.long
def test_a_ray_is_found_while_the_last_move_heads_for_a_far_bound():
    problem = zoo.unbounded(np.random.default_rng(105))
    assert solve(problem, agents=1, max_rounds=1000).status == "unbounded"


def test_a_multiplier_on_its_way_to_zero_does_not_hold_up_the_verdict():
    problem = zoo.denoising(np.random.default_rng(0))
    outcome = solve(problem, agents=1, max_rounds=200)
    assert (outcome.status, outcome.objective) == (
        "solved",
        pytest.approx(central(problem)[1], 3e-6),
    )
