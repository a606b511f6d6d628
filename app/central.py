"""Solve a whole scenario in one place with CVXPY.

Every term is stated from its definition, so the answer does not rest on the ring's proxes.
"""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from .agents.arrays import Array
from .agents.errors import InputError
from .agents.settings import Settings
from .scenarios.build import build_part
from .scenarios.messages import at
from .scenarios.operands import Operands, read_operands
from .scenarios.scenario import Scenario

try:
    import cvxpy as cp
except ImportError:
    cp = None

# Tight tolerances first; the solver's defaults serve where it cannot reach them.
_ATTEMPTS: tuple[dict[str, float], ...] = (
    {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-10, "tol_feas": 1e-10},
    {},
)


@dataclass(frozen=True, eq=False)
class CentralAnswer:
    # solved, inaccurate (x met only looser tolerances), infeasible, unbounded or failed.
    status: str
    x: Array | None
    objective: float | None
    # The larger of Σ |f_i| at zeros and at ones: what an objective of "about 0" is measured by.
    magnitude: float = 1.0


def solve_central(scenario: Scenario) -> CentralAnswer:
    """Read every agent's data in this process, and minimize Σ f_i over all constraints."""
    if cp is None:
        raise InputError("a central solve needs CVXPY: pip install 'proxring[verify]'")
    _refuse_code(scenario)
    variables = scenario.settings.variables
    x = cp.Variable(scenario.settings.size)
    # The zero keeps x in a problem that has no term.
    costs, constraints = [0 * cp.sum(x)], []
    probes, sizes = np.outer([0.0, 1.0], np.ones(x.size)), np.zeros(2)
    for spec in scenario.agents:
        # Building also gives bad input the same message here as on the ring.
        sizes += np.nan_to_num(
            np.abs(build_part(spec, Settings("check", variables)).value(probes)), posinf=0
        )
        private = spec.private
        for term in private.get("objective", ()):
            operands = read_operands(term, variables, spec.folder)
            if scale := operands.keys.get("scale", 1):
                costs.append(scale * _cost(operands, _argument(operands, x)))
        bound = [private["bound"]] if "bound" in private else []
        for term in [*private.get("constraints", ()), *bound]:
            operands = read_operands(term, variables, spec.folder)
            if operands.kind != "closest":
                constraints += _inside(operands, x)
                continue
            status, shifts = _shifts(operands, x.size)
            if shifts is None:
                return CentralAnswer(status, None, None)
            constraints += _shifted_sets(operands, x, shifts)
    total, magnitude = cp.sum(costs), float(sizes.max()) or 1.0
    # The solver's absolute tolerances would swallow a tiny objective.
    status = _minimize(total / min(magnitude, 1.0), constraints)
    if status not in ("solved", "inaccurate"):
        return CentralAnswer(status, None, None)
    return CentralAnswer(status, np.array(x.value), float(total.value), magnitude)


def _refuse_code(scenario: Scenario) -> None:
    for spec in scenario.agents:
        for key in ("objective", "constraints"):
            for index, term in enumerate(spec.private.get(key, ())):
                with at(f"{spec.place}: {key}[{index}]"):
                    if term["type"] == "python":
                        raise InputError("CVXPY cannot state a term that is Python code")


def _minimize(cost: Any, constraints: list[Any]) -> str:
    for options in _ATTEMPTS:
        problem = cp.Problem(cp.Minimize(cost), constraints)
        try:
            with warnings.catch_warnings():
                # The status says what CVXPY would warn of.
                warnings.simplefilter("ignore")
                problem.solve(solver=cp.CLARABEL, **options)
        except cp.SolverError:
            continue
        if problem.status == cp.OPTIMAL:
            return "solved"
        if problem.status in (cp.INFEASIBLE, cp.UNBOUNDED):
            return str(problem.status)
    return "inaccurate" if problem.status == cp.OPTIMAL_INACCURATE else "failed"


def _argument(term: Operands, x: Any) -> Any:
    r = x if term.on is None else x[term.on]
    if term.matrix is not None:
        r = term.matrix @ r
    return r if term.offset is None else r - term.offset


