"""`verify` with private variables, couplings, models and counts."""

import json
import subprocess
import sys
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.transforms.partial_optimize import partial_optimize
from models.catalog import CASES, minimize

import proxring
from proxring import Agent, terms
from proxring.central import CentralProblem, solve_central
from proxring.commands.verify import compare


def judged(scenario, objective, price):
    """Return the report on a ring that claims this objective and price."""
    ring = SimpleNamespace(
        status="solved",
        method="consensus",
        exit_code=0,
        rounds=1,
        violation=0.0,
        x=np.empty(0),
        objective=objective,
        prices={"power": np.array([price])},
    )
    whole = CentralProblem(scenario)
    return compare(ring, whole, whole.solve(), 1e-5)


def seller(name, cost, most):
    return Agent(
        name,
        [terms.linear(cost)],
        [terms.box(0, most)],
        private=1,
        contributions=[terms.contribution("power", matrix=-1, constant=10)],
    )


@pytest.mark.parametrize("sense", ["==", "<="])
@pytest.mark.parametrize(("price", "right"), [(2.9, False), (3.1, True), (4.9, True), (5.1, False)])
def test_every_optimal_price_is_accepted_and_no_other(sense, price, right):
    # The cheap seller just meets the load of 20, so every price between the two costs clears.
    agents = [seller("cheap", 3, 20), seller("dear", 5, 20)]
    couplings = [{"name": "power", "size": 1, "sense": sense}]
    report = judged(proxring.problem([], agents, couplings=couplings), 60.0, price)
    assert (report["agree"], report["prices"]["optimal"]) == (right, right)


def test_the_market_clears_where_marginal_costs_and_worth_meet():
    # At 40 hydro is at its limit, coal makes 180 and gas 50, and the town takes 250 + 100.
    cost = (144 + 960) + (1620 + 3960) + (250 + 1500) + (2000 - 8000)
    assert judged(proxring.load("market"), cost, 40.0)["agree"] is True
    assert judged(proxring.load("market"), cost, -40.0)["agree"] is False


@pytest.mark.parametrize(
    "name", ["storage_arbitrage", "nearest_correlation", "complex_beamforming", "power_cones"]
)
def test_models_are_solved_as_their_authors_wrote_them(name):
    case = CASES[name]()
    agents = [Agent(f"agent{index}", model=build) for index, build in enumerate(case.builds)]
    couplings = [dict(zip(("name", "size", "sense"), c, strict=False)) for c in case.couplings]
    answer = solve_central(proxring.problem(case.shared or [], agents, couplings=couplings))
    assert answer.objective == pytest.approx(case.central()[0].value, rel=1e-7)


def test_two_models_that_hold_one_variable_each_get_their_own():
    own = cp.Variable()
    agents = [
        Agent(name, model=lambda x, goal=goal: minimize((own - goal) ** 2 + (own - x[0]) ** 2))
        for name, goal in (("a", 0), ("b", 4))
    ]
    # Four equal springs between 0 and 4; one variable for both would give 8.
    assert solve_central(proxring.problem(1, agents)).objective == pytest.approx(4)


@pytest.mark.parametrize(
    ("loss", "intercept"),
    [
        (terms.poisson(matrix=[[1], [1]], counts=[1, 5], exposure=[1, 2]), np.log(2)),
        (terms.logistic(matrix=[[1], [1]], labels=[1, 5], trials=[2, 6]), np.log(3)),
    ],
)
def test_counts_give_the_pooled_rate(loss, intercept):
    answer = solve_central(proxring.problem(1, [Agent("a", [loss]), Agent("b")]))
    assert answer.x == pytest.approx([intercept], abs=1e-5)


@pytest.mark.parametrize(
    ("objective", "constraints", "status"),
    [
        ([], [], "unbounded"),
        ([], [terms.box(upper=9)], "unbounded"),
        ([], [terms.box(lower=-9)], "solved"),
        ([terms.sum_squares(weights=[1, 0])], [], "unbounded"),
        ([terms.sum_squares(weights=[0, 1e-3])], [], "solved"),
    ],
)
def test_separation_is_found_centrally(objective, constraints, status):
    # The second group has no event, so its coefficient falls without end.
    loss = terms.poisson(matrix=[[1, 0], [1, 1]], counts=[3, 0])
    scenario = proxring.problem(2, [Agent("a", [loss]), Agent("b", objective, constraints)])
    assert solve_central(scenario).status == status


@pytest.mark.long
@pytest.mark.parametrize("example", ["market", "day-ahead"])
def test_an_example_agrees_on_a_ring(example):
    command = [sys.executable, "-m", "proxring", "verify", example, "--json"]
    report = json.loads(subprocess.check_output(command))
    assert report["agree"] is True
    assert report["prices"]["distance"] < 1e-2


def perspective(x):
    # The least of ‖x‖²/s + s is 2 ‖x‖.
    s = cp.Variable(nonneg=True)
    return cp.Problem(cp.Minimize(cp.perspective(cp.sum_squares(x), s) + s))


def indicator(x):
    y = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.transforms.indicator([x <= y, y <= 1])))


def support(x):
    y = cp.Variable(2)
    return cp.Problem(cp.Minimize(cp.transforms.suppfunc(y, [cp.norm(y) <= 1])(x)))


def inner_problem(x):
    t = cp.Variable(2)
    l1_norm = cp.Problem(cp.Minimize(cp.sum(t)), [-t <= x, x <= t])
    return cp.Problem(cp.Minimize(partial_optimize(l1_norm, opt_vars=[t])))


@pytest.mark.parametrize(
    ("model", "x", "objective"),
    [
        (perspective, [1.8, 2.4], 8),
        (indicator, [1, 1], 6.5),
        (support, [2.4, 3.2], 4.5),
        (inner_problem, [2, 3], 6),
    ],
)
def test_atoms_that_hold_more_than_their_arguments_give_their_prox(model, x, objective):
    agents = [Agent("a", model=model), Agent("b", [terms.sum_squares(offset=[3, 4])]), Agent("c")]
    scenario = proxring.problem(2, agents)
    for answer in (solve_central(scenario), proxring.solve(scenario, in_process=True)):
        assert (answer.status, answer.objective) == ("solved", pytest.approx(objective, rel=1e-5))
        assert answer.x == pytest.approx(x, abs=1e-3)
