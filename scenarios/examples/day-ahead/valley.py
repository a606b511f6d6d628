"""A hydro plant with a day's allowance of water, and a factory that can move some of its work."""

import cvxpy as cp


def build(shared: None) -> tuple[cp.Problem, dict[str, cp.Expression]]:
    hydro = cp.Variable(24, name="hydro", bounds=[10, 90])
    factory = cp.Variable(24, name="factory", bounds=[30, 80])
    cost = cp.sum(2 * hydro + 0.03 * hydro**2) + 0.4 * cp.sum_squares(factory - 60)
    limits = [cp.sum(hydro) <= 800, cp.sum(factory) == 24 * 60, cp.abs(cp.diff(hydro)) <= 30]
    return cp.Problem(cp.Minimize(cost), limits), {"balance": factory - hydro}
