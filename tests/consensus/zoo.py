"""Seeded families of problems. Each takes a random generator and returns (size, terms)."""

import numpy as np
from consensus.problems import term

LOSSES = {
    "l1": {},
    "sum_squares": {},
    "huber": {"delta": 0.7},
    "quantile": {"tau": 0.9},
    "l2": {},
    "linf": {},
}


def split(kind, matrix, pieces=3, **by_row):
    """One term for each piece of the rows. Keys that are not arrays go to every piece."""
    return [
        term(
            kind,
            matrix=matrix[rows],
            **{key: value[rows] if np.ndim(value) else value for key, value in by_row.items()},
        )
        for rows in np.array_split(np.arange(len(matrix)), pieces)
    ]


def _design(rng, rows, size):
    mixing = np.eye(size) + 0.5 * rng.normal(size=(size, size))
    matrix = rng.normal(size=(rows, size)) @ mixing + rng.normal(size=size)
    matrix[:, 0] = 1
    return matrix


def _penalty(rng, size):
    scale, on = 10 ** rng.uniform(-2, 1.5), range(1, size)
    kind = str(rng.choice(["l1", "sum_squares", "l2", "linf", "total_variation", "group_l2"]))
    keys = {"groups": [[0, 1], list(range(2, size - 1))]} if kind == "group_l2" else {}
    return term(kind, on=on, scale=scale, **keys)


def _set_around(rng, point):
    size, normal = point.size, rng.normal(size=point.size)
    return [
        term("box", lower=point - rng.random(size), upper=point + rng.random(size)),
        term("halfspace", normal=normal, bound=normal @ point + 0.1),
        term("hyperplane", normal=normal, value=normal @ point),
        term("ball", offset=point + 0.1 * normal, radius=0.2 * np.linalg.norm(normal)),
        term("l1_ball", radius=1.1 * np.abs(point).sum()),
        term("simplex", offset=point - 1 / size),
        term("cone", offset=point - np.eye(size)[0]),
    ][rng.integers(7)]


def regression(rng):
    size, kind = int(rng.integers(4, 15)), str(rng.choice(list(LOSSES)))
    matrix = _design(rng, int(rng.integers(30, 300)), size)
    target = matrix @ rng.normal(size=size) + rng.standard_t(2, len(matrix))
    terms = split(kind, matrix, offset=target, **LOSSES[kind])
    return size, terms + [_penalty(rng, size) for _ in range(rng.integers(2))]


def constrained_regression(rng):
    size, terms = regression(rng)
    point = rng.normal(size=size)
    return size, terms + [_set_around(rng, point) for _ in range(rng.integers(1, 4))]


def classifier(rng):
    size = int(rng.integers(4, 20))
    matrix = _design(rng, int(rng.integers(60, 300)), size)
    score = matrix @ rng.normal(size=size)
    labels = np.sign(score - np.median(score) + rng.normal(size=len(matrix)))
    kind = str(rng.choice(["hinge", "logistic"]))
    return size, [*split(kind, matrix, labels=labels), _penalty(rng, size)]


def wide_lasso(rng):
    matrix = rng.normal(size=(30, 80))
    target = matrix[:, :5] @ rng.normal(size=5) + 0.1 * rng.normal(size=30)
    penalty = term("l1", scale=10 ** rng.uniform(-1, 2))
    return 80, [*split("sum_squares", matrix, offset=target), penalty]


def _sparse_rows(rng, rows, size):
    matrix = rng.normal(size=(rows, size)) * 10 ** rng.uniform(-1, 1, (rows, size))
    return matrix * (rng.random((rows, size)) < 4 / size + 0.05)


def linear_program(rng):
    """Built from a primal and a dual solution, both with zeros to spare: often degenerate."""
    size, rows = int(rng.integers(10, 60)), int(rng.integers(9, 50))
    matrix = _sparse_rows(rng, rows, size)
    x = 10 ** rng.uniform(-1, 2, size) * (rng.random(size) < 0.6)
    fixed, active = rng.random(rows) < 0.3, rng.random(rows) < 0.6
    prices = rng.normal(size=rows) * (rng.random(rows) < 0.9)
    prices = np.where(fixed, prices, np.abs(prices) * active)
    cost = -matrix.T @ prices + rng.random(size) * (x == 0)
    upper = matrix @ x + 10 * rng.random(rows) * ~(fixed | active)
    limits = split("box", matrix, lower=np.where(fixed, upper, -np.inf), upper=upper)
    return size, [term("linear", coefficients=cost), term("box", lower=np.zeros(size)), *limits]


def quadratic_program(rng):
    size, terms = linear_program(rng)
    factor = _sparse_rows(rng, int(rng.integers(2, 2 * size)), size)
    return size, [*terms, term("quadratic", hessian=factor.T @ factor * 10 ** rng.uniform(-3, 1))]


def planes(rng):
    """A linear program whose rows are halfspaces of their own."""
    size = int(rng.integers(3, 12))
    normals = rng.normal(size=(int(rng.integers(size, 2 * size)), size))
    terms = [term("halfspace", normal=normal, bound=rng.random()) for normal in normals]
    bounds = term("box", lower=np.full(size, -10.0), upper=np.full(size, 10.0))
    return size, [term("linear", coefficients=rng.normal(size=size)), bounds, *terms]


