"""Mappings of many kinds, each with its fixed points stated for CVXPY, and fits under them."""

import cvxpy as cp
import numpy as np

import proxring
from proxring import Agent, mappings, terms


def onto_ball(x, radius=1.0, centre=0.0):
    return centre + (x - centre) / max(1, np.linalg.norm(x - centre) / radius)


def shrink(x, by):
    return np.sign(x) * np.maximum(np.abs(x) - by, 0)


def rows_with_condition(random, count, size, condition):
    """Return B with ‖B‖ = 1, where BᵀB has this condition number on its range."""
    left = np.linalg.qr(random.normal(size=(count, count)))[0]
    right = np.linalg.qr(random.normal(size=(size, count)))[0]
    return left * np.geomspace(1, condition**-0.5, count) @ right.T


# Each kind returns T, and a function from a CVXPY variable to the constraints that state Fix(T).
# All of these sets hold the point `inside`.


def ball(random, inside):
    centre = inside + 0.1 * random.normal(size=inside.size)
    radius = 1.5 * np.linalg.norm(centre - inside)
    return lambda x: onto_ball(x, radius, centre), lambda x: [cp.norm(x - centre) <= radius]


def slow_ball(random, inside):
    project, state = ball(random, inside)
    return lambda x: x + (project(x) - x) / 300, state


def box(random, inside):
    lower, upper = inside - 0.3 * random.random(inside.size), inside + 0.3
    return lambda x: np.clip(x, lower, upper), lambda x: [x >= lower, x <= upper]


def gradient(random, inside, condition=100):
    rows = rows_with_condition(random, max(inside.size // 3, 1), inside.size, condition)
    target, basis = rows @ inside, np.linalg.qr(rows.T)[0].T
    step = mappings.gradient_step(lambda x: rows.T @ (rows @ x - target), 1)
    return step, lambda x: [basis @ (x - inside) == 0]


def slow_gradient(random, inside):
    return gradient(random, inside, 1e5)


def huber_gradient(random, inside):
    """Its residual is small and constant far from the fixed points."""
    rows = rows_with_condition(random, max(inside.size // 3, 1), inside.size, 10)
    step = mappings.gradient_step(lambda x: rows.T @ np.clip(rows @ (x - inside), -1e-3, 1e-3), 1)
    return step, lambda x: [rows @ (x - inside) == 0]


def projected_gradient(random, inside):
    step, state = gradient(random, inside, 30)
    lower = inside - 0.1 * random.random(inside.size)
    return mappings.compose(lambda x: np.maximum(x, lower), step), lambda x: [*state(x), x >= lower]


def lasso(random, inside):
    """The prox-gradient map of a lasso in which the second half of the columns repeats the first.

    Its minimizers split each coefficient between the two copies, with equal signs.
    """
    half = inside.size // 2
    columns = np.linalg.qr(random.normal(size=(half + 2, half)))[0] * random.uniform(0.4, 1, half)
    data = np.hstack([columns, columns, np.zeros((half + 2, inside.size % 2))]) / np.sqrt(2)
    target, penalty = random.normal(size=half + 2), 0.1
    best = shrink(data[:, :half].T @ target, penalty) / (data[:, :half] ** 2).sum(axis=0)
    origin = inside - np.concatenate([best / 2, best / 2, np.zeros(inside.size % 2)])

    def step(x):
        w = x - origin
        return origin + shrink(w - data.T @ (data @ w - target), penalty)

    def state(x):
        w, signs = x - origin, np.concatenate([np.sign(best), np.sign(best), [0] * (x.size % 2)])
        zero = [w[index] == 0 for index in np.flatnonzero(signs == 0)]
        return [w[:half] + w[half : 2 * half] == best, cp.multiply(signs, w) >= 0, *zero]

    return mappings.firm(step), state


def resolvent(random, inside):
    """Of a monotone operator that is mostly a rotation, and no gradient."""
    count = min(2 * max(inside.size // 4, 1), inside.size)
    basis = np.linalg.qr(random.normal(size=(inside.size, count)))[0]
    square = random.normal(size=(count, count))
    operator = basis @ (square - square.T + 0.01 * np.eye(count)) @ basis.T
    inverse = np.linalg.inv(np.eye(inside.size) + operator)
    return lambda x: inside + inverse @ (x - inside), lambda x: [basis.T @ (x - inside) == 0]


def _halfspaces(random, inside):
    normals = random.normal(size=(2 * inside.size, inside.size))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    return normals, normals @ inside + 0.1 * random.random(len(normals))


def averaged_halfspaces(random, inside):
    normals, bounds = _halfspaces(random, inside)

    def step(x):
        return x - normals.T @ np.maximum(normals @ x - bounds, 0) / len(bounds)

    return step, lambda x: [normals @ x <= bounds]


def composition(random, inside):
    maps, states = zip(*(kind(random, inside) for kind in (ball, box, gradient)), strict=True)
    return mappings.compose(*maps), lambda x: [c for state in states for c in state(x)]


def ellipsoid(random, inside):
    root = random.normal(size=(inside.size, inside.size)) + np.eye(inside.size)
    step = mappings.subgradient_projection(
        lambda x: np.sum((root @ (x - inside)) ** 2) - 0.25,
        lambda x: 2 * root.T @ (root @ (x - inside)),
    )
    return step, lambda x: [cp.norm(root @ (x - inside)) <= 0.5]


def largest_excess(random, inside):
    normals, bounds = _halfspaces(random, inside)
    step = mappings.subgradient_projection(
        lambda x: (normals @ x - bounds).max(), lambda x: normals[(normals @ x - bounds).argmax()]
    )
    return step, lambda x: [normals @ x <= bounds]


def single_point(random, inside):
    return lambda x: inside + 0.9 * (x - inside), lambda x: [x == inside]


KINDS = [
    ball,
    slow_ball,
    box,
    gradient,
    slow_gradient,
    huber_gradient,
    projected_gradient,
    lasso,
    resolvent,
    averaged_halfspaces,
    composition,
    ellipsoid,
    largest_excess,
    single_point,
]
LOSSES = {"l1": cp.norm1, "sum_squares": lambda r: cp.sum_squares(r) / 2}


def fit(kinds, size, seed, loss="l1", unit=1.0, spread=1.0):
    """Return a fit by three agents under these mappings, and its optimum by CVXPY.

    The ring's x is in multiples of `unit`, and its columns differ in size by the factor `spread`.
    """
    random = np.random.default_rng(seed)
    inside, truth = random.normal(size=(2, size))
    columns = np.geomspace(1, spread, size)
    inside, truth = inside / columns, truth / columns
    x, cost, constraints, agents = cp.Variable(size), 0, [], []
    for index in range(3):
        matrix = random.normal(size=(size + 3, size)) * columns
        offset = matrix @ truth + 0.3 * random.normal(size=size + 3)
        cost += LOSSES[loss](matrix / columns @ x - offset)
        own = []
        for kind in kinds[index::3]:
            step, state = kind(random, inside)
            own.append(terms.mapping(lambda z, step=step: unit * step(z / unit)))
            constraints += state(cp.multiply(x, 1 / columns))
        objective = [getattr(terms, loss)(matrix=matrix / unit, offset=offset)]
        agents.append(Agent(f"site-{index}", objective, own))
    central = cp.Problem(cp.Minimize(cost), constraints)
    central.solve(solver=cp.CLARABEL, tol_gap_abs=1e-9, tol_gap_rel=1e-9, tol_feas=1e-9)
    return proxring.problem(size, agents, stop={"max_rounds": 3000}), central.value