def _cost(term: Operands, r: Any) -> Any:
    keys = term.keys
    w = keys.get("weights", np.ones(term.size))
    match term.kind:
        case "l1":
            return w @ cp.abs(r)
        case "sum_squares":
            return cp.sum_squares(cp.multiply(np.sqrt(w), r)) / 2
        case "huber":
            return w @ cp.huber(r, keys["delta"]) / 2
        case "quantile":
            tau = keys["tau"]
            return w @ cp.maximum(-tau * r, (1 - tau) * r)
        case "hinge":
            return w @ cp.pos(1 - cp.multiply(keys["labels"], r))
        case "logistic":
            return w @ cp.logistic(-cp.multiply(keys["labels"], r))
        case "neg_log":
            used = np.flatnonzero(w)
            return -(w[used] @ cp.log(r[used])) if used.size else 0
        case "l2":
            return cp.norm(r, 2)
        case "linf":
            return cp.norm(r, "inf")
        case "group_l2":
            return sum(cp.norm(r[group], 2) for group in keys["groups"])
        case "total_variation":
            return cp.norm(r[1:] - r[:-1], 1) if term.size > 1 else 0
        case "linear":
            return keys["coefficients"] @ r + keys.get("constant", 0)
        case "quadratic":
            hessian = keys["hessian"]
            return cp.quad_form(r, (hessian + hessian.T) / 2, assume_PSD=True) / 2
    raise InputError(f"no central form for the function {term.kind!r}")


def _inside(term: Operands, x: Any) -> list[Any]:
    r, keys = _argument(term, x), term.keys
    match term.kind:
        case "box":
            lower = keys.get("lower", np.full(term.size, -np.inf))
            upper = keys.get("upper", np.full(term.size, np.inf))
            fixed = lower == upper
            low, high = np.isfinite(lower) & ~fixed, np.isfinite(upper) & ~fixed
            return [
                *([r[fixed] == lower[fixed]] if fixed.any() else []),
                *([r[low] >= lower[low]] if low.any() else []),
                *([r[high] <= upper[high]] if high.any() else []),
            ]
        case "halfspace":
            return [keys["normal"] @ r <= keys["bound"]]
        case "hyperplane":
            return [keys["normal"] @ r == keys["value"]]
        case "ball":
            return [cp.norm(r, 2) <= keys["radius"]]
        case "l1_ball":
            return [cp.norm(r, 1) <= keys["radius"]]
        case "simplex":
            return [r >= 0, cp.sum(r) == keys.get("total", 1)]
        case "cone":
            return [cp.norm(r[1:], 2) <= r[0] if term.size > 1 else r >= 0]
    raise InputError(f"no central form for the set {term.kind!r}")


def _weighted_sets(closest: Operands) -> list[tuple[float, Operands]]:
    sets = closest.keys["sets"]
    weights = closest.keys.get("weights", np.ones(len(sets)))
    return [(w / weights.sum(), inner) for w, inner in zip(weights, sets, strict=True) if w > 0]


def _shifted_sets(closest: Operands, x: Any, shifts: list[Any]) -> list[Any]:
    """Return x ∈ X and x − v_k ∈ C_k."""
    constraints = _inside(closest.keys["within"], x) if "within" in closest.keys else []
    for (_, inner), shift in zip(_weighted_sets(closest), shifts, strict=True):
        constraints += _inside(inner, x - shift)
    return constraints


def _shifts(closest: Operands, size: int) -> tuple[str, list[Array] | None]:
    """Minimize Σ w_k ‖v_k‖² over the shifted sets. Being strictly convex, it fixes every v_k."""
    weights = [weight for weight, _ in _weighted_sets(closest)]
    x = cp.Variable(size)
    # Sets that meet need no shift, and a minimized square would only come near to zero.
    none = [np.zeros(size) for _ in weights]
    if _minimize(0 * cp.sum(x), _shifted_sets(closest, x, none)) == "solved":
        return "solved", none
    shifts = [cp.Variable(size) for _ in weights]
    cost = sum(w * cp.sum_squares(shift) for w, shift in zip(weights, shifts, strict=True))
    status = _minimize(cost, _shifted_sets(closest, x, shifts))
    if status not in ("solved", "inaccurate"):
        return status, None
    return status, [shift.value for shift in shifts]
