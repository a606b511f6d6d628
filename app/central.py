"""Solve a whole scenario in one place with CVXPY.

Every term is stated from its definition and every model as its author wrote it, so the answer
rests neither on the ring's proxes nor on its translation of models.
"""

import sys
import warnings
from collections.abc import Mapping
from contextlib import redirect_stdout, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from .agents.arrays import Array
from .agents.errors import InputError
from .agents.local.closest import Closest
from .agents.local.part import Part
from .agents.terms.functions.base import Weighted
from .agents.terms.sets import Box
from .agents.terms.term import Affine, Term
from .scenarios.build import build_part
from .scenarios.messages import at
from .scenarios.scenario import AgentSpec, Scenario
from .scenarios.usercode import UserCode

try:
    import cvxpy as cp
except ImportError:
    cp = None

# Tight tolerances first; the solver's defaults serve where it cannot reach them.
_ATTEMPTS: tuple[dict[str, float], ...] = (
    {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-10, "tol_feas": 1e-10},
    {},
)
_ANSWERED = ("solved", "inaccurate")


@dataclass(frozen=True, eq=False)
class CentralAnswer:
    # solved, inaccurate (x met only looser tolerances), infeasible, unbounded or failed.
    status: str
    x: Array | None = None
    objective: float | None = None
    # The larger of Σ |f_i| at zeros and at ones: what an objective of "about 0" is measured by.
    magnitude: float = 1.0
    prices: Mapping[str, Array] | None = None


def solve_central(scenario: Scenario) -> CentralAnswer:
    return CentralProblem(scenario).solve()


