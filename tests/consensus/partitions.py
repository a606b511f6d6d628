"""Problems with private variables and couplings, as plain data, for the ring and for CVXPY."""

from dataclasses import dataclass, field, replace

import cvxpy as cp
import numpy as np
from consensus import zoo
from consensus.problems import _conditions, _cost, build, term

from proxring.agents.local.part import Contribution, Part, Private
from proxring.agents.runtime.in_memory import run_in_memory
from proxring.agents.settings import Coupling, Settings, Stop
from proxring.agents.terms.sets import SETS
from proxring.agents.terms.term import Affine


@dataclass
class Party:
    private: int
    terms: list
    # coupling → (matrix over the shared variables and its own, or None; constant)
    contributions: dict = field(default_factory=dict)

    def part(self, shared):
        size = shared + self.private
        built = [(spec["type"] in SETS, build(size, spec)) for spec in self.terms]
        sets = [own for is_set, own in built if is_set]
        contributions = [
            Contribution(name, None if matrix is None else Affine(size, matrix=matrix), constant)
            for name, (matrix, constant) in self.contributions.items()
        ]
        return Part(
            size,
            [own for is_set, own in built if not is_set],
            [replace(own, label=f"constraints[{k}]") for k, own in enumerate(sets)],
            private=Private(self.private, {"z": slice(shared, size)}),
            contributions=contributions,
        )

    def state(self, shared):
        """Return its variables, its cost and its constraints in CVXPY."""
        own = [cp.Variable(self.private)] if self.private else []
        x = cp.hstack(shared + own) if shared + own else None
        cost, conditions = 0, []
        for spec in self.terms:
            r = x[list(spec["on"])] if "on" in spec else x
            r = (spec["matrix"] @ r if "matrix" in spec else r) - np.asarray(spec.get("offset", 0))
            if spec["type"] in SETS:
                conditions += _conditions(spec, r)
            else:
                cost += _cost(spec, r)
        return x, cost, conditions


@dataclass
class Partition:
    shared: int
    couplings: list
    parties: list

    def settings(self, **stop):
        couplings = tuple(Coupling(*coupling) for coupling in self.couplings)
        keys = {"couplings": couplings, "private_variables": True, "stop": Stop(**stop)}
        return Settings("test", self.shared, "consensus", **keys)

    def parts(self):
        return [party.part(self.shared) for party in self.parties]

    def solve(self, **stop):
        """Return the outcome, and each agent's own result by its index."""
        own = {}
        return run_in_memory(self.settings(**stop), self.parts(), concluded=own.__setitem__)[0], own

    def central(self, prices=None):
        """Return Clarabel's status, optimum and prices; given prices, of the Lagrangian."""
        shared = [cp.Variable(self.shared)] if self.shared else []
        cost, conditions, totals = 0, [], {name: 0 for name, *_ in self.couplings}
        for party in self.parties:
            x, own_cost, own_conditions = party.state(shared)
            cost, conditions = cost + own_cost, conditions + own_conditions
            for name, (matrix, constant) in party.contributions.items():
                totals[name] += constant if matrix is None else matrix @ x + constant
        ties = {
            name: totals[name] == 0 if sense == "==" else totals[name] <= 0
            for name, _, sense in self.couplings
        }
        if prices:
            cost, ties = cost + sum(np.array(prices[name]) @ totals[name] for name in ties), {}
        model = cp.Problem(cp.Minimize(cost), [*ties.values(), *conditions])
        model.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        status = model.status.removesuffix("_inaccurate").replace("optimal", "solved")
        return status, model.value, {name: tie.dual_value for name, tie in ties.items()}


