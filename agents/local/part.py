"""One agent's private part of the problem: f_i, T_i, the anchor and the bound."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array, State
from ..errors import InputError
from ..settings import Budget
from ..terms import checks
from ..terms.custom import NO_SUBGRADIENT, UserFunction, UserMapping
from ..terms.functions import NegLog
from ..terms.mappings import Map
from ..terms.sets.polyhedra import Plane
from ..terms.term import Affine, Term
from ..terms.vectors import dot, norm
from .closest import Closest
from .inner_solver import InnerSolver
from .projections import Average, identity, projection
from .proximal import Prox, prox_of_sum
from .reading import Reading

Constraint = Term | Closest | UserMapping
# The share of ‖x‖∞ by which rounding in other coordinates may excuse a row's violation.
SPILL = 1e-7


@dataclass(frozen=True, eq=False)
class Contribution:
    """matrix · x[on] + constant, an agent's summand of a coupling; the constant alone for None."""

    coupling: str
    linear: Affine | None
    constant: Array


@dataclass(frozen=True, eq=False)
class Private:
    """An agent's own variables, which follow the shared ones in its x."""

    count: int = 0
    # Where in x each variable that the owner is shown lies. A model's helpers have no name.
    names: Mapping[str, int | slice | checks.Indices] = field(default_factory=dict)


class _Operators(NamedTuple):
    prox: Prox
    mapping: Map
    confine: Map
    # In the order in which checkpoints hold their warm starts.
    solvers: list[InnerSolver]


class Part:
    """Every method takes x of shape (size,) or (starts, size), and leaves it unchanged."""

    def __init__(
        self,
        size: int,
        objective: Iterable[Term] = (),
        constraints: Iterable[Constraint] = (),
        anchor: ArrayLike | None = None,
        bound: Term | None = None,
        *,
        private: Private | None = None,
        contributions: Iterable[Contribution] = (),
        budget: Budget | None = None,
        step: Callable[..., ArrayLike] | None = None,
        reading: Reading | None = None,
    ) -> None:
        self.size = size and checks.count("the number of variables", size)
        self.objective, self.constraints = tuple(objective), tuple(constraints)
        self.anchor = np.zeros(size) if anchor is None else checks.vector("anchor", anchor, size)
        self.bound = bound
        self.private, self.contributions = private or Private(), tuple(contributions)
        # `step` is this party's copy of a user's own method.
        self.budget, self.step = budget, step
        # In a study, what this site read of its table.
        self.reading = reading
        self._check_members()

    @cached_property
    def _operators(self) -> _Operators:
        """Built on first use: consensus needs none of them, and they cost a large part dear."""
        solvers: list[InnerSolver] = []
        prox = prox_of_sum(self.objective, solvers)
        mapping = _mapping(self.constraints, solvers)
        confine = identity if self.bound is None else projection(self.bound, solvers)
        return _Operators(prox, mapping, confine, solvers)

    # These three are attributes and not methods, to save a call in every hop.
    @cached_property
    def prox(self) -> Prox:
        """(x, γ) ↦ argmin over y of f_i(y) + ‖y − x‖² / (2γ)."""
        return self._operators.prox

    @cached_property
    def mapping(self) -> Map:
        """T_i."""
        return self._operators.mapping

    @cached_property
    def confine(self) -> Map:
        """The projection onto the bound."""
        return self._operators.confine

    def _check_members(self) -> None:
        if not all(isinstance(term, Term) for term in self.objective):
            raise InputError("objective takes functions only")
        if not all(isinstance(member, Constraint) for member in self.constraints):
            raise InputError("constraints takes sets and mappings only")
        if not isinstance(self.bound, Term | None):
            raise InputError("bound must be one plain set, such as a ball or a box")
        for member in (*self.objective, *self.constraints, *filter(None, [self.bound])):
            size = member.size if isinstance(member, Closest) else member.affine.size
            if size != self.size:
                raise InputError(f"a term has {size} variables, but the problem has {self.size}")
        # Each raises for a term that stands in the wrong list.
        for term in self.objective:
            _ = term.function
        for constraint in (*self.constraints, self.bound):
            if isinstance(constraint, Term):
                _ = constraint.set

    def value(self, x: Array) -> Array:
        """Return f_i(x)."""
        total = np.zeros(x.shape[:-1])
        for term in self.objective:
            total = total + term.function.value(term.affine.apply(x))
        return total

    def subgradient(self, x: Array) -> Array:
        """Return an element of ∂f_i(x)."""
        slopes = (
            term.affine.adjoint(term.function.subgradient(term.affine.apply(x)))
            for term in self.objective
        )
        return sum(slopes, next(slopes)) if self.objective else np.zeros(x.shape)

    def residual(self, x: Array) -> Array:
        """Return ‖x − T_i x‖, and leave the warm starts as they were."""
        solvers = self._operators.solvers
        if not solvers:
            return norm(x - self.mapping(x))
        warm = [solver.warm for solver in solvers]
        try:
            return norm(x - self.mapping(x))
        finally:
            for solver, start in zip(solvers, warm, strict=True):
                solver.warm = start

    def violation(self, x: Array) -> tuple[Array, Array]:
        """Return the sum of squared distances from the sets, and the largest relative distance."""
        squares, worst = np.zeros(x.shape[:-1]), np.zeros(x.shape[:-1])
        spill = SPILL * np.abs(x).max(axis=-1, initial=0.0)
        for term in self._sets:
            square, relative = _set_violation(term, x, spill)
            squares, worst = squares + square, np.maximum(worst, relative)
        for mapping in self.user_mappings:
            distance = norm(x - mapping(x))
            relative = distance / (1 + norm(_magnitudes(mapping, x)) + spill)
            squares, worst = squares + distance**2, np.maximum(worst, relative)
        return squares, worst

    @cached_property
    def user_mappings(self) -> list[UserMapping]:
        """The constraints that are known only as mappings."""
        return [member for member in self.constraints if isinstance(member, UserMapping)]

    @cached_property
    def _sets(self) -> list[Term]:
        sets: list[Term] = []
        # Only sets that agree on a probe are compared, so that many constraints stay cheap.
        alike: dict[tuple[type, int], list[Term]] = {}
        probe = np.cos(np.arange(self.size))
        for member in (*self.constraints, self.bound):
            if member is None or isinstance(member, UserMapping):
                continue
            for term in member.terms() if isinstance(member, Closest) else [member]:
                others = alike.setdefault((type(term.atom), _signature(term, probe)), [])
                if not any(term.duplicates(other) for other in others):
                    others.append(term)
                    sets.append(term)
        return sets

    def set_terms(self) -> list[Term]:
        """Return the constraints and the bound as ordinary sets, each once, but no mapping."""
        return list(self._sets)

    def require(self, method: str) -> None:
        """Raise InputError if the method cannot apply to this part."""
        if self.budget is not None and method != "noisy":
            raise InputError(
                "this agent has a privacy budget, and takes part only in differentially private "
                "runs; add [privacy] with epsilon and delta to the scenario"
            )
        if method != "consensus" and (self.private.count or self.contributions):
            raise InputError(
                f"{method} works on shared variables alone, and this agent has private variables "
                "or contributes to a coupling; use consensus"
            )
        if method == "python" and self.step is None:
            raise InputError('the method "python" needs this agent\'s own copy of the step')
        if method not in ("ism", "psm"):
            return
        for function in (term.function for term in self.objective):
            if isinstance(function, UserFunction) and not function.has_subgradient:
                raise InputError(NO_SUBGRADIENT)
            if isinstance(function, NegLog) and function.factors.any():
                raise InputError(
                    f"{method} needs a subgradient at every iterate, and neg_log has none where "
                    "r is not positive; use consensus, km or halpern, which need only its prox"
                )

    def state(self) -> State:
        return {"solvers": [solver.warm for solver in self._operators.solvers]}

    def restore(self, state: State) -> None:
        for solver, warm in zip(self._operators.solvers, state["solvers"], strict=True):
            solver.warm = warm