class CentralProblem:
    """Reads every agent's data, and runs its model, in this process."""

    def __init__(self, scenario: Scenario) -> None:
        if cp is None:
            raise InputError("a central solve needs CVXPY: pip install 'proxring[verify]'")
        if scenario.settings.describe:
            raise InputError("[describe] minimizes nothing, so there is no answer to verify")
        _refuse_code(scenario)
        self._settings = settings = scenario.resolved().settings
        # CVXPY has no empty variable, so one more entry stands in for none.
        self._x = cp.Variable(settings.size or 1)
        # The zeros keep x in a problem that has no term.
        self._costs, self._constraints = [0 * cp.sum(self._x)], list[Any]()
        self._totals = {c.name: cp.Constant(np.zeros(c.size)) for c in settings.couplings}
        # The status of the search for a `closest` set, if it failed.
        self._failure: str | None = None
        self._points: list[tuple[Part, Any]] = []
        # The ids of the models' own variables.
        self._taken: set[int] = set()
        sizes = np.zeros(2)
        # What users' code prints must not end up in `--json` output.
        with redirect_stdout(sys.stderr):
            for spec in scenario.agents:
                # Building also gives bad input the same message here as on the ring.
                part = build_part(spec, settings, tell=lambda *_: None)
                values = part.value(np.outer([0.0, 1.0], np.ones(part.size)))
                sizes += np.nan_to_num(np.abs(values), posinf=0)
                if "model" in spec.private:
                    self._add_model(spec)
                else:
                    self._add_part(part)
        self._has_models = len(self._points) < len(scenario.agents)
        self._cost, self._magnitude = cp.sum(self._costs), float(sizes.max()) or 1.0
        # The solver's absolute tolerances would swallow a tiny objective.
        self._unit = min(self._magnitude, 1.0)

    def solve(self) -> CentralAnswer:
        """Minimize Σ f_i over all constraints and couplings."""
        ties = self._ties(self._totals)
        constraints = [*self._constraints, *ties.values()]
        cost = self._cost / self._unit
        status, value = (self._failure, None) if self._failure else _minimize(cost, constraints)
        answer = self._answer(status, value, ties)
        if status in (*_ANSWERED, "failed") and self._is_separated():
            feasible, _ = _minimize(0 * cp.sum(self._x), constraints)
            return CentralAnswer("unbounded" if feasible in _ANSWERED else feasible)
        return answer

    def _answer(self, status: str, value: float | None, ties: Mapping[str, Any]) -> CentralAnswer:
        if value is None:
            return CentralAnswer(status)
        prices = {name: self._unit * np.ravel(tie.dual_value) for name, tie in ties.items()}
        x = np.array(self._x.value)[: self._settings.size]
        # CVXPY evaluates some atoms of models only by a further solve, or not at all.
        objective = self._unit * value if self._has_models else float(self._cost.value)
        return CentralAnswer(status, x, objective, self._magnitude, prices or None)

    def value_at(self, x: Array) -> float:
        """Return Σ f_i(x), where all variables are shared."""
        self._x.value = x
        return float(self._cost.value)

    def dual_value(self, prices: Mapping[str, Array], margin: float) -> float | None:
        """Return the best lower bound on the optimum that prices within `margin` of these give.

        It is the optimum just if optimal prices are among them. None: the solver cannot tell.
        """
        cost = self._cost
        for coupling in self._settings.couplings:
            total = self._totals[coupling.name]
            if coupling.sense == "<=":
                total = total + cp.Variable(coupling.size, nonneg=True)
            cost = cost + prices[coupling.name] @ total + margin * cp.norm1(total)
        status, value = _minimize(cost / self._unit, self._constraints)
        if status == "unbounded":
            return -np.inf
        return None if value is None else self._unit * value

    def _ties(self, totals: Mapping[str, Any]) -> dict[str, Any]:
        return {
            c.name: totals[c.name] <= 0 if c.sense == "<=" else totals[c.name] == 0
            for c in self._settings.couplings
        }

    def _add_part(self, part: Part) -> None:
        x = self._x
        if part.private.count:
            own = cp.Variable(part.private.count)
            x = cp.hstack([x, own]) if self._settings.size else own
        self._points.append((part, x))
        for term in part.objective:
            if getattr(term.atom, "scale", 1):
                self._costs.append(term.atom.statement(cp, _argument(term.affine, x)))
        for member in (*part.constraints, part.bound):
            if isinstance(member, Term):
                self._constraints += _inside(member, x)
            elif isinstance(member, Closest):
                status, shifts = _shifts(member)
                if shifts is None:
                    self._failure = status
                else:
                    self._constraints += _shifted_sets(member, x, shifts)
        for share in part.contributions:
            linear = 0 if share.linear is None else _argument(share.linear, x)
            self._totals[share.coupling] += linear + share.constant

    def _add_model(self, spec: AgentSpec) -> None:
        from .scenarios.models import state_model

        model = state_model(UserCode(spec.folder).load(spec.private["model"]), self._settings)
        if model.x is not None:
            self._constraints.append(model.x == self._x)
        # As on the ring, each agent has its own copy of a variable that two models both use.
        own = model.variables.values()
        swaps = {id(v): cp.Variable(v.shape, **v.attributes) for v in own if v.id in self._taken}
        self._taken.update(variable.id for variable in own)
        with at(f"{spec.place}: model"):
            cost = _swapped(model.cost, swaps)
            if model.has_inner_problem:
                # CVXPY takes one in a constraint, but not in an objective beside a square.
                bound = cp.Variable()
                self._constraints.append(cost <= bound)
                cost = bound
            self._costs.append(cost)
            self._constraints += [_swapped(piece, swaps) for piece in model.constraints.values()]
            for name, expression in model.contributions.items():
                self._totals[name] += _swapped(expression, swaps)

    def _is_separated(self) -> bool:
        """Return whether some direction lowers a likelihood for ever and raises nothing.

        An interior-point solver stops far out, or fails, on such a direction, so a linear
        program looks for one. It moves rows only to their open sides, by at most 1.
        """
        terms = [term for part, _ in self._points for term in part.objective]
        if self._has_models or not any(term.function.open_sides().any() for term in terms):
            return False
        gain, limits = 0, []
        totals = {name: 0 * total for name, total in self._totals.items()}
        for part, d in self._points:
            for term in part.objective:
                atom, move = term.function, _linear(term.affine, d)
                sides = atom.open_sides()
                weights = atom.factors if isinstance(atom, Weighted) else getattr(atom, "scale", 1)
                lower = np.where(weights, np.minimum(sides, 0), -np.inf)
                upper = np.where(weights, np.maximum(sides, 0), np.inf)
                limits += Box(atom.size, lower=lower, upper=upper).statement(cp, move)
                gain += sides @ move
            for term in part.set_terms():
                limits += _recession_box(term).statement(cp, _linear(term.affine, d))
            for share in part.contributions:
                totals[share.coupling] += 0 if share.linear is None else _linear(share.linear, d)
        problem = cp.Problem(cp.Maximize(gain), [*limits, *self._ties(totals).values()])
        try:
            problem.solve(solver=cp.SCIPY)
        except cp.SolverError:
            return False
        # A direction can be stretched until one row has moved by 1.
        return bool(problem.status == cp.OPTIMAL and problem.value > 0.5)


