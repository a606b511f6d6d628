"""The estimates, against central solves of the pooled rows."""

import cvxpy as cp
import numpy as np
import pytest
from noise.rings import LOSSES, holders, problem, seed_the_noise, table

import proxring

AGENTS, ROWS = 2, 1000
POOLED = {
    name: np.concatenate([table(ROWS, seed)[name] for seed in range(AGENTS)]) for name in table(1)
}


@pytest.fixture(autouse=True)
def repeatable_noise(monkeypatch):
    seed_the_noise(monkeypatch)


def pooled_loss(name, x):
    t = POOLED
    r = x[0] + x[1] * t["dose"] + x[2] * t["age"]
    error, signs = r - t["level"], 2 * t["cured"] - 1
    rows = {
        "logistic": cp.logistic(-cp.multiply(signs, r)),
        "hinge": cp.pos(1 - cp.multiply(signs, r)),
        "sum_squares": cp.square(error) / 2,
        "huber": cp.huber(error, 1.5) / 2,
        "l1": cp.abs(error),
        "quantile": cp.maximum(-0.8 * error, 0.2 * error),
        "poisson": cp.multiply(t["years"], cp.exp(r)) - cp.multiply(t["visits"], r),
        "trials": cp.multiply(t["tries"], cp.logistic(r)) - cp.multiply(t["hits"], r),
        "weights": 1e-3 * cp.multiply(t["weight"], cp.square(error)) / 2,
    }
    return cp.sum(rows[name])


def central(objective, x, constraints=()):
    cp.Problem(cp.Minimize(objective / ROWS), list(constraints)).solve(solver=cp.CLARABEL)
    return x.value


def estimate(agents, *variables, **privacy):
    result = proxring.solve(problem(agents, *variables, **privacy), in_process=True)
    assert result.status == "estimated", result.message
    return result.x


@pytest.mark.parametrize("loss", LOSSES)
def test_the_excess_loss_is_small_and_falls_as_epsilon_grows(loss):
    x = cp.Variable(3)
    objective = pooled_loss(loss, x)
    central(objective, x)
    best = objective.value
    for epsilon, most in ((1, 2e-2), (30, 5e-4)):
        x.value = estimate(holders(AGENTS, ROWS, loss), epsilon=epsilon)
        assert objective.value - best < most * abs(best), epsilon


@pytest.mark.parametrize(("epsilon", "most"), [(3, 0.25), (100, 0.05)])
def test_a_lopsided_kink_with_small_residuals_does_not_make_the_steps_cycle(epsilon, most):
    """The residuals span 1, and the bounds of the target 60."""
    data = table(4000)
    exact = 2 * data["dose"] - 0.2 * data["age"] + 10
    data["level"] = exact + np.random.default_rng(1).uniform(-0.5, 0.5, exact.size)
    x = estimate(
        [{"objective": [LOSSES["quantile"] | {"data": data, "tau": 0.9}]}], epsilon=epsilon
    )
    errors = x[0] + x[1] * data["dose"] + x[2] * data["age"] - (exact + 0.4)
    assert np.abs(errors).max() < most


def test_penalties_and_constraints_of_different_agents_hold():
    agents = holders(AGENTS, ROWS, "sum_squares")
    agents[0]["objective"].append({"type": "sum_squares", "on": ["intercept"], "scale": 2000})
    agents[1]["objective"].append({"type": "l1", "on": ["age"], "scale": 3e5})
    agents.append({"constraints": [{"type": "box", "on": ["dose"], "upper": 1.2}]})
    x = cp.Variable(3)
    objective = pooled_loss("sum_squares", x) + 1000 * x[0] ** 2 + 3e5 * cp.abs(x[2])
    expected, found = central(objective, x, [x[1] <= 1.2]), estimate(agents, epsilon=3)
    np.testing.assert_allclose(expected[1:], [1.2, 0], atol=1e-6)
    np.testing.assert_allclose(found[1:], [1.2, 0], atol=1e-5)
    assert found[0] == pytest.approx(expected[0], rel=0.02)


def test_a_variable_that_no_table_has_follows_its_penalty():
    (agent,) = holders(1, 100)
    agent["objective"][0]["on"] = ["intercept", "dose"]
    agent["objective"].append({"type": "l1", "on": ["age"], "offset": 1e4})
    assert estimate([agent])[2] == pytest.approx(1e4)


def test_a_fit_without_an_intercept():
    matrix = np.column_stack([POOLED["dose"], POOLED["age"]])
    expected = np.linalg.lstsq(matrix, POOLED["level"])[0]
    found = estimate(holders(AGENTS, ROWS, "sum_squares"), ["dose", "age"], epsilon=30)
    assert np.sqrt(np.mean(np.square(matrix @ (found - expected)))) < 0.02 * POOLED["level"].std()


def test_constraints_that_cannot_be_met_cost_no_privacy(tmp_path):
    budget = {"epsilon": 1, "delta": 1e-6, "ledger": str(tmp_path / "ledger.json")}
    agents = holders(2, budget=budget)
    agents[0]["constraints"] = [{"type": "box", "on": ["dose"], "lower": 1}]
    agents[1]["constraints"] = [{"type": "box", "on": ["dose"], "upper": 0}]
    result = proxring.solve(problem(agents), in_process=True)
    assert (result.status, result.x, list(tmp_path.iterdir())) == ("infeasible", None, [])


def test_too_few_rows_give_a_finite_x_and_a_warning():
    with pytest.warns(UserWarning, match="mostly noise"):
        assert np.isfinite(estimate(holders(2, 3, "poisson"), epsilon=0.01)).all()


def test_a_ring_without_any_table_is_told_so():
    result = proxring.solve(problem([{"objective": [{"type": "l1"}]}]), in_process=True)
    assert result.status == "failed" and "no agent has one" in result.message
