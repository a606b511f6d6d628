"""Varied problems whose parties are CVXPY models, and their central solve.

Each entry takes a random generator and returns a Case. The central solve adds the authors' own
CVXPY problems up, so it shares no code with the translation.
"""

from typing import NamedTuple

import cvxpy as cp
import numpy as np

from proxring.agents.local.part import Part
from proxring.agents.runtime.in_memory import run_in_memory
from proxring.agents.settings import Coupling, Settings, Stop
from proxring.scenarios.models import build_model

CASES = {}


class Case(NamedTuple):
    builds: list
    shared: int = 0
    couplings: tuple = ()
    status: str = "solved"
    # The same models in other units, where Clarabel is too inexact in theirs.
    plain: list | None = None

    def settings(self, **stop):
        return Settings(
            "test",
            self.shared,
            "consensus",
            couplings=tuple(Coupling(*coupling) for coupling in self.couplings),
            private_variables=True,
            stop=Stop(**stop),
        )

    def parts(self):
        models = [build_model(build, self.settings()) for build in self.builds]
        return [
            Part(
                m.size, m.objective, m.constraints, private=m.private, contributions=m.contributions
            )
            for m in models
        ]

    def solve(self, **stop):
        """Return the outcome, and each agent's own result by its index."""
        own = {}
        return run_in_memory(self.settings(**stop), self.parts(), concluded=own.__setitem__)[0], own

    def central(self):
        """Return the whole problem, solved, its prices, and the parties' problems."""
        x = cp.Variable(self.shared) if self.shared else None
        built = [build(x) for build in self.plain or self.builds]
        problems, shares = zip(
            *(b if isinstance(b, tuple) else (b, {}) for b in built), strict=True
        )
        ties = {}
        for name, _, *sense in self.couplings:
            total = sum(share.get(name, 0) for share in shares)
            ties[name] = total <= 0 if sense == ["<="] else total == 0
        cost = sum(
            -p.objective.expr if p.objective.NAME == "maximize" else p.objective.expr
            for p in problems
        )
        whole = cp.Problem(
            cp.Minimize(cost), [*ties.values(), *(c for p in problems for c in p.constraints)]
        )
        whole.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
        return whole, {name: tie.dual_value for name, tie in ties.items()}, problems


def case(make):
    CASES[make.__name__] = lambda seed=0: make(np.random.default_rng(seed))


def minimize(cost, *constraints):
    return cp.Problem(cp.Minimize(cost), list(constraints))


def maximize(gain, *constraints):
    return cp.Problem(cp.Maximize(gain), list(constraints))


def thrice(party, rng):
    return [party(child) for child in rng.spawn(3)]


def regression(rng, rows=25, columns=4):
    design = rng.normal(size=(rows, columns))
    return design, design @ np.arange(columns) + rng.normal(size=rows)


def generator(rng, hours, load=1.0):
    """A plant with a quadratic cost and a ramp limit, which serves a load of its own."""
    slope, price = rng.uniform(0.05, 0.2), rng.uniform(20, 50)
    demand = load * (60 + 30 * np.sin(np.arange(hours) / 2 + rng.random()))

    def build(_):
        output = cp.Variable(hours, name="output", nonneg=True)
        cost = slope * cp.sum_squares(output) + price * cp.sum(output) + 100
        return minimize(cost, output <= 120, cp.abs(cp.diff(output)) <= 25), {
            "power": demand - output
        }

    return build


@case
def ramped_dispatch(rng):
    return Case(thrice(lambda own: generator(own, 8), rng), couplings=[("power", 8)])


@case
def storage_arbitrage(rng):
    def battery(_):
        fill, drain = cp.Variable(12, bounds=[0, 15]), cp.Variable(12, bounds=[0, 15])
        level = 20 + cp.cumsum(0.95 * fill - drain / 0.95)
        limits = [level >= 0, level <= 40, level[-1] == 20]
        return minimize(0.1 * cp.sum(fill + drain), *limits), {"power": fill - drain}

    return Case([generator(rng, 12), generator(rng, 12), battery], couplings=[("power", 12)])


@case
def a_party_without_variables(rng):
    def town(_):
        return minimize(7), {"power": np.array([10.0, 20, 15])}

    return Case([generator(rng, 3), town], couplings=[("power", 3)])


