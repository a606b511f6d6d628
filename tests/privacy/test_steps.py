"""Steps that are not the paper's own: in a metric from the data, and by a user's method."""

import numpy as np
import pytest

import proxring
from proxring.privacy import assert_leak, audit, record
from proxring.privacy.attacks.samples import from_steps


@pytest.fixture(scope="module")
def tables():
    """Columns of very different sizes, so that the metric is far from the plain one."""
    random = np.random.default_rng(2)
    matrices = random.normal(1, 1, (4, 8, 3)) * [1, 30, 900]
    return [{"type": "sum_squares", "matrix": a, "offset": random.normal(size=8)} for a in matrices]


def ring_of(terms, size):
    return proxring.problem(size, [proxring.Agent(f"p{k}", [t]) for k, t in enumerate(terms)])


@pytest.mark.parametrize("method", ["km", pytest.param("ism", marks=pytest.mark.long)])
def test_neighbours_read_the_gradient_in_every_stage_of_a_chosen_metric(tables, method):
    run = record(ring_of(tables, 3).override(steps="auto"), "p2", method=method, rounds=60)
    view = run.view("p1", "p3")
    assert sum(each.op == "scale" for each in view.sums) > 1
    points, slopes = from_steps(view)
    matrix, offset = tables[2]["matrix"], tables[2]["offset"]
    assert len(points) == 60
    np.testing.assert_allclose(slopes, (points @ matrix.T - offset) @ matrix, rtol=1e-5)


@pytest.mark.long
def test_the_metric_shows_the_first_agents_matrix_to_all_the_others(tables):
    scenario = ring_of(tables, 3).override(steps="auto")
    found = audit(scenario, "p0", method="halpern", rounds=20, membership_runs=0)
    assert found.finding("all other agents", "gram").score.error < 1e-9
    assert not found.finding("both neighbours", "gram").is_leak
    assert_leak(found, "both neighbours", "subgradient")


def inertial(agent, x, n):
    previous, agent.state["previous"] = agent.state.get("previous", x), x
    y = x + 0.4 * (x - previous)
    return 0.25 * y + 0.75 * agent.mapping(agent.prox(y, agent.gamma(n)))


@pytest.mark.long
def test_a_users_method_is_read_with_its_own_code_and_a_failure_proves_nothing():
    random = np.random.default_rng(3)
    terms = [
        {"type": "l1", "weights": random.uniform(1, 9, 5), "offset": random.normal(size=5)}
        for _ in range(4)
    ]
    scenario = ring_of(terms, 5).override(method=inertial)
    found = audit(scenario, "p2", rounds=10, dishonest=False)
    weights = found.finding("both neighbours", "weights")
    assert (weights.status, weights.how) == ("recovered", "the step, run for a stand-in")
    assert found.finding("successor", "weights").status == "no reconstruction known"
    assert any("a method of your own" in line for line in found.not_examined)