def _linked(rng, shared, problems, points, slack):
    """Couple problems by sparse matrices, so that `points` meet the couplings up to `slack`."""
    couplings = [("equal", int(rng.integers(1, 5)), "=="), ("within", 3, "<=")]
    parties, totals = [], {name: np.zeros(size) for name, size, _ in couplings}
    for (size, terms), point in zip(problems, points, strict=True):
        party = Party(size - shared, terms)
        for name, rows, _ in couplings:
            matrix = rng.normal(size=(rows, size)) * (rng.random((rows, size)) < 0.5)
            party.contributions[name] = matrix, rng.normal(size=rows)
            totals[name] += matrix @ point + party.contributions[name][1]
        parties.append(party)
    constants = {"equal": -totals["equal"], "within": -totals["within"] - slack * rng.random(3)}
    parties.append(Party(0, [], {name: (None, own) for name, own in constants.items()}))
    return Partition(shared, couplings, parties)


def _points(rng, shared, sizes):
    common = rng.normal(size=shared)
    return [np.append(common, rng.normal(size=size - shared)) for size in sizes]


def smooth(rng):
    """Strictly convex, with nothing else active but by chance: the prices are unique."""
    shared = int(rng.integers(0, 4))
    sizes = shared + rng.integers(4, 12, 3)
    problems = [
        (
            n,
            [
                term(
                    "sum_squares", matrix=rng.normal(size=(2 * n, n)), offset=rng.normal(size=2 * n)
                )
            ],
        )
        for n in sizes.tolist()
    ]
    return _linked(rng, shared, problems, _points(rng, shared, sizes), 3)


def fits(rng):
    """Any loss, penalty and set, over two shared variables and the party's own."""
    problems = [zoo.regression(rng) for _ in range(3)]
    points = _points(rng, 2, [size for size, _ in problems])
    for (_, terms), point in zip(problems, points, strict=True):
        terms += [zoo._set_around(rng, point), term("box", lower=-30, upper=30)]
    return _linked(rng, 2, problems, points, 1)


def linear(rng):
    shared, problems = int(rng.integers(0, 2)), []
    points = _points(rng, shared, shared + rng.integers(3, 25, 3))
    for point in points:
        rows = rng.normal(size=(point.size, point.size)) * (rng.random((point.size,) * 2) < 0.3)
        terms = [
            term("linear", coefficients=rng.normal(size=point.size) * 10 ** rng.uniform(-1, 1)),
            term("box", lower=point - rng.random(point.size), upper=point + 3),
            term("box", matrix=rows, upper=rows @ point + rng.random(point.size)),
        ]
        problems.append((point.size, terms))
    return _linked(rng, shared, problems, points, 1)


def short(rng):
    """One entry of a coupling asks for more than the bounds allow."""
    problem = linear(rng)
    problem.parties[-1].contributions["within"][1][1] += 10 ** rng.uniform(2, 5)
    return problem


def arbitrage(rng):
    """One party can sell without limit what another buys at a higher price."""
    problem = linear(rng)
    rows = problem.couplings[0][1]
    for sign, cost in ((1, 1), (-1, -1 - 10 ** rng.uniform(-2, 0))):
        on, matrix = [problem.shared], np.zeros((rows, problem.shared + 1))
        matrix[0, -1] = sign
        terms = [term("linear", on=on, coefficients=[cost]), term("box", on=on, lower=0)]
        problem.parties.append(Party(1, terms, {"equal": (matrix, np.zeros(rows))}))
    return problem


def in_other_units(problem, rng, decades):
    """Each party measures its own variables in units of its own, and so does each coupling."""
    factors = {name: 10 ** rng.uniform(-decades, decades, n) for name, n, _ in problem.couplings}
    parties = []
    for party in problem.parties:
        own = 10 ** (rng.uniform(-decades, decades) + rng.uniform(-1, 1, party.private))
        units, terms = np.append(np.ones(problem.shared), own), []
        for spec in party.terms:
            seen = units[list(spec["on"])] if "on" in spec else units
            terms.append(spec | {"matrix": spec.get("matrix", np.eye(seen.size)) * seen})
        contributions = {
            name: (None if a is None else factors[name][:, None] * a * units, factors[name] * b)
            for name, (a, b) in party.contributions.items()
        }
        parties.append(Party(party.private, terms, contributions))
    return replace(problem, parties=parties), factors


FAMILIES = [smooth, fits, linear, short, arbitrage]
