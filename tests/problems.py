"""Small problems with answers in closed form."""

import numpy as np

import proxring
from proxring import Agent, terms


def mean_problem(agents=3, size=2, **options):
    """Σ ½‖x − a_i‖² with x ≤ 1.5: the answer is the mean of the a_i, clipped."""
    points = np.arange(agents * size).reshape(agents, size) % 5
    parties = [
        Agent(
            f"agent-{index + 1}",
            [terms.sum_squares(offset=point)],
            [terms.box(upper=1.5)] if index == agents - 1 else [],
        )
        for index, point in enumerate(points)
    ]
    return proxring.problem(size, parties, **options), np.minimum(points.mean(axis=0), 1.5)


def regression_problem(agents=3, **options):
    """Least absolute deviations, whose prox needs a warm start that a checkpoint must hold."""
    generator = np.random.default_rng(1)
    parties = [
        Agent(
            f"agent-{index + 1}",
            [terms.l1(matrix=generator.normal(size=(4, 2)), offset=generator.normal(size=4))],
            [terms.ball(radius=2)],
            anchor=generator.normal(size=2),
        )
        for index in range(agents)
    ]
    return proxring.problem(2, parties, **options)


def market_problem(**options):
    """Plants with costs ½ c z² meet a demand. Each gives λ / c at the price λ = demand / Σ 1/c."""
    costs, demand = {"coal": 3.0, "gas": 10.0}, 111.0
    plants = [
        Agent(
            name,
            [terms.sum_squares(scale=cost)],
            private=["output"],
            contributions=[{"to": "balance", "on": ["output"], "matrix": [[-1]]}],
        )
        for name, cost in costs.items()
    ]
    town = Agent("town", contributions=[{"to": "balance", "constant": demand}])
    couplings = [{"name": "balance", "size": 1}]
    price = demand / sum(1 / cost for cost in costs.values())
    outputs = {name: price / cost for name, cost in costs.items()}
    return proxring.problem([], [*plants, town], couplings=couplings, **options), outputs, price


BUDGETED = """
variables = ["intercept"]
privacy = { epsilon = 1, delta = 1e-6 }
columns = { y = { bounds = [0, 1] } }
[[agents]]
name = "a"
objective = [{ type = "sum_squares", data = "a.csv", target = "y" }]
budget = { epsilon = 1.1, delta = 1e-6 }
"""


def write_budgeted(folder, text=BUDGETED):
    folder.mkdir(exist_ok=True)
    (folder / "a.csv").write_text("y\n" + "0\n1\n" * 50)
    (folder / "scenario.toml").write_text(text)
    return folder