def bandwidth(rng):
    flows, links = int(rng.integers(3, 30)), int(rng.integers(3, 15))
    routes = (rng.random((links, flows)) < 0.3).astype(float)
    routes[rng.integers(links, size=flows), np.arange(flows)] = 1
    routes[:, 0] = 1
    limits = [term("halfspace", normal=row, bound=10 ** rng.uniform(0, 3)) for row in routes]
    return flows, [term("neg_log", weights=10 ** rng.uniform(-1, 1, flows)), *limits]


def dispatch(rng):
    size = int(rng.integers(3, 40))
    most = 10 ** rng.uniform(1, 3, size)
    return size, [
        term("sum_squares", weights=10 ** rng.uniform(-4, -1, size) * (rng.random(size) < 0.8)),
        term("linear", coefficients=rng.uniform(1, 50, size)),
        term("box", lower=0.1 * most, upper=most),
        term("hyperplane", normal=np.ones(size), value=rng.uniform(0.2, 0.95) * most.sum()),
    ]


def portfolio(rng):
    size = int(rng.integers(5, 50))
    returns = 0.03 * rng.normal(size=(60, 3)) @ rng.random((3, size))
    returns += 0.02 * rng.normal(size=(60, size)) + 0.01 * rng.random(size)
    mean = returns.mean(axis=0)
    return size, [
        term("quadratic", hessian=np.cov(returns.T)),
        term("simplex"),
        term("halfspace", normal=-mean, bound=-np.quantile(mean, 0.8)),
    ]


def denoising(rng):
    signal = np.repeat(rng.normal(size=6), 10) + 0.3 * rng.normal(size=60)
    kind = str(rng.choice(["l1", "sum_squares", "huber"]))
    weights = (rng.random(60) < 0.8).astype(float)
    fit = term(kind, offset=signal, weights=weights, **LOSSES[kind])
    if rng.random() < 0.5:
        return 60, [fit, term("total_variation", scale=rng.uniform(0.3, 3))]
    return 60, [fit, term("l1", matrix=np.diff(np.eye(60), 2, axis=0), scale=rng.uniform(0.3, 9))]


def cone_program(rng):
    size = int(rng.integers(3, 15))
    point, terms = rng.normal(size=size), []
    for _ in range(rng.integers(1, 5)):
        matrix = rng.normal(size=(int(rng.integers(2, 6)), size))
        terms.append(term("cone", matrix=matrix, offset=matrix @ point - np.eye(len(matrix))[0]))
    ball = term("ball", radius=3 * np.linalg.norm(point))
    return size, [term("linear", coefficients=rng.normal(size=size)), ball, *terms]


def collinear(rng):
    """A repeated column, a sum of two others and an unused variable."""
    matrix = _design(rng, 60, 5)
    target = matrix @ rng.normal(size=5) + rng.normal(size=60)
    matrix = np.column_stack([matrix, matrix[:, 1], matrix[:, 2] + matrix[:, 3], np.zeros(60)])
    kind = str(rng.choice(list(LOSSES)))
    return 8, split(kind, matrix, offset=target, **LOSSES[kind])


def infeasible(rng):
    if rng.random() < 0.4:
        size, terms = regression(rng)
        normal = rng.normal(size=size)
        beyond = -np.linalg.norm(normal) * (1 + 10 ** rng.uniform(-3, 1))
        return size, [
            *terms,
            term("ball", radius=1),
            term("halfspace", normal=normal, bound=beyond),
        ]
    size, terms = (linear_program if rng.random() < 0.6 else quadratic_program)(rng)
    # A positive combination of some rows is asked to pass the same combination of their bounds.
    shares = rng.random(len(terms[2]["matrix"]))
    row, most = shares @ terms[2]["matrix"], shares @ terms[2]["upper"]
    lower = np.array([most + (1 + abs(most)) * 10 ** rng.uniform(-2, 0)])
    return size, [*terms, term("box", matrix=row[None], lower=lower)]


def unbounded(rng):
    size = int(rng.integers(4, 30))
    ray = rng.random(size) * (rng.random(size) < 0.5)
    ray[0] = 1
    matrix = _sparse_rows(rng, size, size)
    matrix[:, 0] -= np.maximum(matrix @ ray, 0)
    cost = rng.normal(size=size)
    cost[0] -= cost @ ray + 10 ** rng.uniform(-2, 0)
    limits = split("box", matrix, upper=matrix @ rng.random(size) + rng.random(size))
    terms = [term("linear", coefficients=cost), term("box", lower=np.zeros(size)), *limits]
    if rng.random() < 0.5:
        flat = rng.normal(size=(3, size))
        flat[:, 0] -= flat @ ray
        terms.append(term(str(rng.choice(["sum_squares", "l1"])), matrix=flat, offset=np.ones(3)))
    return size, terms


FAMILIES = [
    regression,
    constrained_regression,
    classifier,
    wide_lasso,
    linear_program,
    quadratic_program,
    planes,
    bandwidth,
    dispatch,
    portfolio,
    denoising,
    cone_program,
    collinear,
    infeasible,
    unbounded,
]