def _swapped(piece: Any, swaps: Mapping[int, Any]) -> Any:
    if not any(id(variable) in swaps for variable in piece.variables()):
        return piece
    # CVXPY cannot copy every atom: some hold variables beside their arguments.
    with suppress(AttributeError, NotImplementedError, TypeError, ValueError):
        copy = piece.tree_copy(swaps)
        if not any(id(variable) in swaps for variable in copy.variables()):
            return copy
    raise InputError(
        "it shares a CVXPY variable with another agent's model, and a central solve cannot tell "
        "the two apart here; create the variables inside the function"
    )


def _recession_box(term: Term) -> Box:
    """Return moves of r that never leave the set: all of them for a box, else only 0."""
    atom = term.atom
    if not isinstance(atom, Box):
        return Box(atom.size, lower=0, upper=0)
    lower, upper = (np.where(np.isinf(end), end, 0) for end in (atom.lower, atom.upper))
    return Box(atom.size, lower=lower, upper=upper)


def _refuse_code(scenario: Scenario) -> None:
    for spec in scenario.agents:
        for key in ("objective", "constraints"):
            for index, term in enumerate(spec.private.get(key, ())):
                with at(f"{spec.place}: {key}[{index}]"):
                    if term["type"] == "python":
                        raise InputError("CVXPY cannot state a term that is Python code")


def _minimize(cost: Any, constraints: list[Any]) -> tuple[str, float | None]:
    """Return the status and, where there is an answer, the solver's value."""
    for options in _ATTEMPTS:
        problem = cp.Problem(cp.Minimize(cost), constraints)
        try:
            with warnings.catch_warnings():
                # The status says what CVXPY would warn of.
                warnings.simplefilter("ignore")
                problem.solve(solver=cp.CLARABEL, **options)
        except cp.SolverError:
            continue
        except Exception as error:  # CVXPY's reductions raise errors of any class
            cause = f"{type(error).__name__}: {error}"
            raise InputError(f"CVXPY cannot solve the agents' parts together: {cause}") from error
        if problem.status == cp.OPTIMAL:
            return "solved", float(problem.solution.opt_val)
        if problem.status in (cp.INFEASIBLE, cp.UNBOUNDED):
            return str(problem.status), None
    if problem.status == cp.OPTIMAL_INACCURATE:
        return "inaccurate", float(problem.solution.opt_val)
    return "failed", None


def _linear(affine: Affine, x: Any) -> Any:
    r = x if affine.on is None else x[affine.on]
    return r if affine.matrix is None else affine.matrix @ r


def _argument(affine: Affine, x: Any) -> Any:
    r = _linear(affine, x)
    return r if affine.offset is None else r - affine.offset


def _inside(term: Term, x: Any) -> list[Any]:
    return list(term.atom.statement(cp, _argument(term.affine, x)))


def _shifted_sets(closest: Closest, x: Any, shifts: Mapping[int, Any]) -> list[Any]:
    """Return x ∈ X and x − v_k ∈ C_k."""
    constraints = [] if closest.within is None else _inside(closest.within, x)
    for index, shift in shifts.items():
        constraints += _inside(closest.sets[index], x - shift)
    return constraints


def _shifts(closest: Closest) -> tuple[str, dict[int, Array] | None]:
    """Minimize Σ w_k ‖v_k‖² over the shifted sets. Being strictly convex, it fixes every v_k."""
    x, weighted = cp.Variable(closest.size), np.flatnonzero(closest.weights).tolist()
    # Sets that meet need no shift, and a minimized square would only come near to zero.
    none = {index: np.zeros(closest.size) for index in weighted}
    if _minimize(0 * cp.sum(x), _shifted_sets(closest, x, none))[0] == "solved":
        return "solved", none
    shifts = {index: cp.Variable(closest.size) for index in weighted}
    cost = sum(closest.weights[index] * cp.sum_squares(shift) for index, shift in shifts.items())
    status, _ = _minimize(cost, _shifted_sets(closest, x, shifts))
    if status not in _ANSWERED:
        return status, None
    return status, {index: shift.value for index, shift in shifts.items()}