@case
def transport(rng):
    def depot(rng):
        freight, stock = rng.uniform(1, 9, (2, 4)), rng.uniform(20, 30, 2)

        def build(_):
            shipped = cp.Variable((2, 4), name="shipped", nonneg=True)
            cost = cp.sum(cp.multiply(freight, shipped))
            wanted = np.array([9.0, 11, 8, 10])
            return minimize(cost, cp.sum(shipped, axis=1) <= stock), {
                "demand": wanted - cp.sum(shipped, axis=0)
            }

        return build

    return Case(thrice(depot, rng), couplings=[("demand", 4, "<=")])


@case
def production_under_two_caps(rng):
    def firm(rng):
        margin, use = rng.uniform(2, 6, 4), rng.uniform(0.5, 2, (3, 4))

        def build(_):
            made = cp.Variable(4, bounds=[0, 10])
            shares = {"water": use[:2] @ made - 12, "carbon": use[2] @ made - 500}
            return maximize(margin @ made), shares

        return build

    return Case(thrice(firm, rng), couplings=[("water", 2, "<="), ("carbon", 1, "<=")])


@case
def proportional_fairness(rng):
    def user(rng):
        routes, worth = (rng.random((4, 3)) < 0.5) + np.eye(4, 3), rng.uniform(1, 3, 3)

        def build(_):
            rate = cp.Variable(3, name="rate")
            return maximize(worth @ cp.log(rate)), {"links": routes @ rate - 5}

        return build

    return Case(thrice(user, rng), couplings=[("links", 4, "<=")])


@case
def water_filling(rng):
    def channel(rng):
        noise = rng.uniform(0.2, 3, 6)

        def build(_):
            power = cp.Variable(6, nonneg=True)
            return maximize(cp.sum(cp.log1p(power / noise))), {"budget": cp.sum(power) - 3}

        return build

    return Case(thrice(channel, rng), couplings=[("budget", 1)])


@case
def cobb_douglas_exchange(rng):
    def trader(rng):
        wealth, taste = rng.uniform(1, 4, 3), rng.integers(1, 4, 3)

        def build(_):
            goods = cp.Variable(3)
            return maximize(cp.sqrt(cp.geo_mean(goods, list(taste)))), {"goods": goods - wealth}

        return build

    return Case(thrice(trader, rng), couplings=[("goods", 3, "<=")])


@case
def power_cones(rng):
    def plant(rng):
        alpha, stock = rng.uniform(0.2, 0.8, 4), rng.uniform(2, 5, 2)

        def build(_):
            labour, capital, made = (cp.Variable(4) for _ in range(3))
            used = cp.hstack([cp.sum(labour), cp.sum(capital)])
            gain = 5 * cp.sum(made) - cp.sum_squares(made)
            return maximize(gain, cp.PowCone3D(labour, capital, made, alpha)), {
                "inputs": used - stock
            }

        return build

    return Case(thrice(plant, rng), couplings=[("inputs", 2, "<=")])


@case
def queueing_delay(rng):
    def server(rng):
        speed = rng.uniform(2, 5, 3)

        def build(_):
            jobs = cp.Variable(3, nonneg=True)
            return minimize(speed @ cp.inv_pos(speed - jobs)), {"jobs": 5 - cp.sum(jobs)}

        return build

    return Case(thrice(server, rng), couplings=[("jobs", 1)])


@case
def portfolios_with_a_risk_limit(rng):
    def fund(rng):
        returns, loadings = rng.uniform(0.02, 0.1, 5), 0.1 * rng.normal(size=(5, 5))

        def build(_):
            held = cp.Variable(5, nonneg=True)
            limits = [cp.sum(held) <= 1, cp.norm(loadings @ held) <= 0.08]
            return maximize(returns @ held, *limits), {"float": held - 0.2}

        return build

    return Case(thrice(fund, rng), couplings=[("float", 5, "<=")])


@case
def markowitz_with_a_parameter(rng):
    def fund(rng):
        returns, root = rng.uniform(0.02, 0.1, 4), 0.2 * rng.normal(size=(6, 4))

        def build(_):
            held, aversion = cp.Variable(4), cp.Parameter(nonneg=True, value=2.0)
            gain = returns @ held - aversion * cp.quad_form(held, root.T @ root)
            return maximize(gain), {"shares": held - 0.25}

        return build

    return Case(thrice(fund, rng), couplings=[("shares", 4)])


