"""Every function and set with its definition in CVXPY, and the solve to compare with."""

from collections.abc import Callable
from typing import NamedTuple

import cvxpy as cp
import numpy as np
from scipy import sparse

from proxring.agents.terms.functions import FUNCTIONS
from proxring.agents.terms.sets import SETS
from proxring.agents.terms.term import Affine, Term

ROWS = 5
W = np.array([0.5, 2.0, 0.0, 1.0, 3.0])
Y = np.array([1.0, -1.0, 1.0, 1.0, -1.0])
C = np.array([1.0, -2.0, 0.0, 0.5, 3.0])
COUNTS = np.array([0.0, 3.0, 1.0, 4.0, 2.0])
TRIALS = np.array([2.0, 3.0, 1.0, 9.0, 3.0])
ROOT = np.array([[1.0, 2, 0, 0, -1], [0, 1, 1, 0, 0], [3, 0, 0, 1, 1]])
LOWER = np.array([-1, -np.inf, 0.25, 0, -np.inf])
UPPER = np.array([0.5, 0.2, 0.25, np.inf, np.inf])


class Operator(NamedTuple):
    name: str
    keys: dict
    # From r to an expression, or to a list of constraints.
    definition: Callable
    rows: int = ROWS

    def atom(self, **more):
        return (FUNCTIONS | SETS)[self.name](self.rows, **self.keys | more)


FUNCTION_TABLE = [
    Operator("l1", {"weights": W}, lambda r: W @ cp.abs(r)),
    Operator("sum_squares", {"weights": W}, lambda r: W @ cp.square(r) / 2),
    Operator("huber", {"weights": W, "delta": 0.7}, lambda r: W @ cp.huber(r, 0.7) / 2),
    Operator("quantile", {"weights": W, "tau": 0.8}, lambda r: W @ cp.maximum(-0.8 * r, 0.2 * r)),
    Operator("hinge", {"weights": W, "labels": Y}, lambda r: W @ cp.pos(1 - cp.multiply(Y, r))),
    Operator(
        "logistic",
        {"weights": W, "labels": (Y + 1) / 2},
        lambda r: W @ cp.logistic(-cp.multiply(Y, r)),
    ),
    Operator(
        "logistic",
        {"weights": W, "labels": COUNTS, "trials": TRIALS},
        lambda r: (W * TRIALS) @ cp.logistic(r) - (W * COUNTS) @ r,
    ),
    Operator(
        "poisson",
        {"weights": W, "counts": COUNTS, "exposure": TRIALS / 2},
        lambda r: (W * TRIALS / 2)[W > 0] @ cp.exp(r[W > 0]) - (W * COUNTS) @ r,
    ),
    Operator("neg_log", {"weights": W}, lambda r: -W[W > 0] @ cp.log(r[W > 0])),
    Operator("l2", {}, cp.norm2),
    Operator("linf", {}, cp.norm_inf),
    Operator(
        "group_l2", {"groups": [[4, 0], [1, 2]]}, lambda r: cp.norm2(r[[4, 0]]) + cp.norm2(r[1:3])
    ),
    Operator("total_variation", {}, lambda r: cp.norm1(cp.diff(r))),
    Operator("linear", {"coefficients": C, "constant": 4}, lambda r: C @ r + 4),
    Operator("quadratic", {"hessian": ROOT.T @ ROOT}, lambda r: cp.sum_squares(ROOT @ r) / 2),
    Operator(
        "quadratic",
        {"hessian": sparse.csr_matrix(ROOT.T @ ROOT)},
        lambda r: cp.sum_squares(ROOT @ r) / 2,
    ),
]
SET_TABLE = [
    Operator(
        "box",
        {"lower": LOWER, "upper": UPPER},
        lambda r: [r[0] >= -1, r[0] <= 0.5, r[1] <= 0.2, r[2] == 0.25, r[3] >= 0],
    ),
    Operator("halfspace", {"normal": C, "bound": -0.5}, lambda r: [C @ r <= -0.5]),
    Operator("hyperplane", {"normal": C, "value": 2}, lambda r: [C @ r == 2]),
    Operator("ball", {"radius": 1.5}, lambda r: [cp.norm2(r) <= 1.5]),
    Operator("l1_ball", {"radius": 2}, lambda r: [cp.norm1(r) <= 2]),
    Operator("simplex", {"total": 3}, lambda r: [r >= 0, cp.sum(r) == 3]),
    Operator("cone", {}, lambda r: [cp.norm2(r[1:]) <= r[0]]),
]
# These need another number of rows than five.
CONE_TABLE = [
    Operator("cone", {"dimension": 3}, lambda r: [cp.SOC(r[0], r[1:3]), cp.SOC(r[3], r[4:])], 6),
    Operator("exp_cone", {}, lambda r: [r[0::3] + cp.rel_entr(r[1::3], r[2::3]) <= 0], 6),
    Operator(
        "power_cone",
        {"alpha": 0.25},
        lambda r: [cp.abs(r[k + 2]) <= cp.geo_mean(r[k : k + 2], [1, 3]) for k in (0, 3)],
        6,
    ),
    Operator("psd_cone", {}, lambda r: [r[1] == r[2], cp.quad_over_lin(r[1], r[0]) <= r[3]], 4),
]
INSIDE = {
    "cone": [3, 1, -1, 2, 0, 1],
    "exp_cone": [-1, 1, 2, 0, 1, 3],
    "power_cone": [3, 2, -1, 1, 2, 0],
    "psd_cone": [3, 1, 1, 2],
}
FORMS = ["plain", "offset", "on", "matrix", "sparse", "tall"]


