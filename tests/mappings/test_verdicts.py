"""Mappings that are made to draw a false verdict."""

import numpy as np
import pytest
from mappings.zoo import onto_ball

import proxring
from proxring import Agent, mappings, terms

NORMAL = np.array([1.0, 1.0, 0.0])


def nearest(target, *maps, objective=None, **options):
    """Solve for the common fixed point that is nearest to the target."""
    agents = [Agent("user", objective or [terms.sum_squares(offset=target)]), Agent("idle", [])]
    agents += [Agent(f"owner-{i}", [], [terms.mapping(each)]) for i, each in enumerate(maps)]
    options = {"max_rounds": 400} | options
    return proxring.solve(proxring.problem(len(target), agents), in_process=True, **options)


def towards_plane(level, share):
    return lambda x: x - share * NORMAL * (NORMAL @ x - level) / 2


NOT_FIRM = {
    "an oblique projection": lambda x: x - max(NORMAL @ x - 1, 0) / 1.2 * np.array([1, 0.2, 0]),
    "onto a sphere": lambda x: x / (np.linalg.norm(x) or 1),
    "onto two slabs": lambda x: np.append(np.clip(x[0], *((-1, 1) if x[0] < 4 else (7, 9))), x[1:]),
    "onto whole numbers": np.round,
    "too long a step": lambda x: x + 3 * (onto_ball(x) - x),
}


@pytest.mark.parametrize("name", NOT_FIRM)
def test_a_map_that_is_not_firm_fails_the_run_and_its_agent_is_named(name):
    result = nearest([2.3, 2.6, 1], NOT_FIRM[name])
    assert result.status == "failed"
    assert "owner-0" in result.message
    assert "not firm" in result.message


@pytest.mark.parametrize(
    "mapping",
    [
        pytest.param(lambda x: 2 * onto_ball(x) - x, id="a reflection"),
        pytest.param(lambda x: x + 1e-7 * (onto_ball(x) - x), id="a residual that is always small"),
        pytest.param(
            mappings.subgradient_projection(lambda x: x @ x - 1, lambda x: 2 * x), id="subgradients"
        ),
    ],
)
def test_other_maps_onto_the_ball_are_solved_rightly(mapping):
    result = nearest([2, 2, 1], mapping)
    assert (result.status, result.objective) == ("solved", pytest.approx(2, rel=2e-6))


@pytest.mark.parametrize(
    "mapping",
    [
        pytest.param(lambda x: x - np.array([1, 1e-12]) * (x - 1), id="one direction is too slow"),
        pytest.param(lambda x: x - np.clip(x - 1, -1, 1) ** 3 / 3, id="the residual is a cube"),
        pytest.param(lambda x: x + 1e-9, id="no fixed point"),
    ],
)
def test_a_small_residual_far_from_the_fixed_points_is_not_solved(mapping):
    assert nearest([3, 3], mapping, max_rounds=80).status == "limit"


def test_rounding_inside_the_map_is_measured():
    centre = np.array([1e6 + 1, 0])
    result = nearest([-3, 0], lambda x: onto_ball(x, 1e6, centre))
    assert (result.status, result.objective) == ("solved", pytest.approx(8, rel=2e-6))


def test_a_flat_set_is_not_walled_off():
    """The optimum lies far along the plane from where its cuts were made."""
    pull = [terms.l1(offset=[4, 4, 0], weights=[1, 1, 0]), terms.l1(on=[2], offset=1e4, scale=1e-3)]
    result = nearest([0, 0, 0], towards_plane(1, 0.01), objective=pull, max_rounds=2000)
    assert (result.status, result.objective) == ("solved", pytest.approx(7, rel=2e-6))


@pytest.mark.parametrize("radius", [1e-5, 1e5])
def test_a_linear_objective_is_bounded_by_the_map_alone(radius):
    result = nearest([0, 0], lambda x: onto_ball(x, radius), objective=[terms.linear([3, 4])])
    assert (result.status, result.objective) == ("solved", pytest.approx(-5 * radius, rel=2e-6))


@pytest.mark.parametrize(
    "maps",
    [
        (onto_ball, lambda x: onto_ball(x, 1, np.array([3.0, 0, 0]))),
        (towards_plane(1, 0.5), towards_plane(2, 0.2)),
    ],
)
def test_fixed_points_that_do_not_meet_are_infeasible(maps):
    assert nearest([0, 3, 3], *maps).status == "infeasible"


def test_two_maps_with_the_same_flat_set_do_meet():
    result = nearest([0, 3, 3], towards_plane(1, 0.5), towards_plane(1, 0.001))
    assert (result.status, result.objective) == ("solved", pytest.approx(1, rel=2e-6))


def test_a_tight_tolerance_is_met():
    result = nearest([2, 2, 1], onto_ball, tolerance=1e-10)
    assert (result.status, result.objective) == ("solved", pytest.approx(2, rel=2e-10))


def test_a_function_that_is_never_below_zero_fails_the_run():
    mapping = mappings.subgradient_projection(lambda x: x @ x + 1, lambda x: 2 * x)
    result = nearest([2, 2, 1], mapping)
    assert result.status == "failed"
    assert "owner-0" in result.message