def _mapping(constraints: tuple[Constraint, ...], solvers: list[InnerSolver]) -> Map:
    members = [c.average(solvers).firm if isinstance(c, Closest) else c for c in constraints]
    if len(members) > 1:
        return Average(members, checks.shares(None, len(members)), None, solvers).firm
    if not members:
        return identity
    return projection(members[0], solvers) if isinstance(members[0], Term) else members[0]


def _signature(term: Term, probe: Array) -> int:
    """Return a number that is equal for duplicates. It leaves out the matrix, which may be huge."""
    affine = term.affine
    nearest = term.set.project(np.resize(probe, affine.rows))
    arrays = (nearest, affine.on, affine.offset, getattr(term.atom, "normal", None))
    return hash(tuple((array + 0.0).tobytes() for array in arrays if array is not None))


def _magnitudes(member: Term | UserMapping, x: Array) -> Array:
    """Return |matrix · x[on]| + |offset|."""
    sizes, offset = np.abs(member.affine.linear(x)), member.affine.offset
    return sizes if offset is None else sizes + np.abs(offset)


def _set_violation(term: Term, x: Array, spill: Array) -> tuple[Array, Array]:
    convex_set, row_norms = term.set, term.affine.row_norms
    r, sizes = term.affine.apply(x), _magnitudes(term, x)
    if isinstance(convex_set, Plane):
        # A plane is one row: coordinates that its normal leaves out must not excuse it.
        distance, shares = np.abs(convex_set.excess(r)), np.abs(convex_set.unit)
        size = dot(sizes, shares) + spill * norm(shares * row_norms)
        return distance**2, distance / (1 + size)
    gap = r - convex_set.project(r)
    square = dot(gap, gap)
    if convex_set.separable:
        return square, (np.abs(gap) / (1 + sizes + spill[..., None] * row_norms)).max(axis=-1)
    return square, np.sqrt(square) / (1 + norm(sizes) + spill * row_norms.max())