@case
def optimal_control(rng):
    def vehicle(rng):
        start = rng.normal(size=2)

        def build(x):
            state, push = cp.Variable((2, 9), name="state"), cp.Variable((1, 8), name="push")
            step = np.array([[1, 0.5], [0, 1]]) @ state[:, :-1] + np.array([[0.1], [0.5]]) @ push
            limits = [
                state[:, 0] == start,
                state[:, 1:] == step,
                state[:, -1] == x,
                cp.abs(push) <= 1,
            ]
            return minimize(cp.sum_squares(push), *limits)

        return build

    return Case(thrice(vehicle, rng), shared=2)


@case
def lasso_with_own_intercepts(rng):
    def site(rng):
        design, target = regression(rng)
        return lambda x: minimize(
            cp.sum_squares(design @ x + cp.Variable() - target) + 5 * cp.norm1(x)
        )

    return Case(thrice(site, rng), shared=4)


@case
def huber_and_chebyshev_fits(rng):
    (a, b), (c, d) = regression(rng), regression(rng)
    return Case(
        [
            lambda x: minimize(cp.sum(cp.huber(a @ x - b))),
            lambda x: minimize(9 * cp.norm_inf(c @ x - d)),
        ],
        shared=4,
    )


@case
def logistic_with_hundreds_of_cones(rng):
    def site(rng):
        design, score = regression(rng, rows=60)
        labels = np.sign(score + 3 * rng.normal(size=60))
        return lambda x: minimize(cp.sum(cp.logistic(-cp.multiply(labels, design @ x))))

    return Case(thrice(site, rng), shared=4)


@case
def support_vectors(rng):
    def site(rng):
        design, score = regression(rng)

        def build(x):
            slack = cp.Variable(25, nonneg=True)
            margins = cp.multiply(np.sign(score), design @ x) >= 1 - slack
            return minimize(cp.sum(slack) + cp.sum_squares(x) / 2, margins)

        return build

    return Case(thrice(site, rng), shared=4)


@case
def facility_location(rng):
    def chain(rng):
        shops = 10 * rng.normal(size=(40, 2))
        return lambda x: minimize(sum(cp.norm(x - shop) for shop in shops))

    return Case(thrice(chain, rng), shared=2)


@case
def maximum_entropy(rng):
    faces, prior = np.arange(1.0, 7), rng.dirichlet(5 * np.ones(6))
    return Case(
        [
            lambda x: maximize(cp.sum(cp.entr(x)), cp.sum(x) == 1),
            lambda x: minimize(cp.sum(cp.kl_div(x, prior)), faces @ x == 4.5),
        ],
        shared=6,
    )


@case
def geometric_program(rng):
    def posynomial(rng):
        powers, logs = rng.normal(size=(5, 3)), rng.normal(size=5)
        return lambda x: minimize(cp.log_sum_exp(powers @ x + logs), cp.sum(cp.exp(x)) <= 4)

    return Case(thrice(posynomial, rng), shared=3)


@case
def odd_norms(rng):
    (a, b), (c, d) = regression(rng, 8), regression(rng, 8)
    return Case(
        [
            lambda x: minimize(cp.pnorm(a @ x - b, 3), cp.sum_largest(x, 2) <= 4),
            lambda x: minimize(cp.sum(cp.power(cp.abs(c @ x - d), 1.5))),
        ],
        shared=4,
    )


@case
def nearest_correlation(rng):
    def analyst(rng):
        guess = rng.uniform(-1, 1, (4, 4))

        def build(x):
            matrix = cp.Variable((4, 4), PSD=True, name="correlation")
            cost = cp.sum_squares(matrix - guess - guess.T)
            return minimize(cost, cp.diag(matrix) == 1, matrix[0, 1:] == x)

        return build

    return Case(thrice(analyst, rng), shared=3)


@case
def experiment_design(rng):
    def laboratory(rng):
        probes = rng.normal(size=(3, 5))

        def build(_):
            runs = cp.Variable(5, nonneg=True)
            return maximize(cp.log_det(probes @ cp.diag(runs) @ probes.T)), {
                "runs": cp.sum(runs) - 2
            }

        return build

    return Case(thrice(laboratory, rng), couplings=[("runs", 1, "<=")])


@case
def spectral_and_nuclear_norms(rng):
    first, second = rng.normal(size=(2, 2, 3))
    return Case(
        [
            lambda x: minimize(cp.sigma_max(cp.reshape(x, (2, 3), order="C") - first)),
            lambda x: minimize(0.4 * cp.normNuc(cp.reshape(x, (2, 3), order="C") - second)),
            lambda x: minimize(cp.sum_squares(x) / 10),
        ],
        shared=6,
    )