def frozen(values):
    array = np.array(values)
    array.flags.writeable = False
    return array


def points(size, count=3, seed=0):
    return frozen(2 * np.random.default_rng(seed).standard_normal((count, size)))


def placed(atom, form, size=None):
    """Return a term of the form, and r as a function written without `Affine`."""
    random = np.random.default_rng(1)
    rows = atom.size
    size = size or {"plain": rows, "offset": rows, "tall": 3}.get(form, 8)
    on = {"on": [6, 1, 3, 0, 4, 7][:rows], "sparse": [7, 0, 2, 3, 5, 1]}.get(form)
    picker = np.eye(size)[on or slice(None)]
    matrix = None if form in FORMS[:3] else frozen(random.standard_normal((rows, len(picker))))
    offset = None if form == "plain" else random.standard_normal(rows)
    if form == "tall":
        # With more rows than columns, the offset decides whether r can reach the set at all.
        point = np.array([3, -0.1, 0.3, 0.2, 0.1]) if rows == ROWS else INSIDE[atom.name]
        offset = -atom.project(np.divide(point, 4)) if is_set(atom) else -1.0
    given = sparse.coo_matrix(matrix) if form == "sparse" else matrix
    whole = picker if matrix is None else matrix @ picker
    term = Term(atom, Affine(size, on=on, matrix=given, offset=offset))
    return term, lambda x: whole @ x - (0 if offset is None else offset)


def is_set(atom):
    return hasattr(atom, "project")


def nearest(x, model, gamma=1.0):
    """Return argmin of ½‖y − x‖² + γ model(y), or the projection where model gives constraints."""
    y = cp.Variable(len(x))
    built = model(y)
    cost, constraints = (0, built) if isinstance(built, list) else (gamma * built, [])
    problem = cp.Problem(cp.Minimize(cp.sum_squares(y - x) / 2 + cost), constraints)
    if problem.is_qp():
        problem.solve(cp.CLARABEL, tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-13)
    else:
        # On a cone, an interior-point solver finds y to only half the digits of its gap.
        problem.solve(cp.SCS, eps_abs=1e-10, eps_rel=1e-10, max_iters=20_000)
    return y.value


def assert_matches(answer, x, model, gamma=1.0):
    np.testing.assert_allclose(answer, nearest(x, model, gamma), rtol=0, atol=1e-7)
