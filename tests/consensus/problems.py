"""Problems as plain data: built for the ring, solved by CVXPY, and rescaled.

A problem is (size, terms), and a term is a dict with the keys of a scenario file.
"""

import cvxpy as cp
import numpy as np

from proxring.agents.local.part import Part
from proxring.agents.runtime.in_memory import run_in_memory
from proxring.agents.settings import Settings, Stop
from proxring.agents.terms.functions import FUNCTIONS
from proxring.agents.terms.sets import SETS
from proxring.agents.terms.term import Affine, Term

AFFINE = ("on", "matrix", "offset")


def term(kind, **keys):
    return {"type": kind, **keys}


def build(size, spec):
    affine = Affine(size, **{key: spec[key] for key in AFFINE if key in spec})
    keys = {key: value for key, value in spec.items() if key not in ("type", *AFFINE)}
    kind = spec["type"]
    atom = (FUNCTIONS | SETS)[kind] if isinstance(kind, str) else kind
    return Term(atom(affine.rows, **keys), affine)


def parts_of(problem, agents=3):
    """Deal the terms to the agents in turn."""
    size, terms = problem
    return [
        Part(
            size,
            [build(size, spec) for spec in terms[index::agents] if spec["type"] not in SETS],
            [build(size, spec) for spec in terms[index::agents] if spec["type"] in SETS],
        )
        for index in range(agents)
    ]


def settings_for(problem, start=None, **stop):
    return Settings("test", problem[0], "consensus", start=start, stop=Stop(**stop))


def solve(problem, agents=3, start=None, **stop):
    return run_in_memory(settings_for(problem, start, **stop), parts_of(problem, agents))[0]


def _cost(spec, r):
    w, y = spec.get("weights", 1.0), spec.get("labels")
    formulas = {
        "l1": lambda: cp.abs(r),
        "sum_squares": lambda: cp.square(r) / 2,
        "huber": lambda: cp.huber(r, spec["delta"]) / 2,
        "quantile": lambda: cp.maximum(-spec["tau"] * r, (1 - spec["tau"]) * r),
        "hinge": lambda: cp.pos(1 - cp.multiply(y, r)),
        "logistic": lambda: (
            cp.multiply(spec["trials"], cp.logistic(r)) - cp.multiply(y, r)
            if "trials" in spec
            else cp.logistic(-cp.multiply(y, r))
        ),
        "poisson": lambda: (
            cp.multiply(spec.get("exposure", 1.0), cp.exp(r)) - cp.multiply(spec["counts"], r)
        ),
        "neg_log": lambda: -cp.log(r),
        "l2": lambda: cp.norm2(r),
        "linf": lambda: cp.norm_inf(r),
        "group_l2": lambda: sum(cp.norm2(r[group]) for group in spec["groups"]),
        "total_variation": lambda: cp.norm1(cp.diff(r)),
        "linear": lambda: np.asarray(spec["coefficients"]) @ r + spec.get("constant", 0),
        "quadratic": lambda: cp.quad_form(r, cp.psd_wrap(spec["hessian"])) / 2,
    }
    return spec.get("scale", 1.0) * cp.sum(cp.multiply(w, formulas[spec["type"]]()))


def _runs(r, length):
    length = length or r.size
    return [r[first : first + length] for first in range(0, r.size, length)]


def _semidefinite(r):
    order = round(r.size**0.5)
    return r == cp.vec(cp.Variable((order, order), PSD=True), order="C")


def _conditions(spec, r):
    if spec["type"] == "box":
        lower = np.broadcast_to(spec.get("lower", -np.inf), r.shape)
        upper = np.broadcast_to(spec.get("upper", np.inf), r.shape)
        fixed = lower == upper
        low, high = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
        rows = [r[fixed] == lower[fixed]] if fixed.any() else []
        rows += [r[low] >= lower[low]] if low.any() else []
        return rows + ([r[high] <= upper[high]] if high.any() else [])
    return {
        "halfspace": lambda: [np.asarray(spec["normal"]) @ r <= spec["bound"]],
        "hyperplane": lambda: [np.asarray(spec["normal"]) @ r == spec["value"]],
        "ball": lambda: [cp.norm2(r) <= spec["radius"]],
        "l1_ball": lambda: [cp.norm1(r) <= spec["radius"]],
        "simplex": lambda: [r >= 0, cp.sum(r) == spec.get("total", 1)],
        "cone": lambda: [cp.norm2(run[1:]) <= run[0] for run in _runs(r, spec.get("dimension"))],
        "exp_cone": lambda: [cp.ExpCone(*run) for run in _runs(r, 3)],
        "power_cone": lambda: [cp.PowCone3D(*run, spec["alpha"]) for run in _runs(r, 3)],
        "psd_cone": lambda: [_semidefinite(run) for run in _runs(r, spec.get("order", 0) ** 2)],
    }[spec["type"]]()


def central(problem):
    """Return the status and the optimum by Clarabel."""
    size, terms = problem
    x, cost, conditions = cp.Variable(size), 0, []
    for spec in terms:
        r = x[list(spec["on"])] if "on" in spec else x
        r = (spec["matrix"] @ r if "matrix" in spec else r) - np.asarray(spec.get("offset", 0.0))
        if spec["type"] in SETS:
            conditions += _conditions(spec, r)
        else:
            cost += _cost(spec, r)
    model = cp.Problem(cp.Minimize(cost + 0 * x[0]), conditions)
    model.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    status = model.status.removesuffix("_inaccurate")
    return ("solved", float(model.value)) if status == "optimal" else (status, None)


def rescaled(problem, rng, *, columns=0.0, rows=0.0, objective=1.0, unit=1.0):
    """The same problem in other units: the optimum is `objective` times the old one.

    Variables, and the rows of boxes with a matrix, change by up to `columns` and `rows` decades.
    """
    size, terms = problem
    units = unit * 10.0 ** rng.uniform(-columns, columns, size)
    changed = []
    for spec in map(dict, terms):
        own = units[list(spec["on"])] if "on" in spec else units
        kind, plain = spec["type"], "matrix" not in spec and "offset" not in spec
        if plain and kind == "box":
            spec |= {key: spec[key] / own for key in ("lower", "upper") if key in spec}
        elif plain and kind in ("linear", "halfspace", "hyperplane"):
            key = "coefficients" if kind == "linear" else "normal"
            spec[key] = spec[key] * own
        elif plain and kind == "quadratic":
            spec["hessian"] = spec["hessian"] * np.outer(own, own)
        elif columns or unit != 1:
            spec["matrix"] = spec.get("matrix", np.eye(own.size)) * own
        if kind == "box" and "matrix" in spec:
            factors = 10.0 ** rng.uniform(-rows, rows, len(spec["matrix"]))
            spec["matrix"] = spec["matrix"] * factors[:, None]
            spec |= {
                key: spec[key] * factors for key in ("lower", "upper", "offset") if key in spec
            }
        if kind not in SETS:
            spec["scale"] = objective * spec.get("scale", 1.0)
        changed.append(spec)
    return size, changed