@case
def lyapunov_inequality(rng):
    def mode(rng):
        dynamics = 0.25 * rng.normal(size=(2, 2)) - np.eye(2)

        def build(x):
            energy = cp.bmat([[x[0], x[1]], [x[1], x[2]]])
            return minimize(cp.trace(energy), dynamics.T @ energy + energy @ dynamics << -np.eye(2))

        return build

    return Case(thrice(mode, rng), shared=3)


@case
def complex_beamforming(rng):
    def antenna(rng):
        channel = rng.normal(size=3) + 1j * rng.normal(size=3)

        def build(_):
            beam = cp.Variable(3, complex=True, name="beam")
            signal = channel @ beam
            cost = cp.sum_squares(cp.abs(beam))
            return minimize(cost, cp.imag(signal) == 0.3), {"signal": 1 - cp.real(signal)}

        return build

    return Case(thrice(antenna, rng), couplings=[("signal", 1, "<=")])


@case
def watts_and_millions(rng):
    def plant(slope, price, unit):
        def build(_):
            output = cp.Variable(4, bounds=[0, 3 * unit])
            cost = slope / unit**2 * cp.sum_squares(output) + price / unit * cp.sum(output)
            return minimize(cost), {"power": np.array([1, 1.5, 2, 0.5]) - output / unit}

        return build

    costs = rng.uniform([1e-3, 2e-3], [3e-3, 5e-3], (3, 2))
    watts, plain = ([plant(*cost, unit) for cost in costs] for unit in (1e8, 1))
    return Case(watts, couplings=[("power", 4)], plain=plain)


@case
def a_large_fixed_cost(rng):
    def town(_):
        return minimize(1e9), {"power": 10}

    return Case([generator(rng, 6), generator(rng, 6), town], couplings=[("power", 6)])


def megawatts(rng, plant):
    """Three plants of a few hundred MW, far from the 1 that CVXPY puts into its cones."""

    def party(price, load, unit):
        def build(_):
            output = cp.Variable(4, nonneg=True)
            cost, *limits = plant(output, unit)
            cost += price * unit * cp.sum(output)
            return minimize(cost, *limits), {"power": load - unit * output}

        return build

    data = [(own.uniform(20, 40), own.uniform(200, 400, 4)) for own in rng.spawn(3)]
    builds, plain = ([party(*own, unit) for own in data] for unit in (1, 300))
    return Case(builds, couplings=[("power", 4)], plain=plain)


@case
def cubic_costs_in_megawatts(rng):
    return megawatts(rng, lambda output, unit: [1e-4 * unit**3 * cp.sum(output**3)])


@case
def heat_limits_in_megawatts(rng):
    return megawatts(rng, lambda output, unit: [0, cp.sum_squares(output) <= 5e5 / unit**2])


@case
def fuel_curves_in_megawatts(rng):
    def plant(output, unit):
        fuel = cp.Variable(4)
        return unit**2 * cp.sum(fuel), 0.03 * output**2 <= fuel

    return megawatts(rng, plant)


@case
def log_utility_in_megawatts(rng):
    return megawatts(rng, lambda output, unit: [-3000 * cp.sum(cp.log(600 - unit * output))])


@case
def root_utility_in_megawatts(rng):
    return megawatts(
        rng, lambda output, unit: [-500 * unit**0.5 * cp.sum(cp.sqrt(600 / unit - output))]
    )


@case
def entropy_in_megawatts(rng):
    return megawatts(rng, lambda output, unit: [-20 * cp.sum(cp.entr(unit * output))])


@case
def too_little_capacity(rng):
    return Case(thrice(lambda own: generator(own, 4, 2.0), rng), 0, [("power", 4)], "infeasible")


@case
def ellipsoids_apart(rng):
    return Case(
        [
            lambda x: minimize(cp.sum(x), cp.norm(x) <= 1),
            lambda x: minimize(0, cp.log_sum_exp(1.5 - x) <= np.log(2)),
        ],
        shared=2,
        status="infeasible",
    )


@case
def free_arbitrage(rng):
    def trader(price):
        def build(_):
            bought = cp.Variable()
            return minimize(price * bought + 0.1 * cp.abs(bought)), {"market": bought}

        return build

    return Case([trader(1.0), trader(2.0)], couplings=[("market", 1)], status="unbounded")
