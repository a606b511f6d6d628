"""Small private problems, and a way to ask their workers anything."""

import numpy as np

import proxring
from proxring.agents.methods.catalog import make_worker
from proxring.agents.methods.noisy import noise, ops
from proxring.scenarios.build import build_part

VARIABLES = ["intercept", "dose", "age"]
BOUNDS = {
    "dose": (0, 10),
    "age": (20, 80),
    "level": (-20, 40),
    "visits": (0, 30),
    "years": (0.5, 3),
    "weight": (0, 4),
    "tries": (1, 6),
    "hits": (0, 6),
}
LOSSES = {
    "logistic": {"type": "logistic", "target": "cured"},
    "hinge": {"type": "hinge", "target": "cured"},
    "sum_squares": {"type": "sum_squares", "target": "level"},
    "huber": {"type": "huber", "target": "level", "delta": 1.5},
    "l1": {"type": "l1", "target": "level"},
    "quantile": {"type": "quantile", "target": "level", "tau": 0.8},
    "poisson": {"type": "poisson", "target": "visits", "exposure": "years"},
    "trials": {"type": "logistic", "target": "hits", "trials": "tries"},
    "weights": {"type": "sum_squares", "target": "level", "weights": "weight", "scale": 1e-3},
}


def table(rows, seed=0):
    random = np.random.default_rng(seed)
    dose, age = random.uniform(0, 10, rows), random.uniform(20, 80, rows)
    score = 0.4 * dose - 0.03 * age - 0.3
    chance, years = 1 / (1 + np.exp(-score)), random.uniform(0.5, 3, rows)
    tries = random.integers(1, 7, rows)
    return {
        "dose": dose,
        "age": age,
        "cured": (random.random(rows) < chance).astype(int),
        "level": np.clip(10 + 4 * score + random.normal(0, 2, rows), -20, 40),
        "visits": np.minimum(random.poisson(years * np.exp(0.4 * score)), 30),
        "years": years,
        "weight": random.uniform(0, 4, rows),
        "tries": tries,
        "hits": random.binomial(tries, chance),
    }


def problem(agents, variables=VARIABLES, **privacy):
    return proxring.problem(
        variables,
        [proxring.Agent(f"agent-{index}", **keys) for index, keys in enumerate(agents)],
        columns={name: {"bounds": list(bounds)} for name, bounds in BOUNDS.items()},
        privacy={"epsilon": 1, "delta": 1e-6} | privacy,
    ).resolved()


def holders(count, rows=50, loss="logistic", **keys):
    """Return the keys of agents with one table each."""
    return [{"objective": [LOSSES[loss] | {"data": table(rows, i)}], **keys} for i in range(count)]


def parts_of(scenario):
    return [build_part(agent, scenario.settings) for agent in scenario.agents]


class Asker:
    """Plays a first agent towards the worker of a scenario's last agent."""

    def __init__(self, scenario, folder=None):
        self.privacy, agents = scenario.settings.privacy, len(scenario.agents)
        self.worker = make_worker(scenario.settings, parts_of(scenario)[-1])
        self.worker.take_seat(agents - 1, agents, folder)
        self.enrolment = self.worker.answer(ops.ENROL, 0, np.empty(0))
        self.tickets = self.enrolment[-agents:].copy()

    def ask(self, op, round, portions, *operands):
        heading = ops.heading(self.privacy, self.tickets)
        values = np.concatenate((heading, [portions], *map(np.ravel, operands)))
        return self.worker.answer(op, round, values)


def seed_the_noise(monkeypatch, seed=0):
    """Replace the sampler by a quick and repeatable one of the same scale."""
    random = np.random.default_rng(seed)

    def add_noise(exact, scale):
        return exact + np.rint(random.normal(0, scale, exact.size)).astype(np.int64)

    monkeypatch.setattr(noise, "add_noise", add_noise)
