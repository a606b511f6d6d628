"""When steps = "auto" changes its scale, and what it counts as the objective's change."""

import numpy as np
import pytest

import proxring
from proxring import Agent, terms
from proxring.agents.methods.paper.stages import MOST_CHANGES, Stages


def follow(path, rounds, first=(1.0,)):
    """Return the stages after iterates that follow path(n), whatever the scale."""
    points = [np.atleast_1d(np.asarray(path(n), float)) for n in range(rounds + 1)]
    stages = Stages.starting(first[0], points[0])
    stages.scales = list(first)
    for n in range(1, rounds + 1):
        stages.observe(n, points[n], float(np.linalg.norm(points[n] - points[n - 1])))
    return stages


def scales(path, rounds, first=(1.0,)):
    return follow(path, rounds, first).scales[len(first) :]


@pytest.mark.parametrize(
    ("path", "first_change"),
    [
        (lambda n: 1 - 0.3**n, 0.5),
        (lambda n: (-1) ** n + 1e-3 * n - 1 * (n == 0), 0.5),
        (lambda n: 2.0**n, 0.5),
        (lambda n: 1e15 + n, 0.5),
        (lambda n: n, 2),
    ],
    ids=["converged", "cycling", "unstable", "rounding error", "far to go"],
)
def test_the_first_change(path, first_change):
    assert scales(path, 20)[0] == first_change


def test_a_slow_drift_keeps_a_short_step_from_being_shortened():
    def path(n):
        return min(n, 1) + 0.01 * n

    assert scales(path, 8) == [0.5]
    assert scales(path, 8, first=(1e9, 1.0)) == []


def test_a_drift_is_not_followed_far_beyond_the_length_of_the_run():
    assert scales(lambda n: min(n, 1) + 1e-3 * n, 8, first=(1e12, 1.0)) == [0.5]


def test_a_stage_may_last_longer_than_the_one_before():
    assert scales(lambda n: min(n, 1) + max(n - 8, 0), 40) == [0.5]


def test_windows_grow_with_the_stage_and_the_run():
    """So a brief rest ends neither a long stage nor a late one."""
    assert scales(lambda n: min(n, 100) + max(n - 112, 0) + 9 * (-1) ** n, 125) == []
    late = Stages([0], [1.0], 5000, np.zeros(1), 5000, np.zeros(1))
    assert not any(late.observe(n, np.ones(1), 0.0) for n in range(5001, 5050))


def test_the_changes_are_few_and_bounded():
    assert 1e11 < max(scales(lambda n: n, 1000)) <= 1e12
    assert 1e-15 <= min(scales(lambda n: 0, 600)) < 1e-14
    assert scales(lambda n: 0, 20, first=[1.0] * (MOST_CHANGES + 1)) == []


def test_the_objective_must_have_stood_still_for_five_stages():
    stages = Stages.starting(1.0, np.zeros(1))
    stages.ranges = [[value] * 2 for value in (64, 16, 4, 1)]
    assert stages.objective_range(1) is None
    stages.ranges.insert(0, [256, 256])
    assert (stages.objective_range(1), stages.recent_range()) == (255, 3)


@pytest.mark.parametrize(
    "faint",
    [
        [terms.sum_squares(on=[1], offset=1e4, scale=1e-10)],
        [terms.huber(on=[1], offset=1e4, delta=1e-6)],
        [terms.linear([1e-6], on=[1])],
    ],
    ids=["a far minimum", "no curvature there", "no minimum"],
)
def test_a_faint_slope_is_not_taken_for_rest(faint):
    """F stands still to 1e-4 over two stages, although x₁ has more than 0.001 to gain."""
    agents = [Agent(f"a{i}", [terms.sum_squares(on=[0], offset=i)]) for i in range(3)]
    problem = proxring.problem(2, [*agents, Agent("faint", faint)])
    options = {"method": "km", "steps": "auto", "tolerance": 1e-4, "in_process": True}
    result = proxring.solve(problem, max_rounds=600, **options)
    assert np.ptp([row.objective for row in result.history if row.round >= 300]) < 1e-4
    assert result.status == "limit"


@pytest.mark.parametrize("method", ["km", pytest.param("halpern", marks=pytest.mark.long)])
def test_a_logistic_fit_settles(method):
    """Each site has two groups of 200, so the optimum is the entropy of the pooled shares."""
    events = np.array([[60, 130], [64, 120], [55, 124]])
    agents = [
        Agent(f"site-{i}", [terms.logistic(matrix=[[1, 0], [1, 1]], labels=own, trials=200)])
        for i, own in enumerate(events)
    ]
    shares = events.sum(axis=0) / 600
    best = -600 * (shares @ np.log(shares) + (1 - shares) @ np.log(1 - shares))
    options = {"method": method, "steps": "auto", "max_rounds": 400, "in_process": True}
    result = proxring.solve(proxring.problem(2, agents), **options)
    assert (result.status, result.objective) == ("settled", pytest.approx(best, rel=1e-6))
