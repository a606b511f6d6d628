"""The paper's generalized convex feasible set."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from ...protocol.errors import LocalError
from ..arrays import Array
from ..errors import InputError
from ..terms import checks
from ..terms.atoms import ConvexSet
from ..terms.mappings import Map
from ..terms.term import Affine, Term
from .inner_solver import InnerSolver
from .projections import Average, projection

# Relative to the size of the point: what counts as no distance, and as no movement.
MEETING = 1e-12
NO_MOVEMENT = 4e-16
# The movement that is accepted where rounding or the limit on steps ends the search.
LEAST_MOVEMENT = 1e-10
# A short search tells whether the sets meet. The long one is capped, since sets that only
# approach each other have no nearest point.
FIRST_STEPS = 1000
MORE_STEPS = 200_000


class Closest:
    """The points of X that minimize Σ w_k d(x, C_k)²: Fix(T) for T = ½(Id + P_X Σ w_k P_k)."""

    def __init__(
        self, sets: Sequence[Term], weights: ArrayLike | None = None, within: Term | None = None
    ) -> None:
        self.sets, self.within = list(sets), within
        if not self.sets:
            raise InputError("sets must hold at least one set")
        members = self.sets if within is None else [*self.sets, within]
        if not all(isinstance(m, Term) and isinstance(m.atom, ConvexSet) for m in members):
            raise InputError("sets and within take plain sets: no function, closest or python")
        self.size = self.sets[0].affine.size
        if any(member.affine.size != self.size for member in members):
            raise InputError("sets and within must have the same number of variables")
        self.weights = checks.shares(weights, len(self.sets))
        self._terms: list[Term] | None = None

    def average(self, solvers: list[InnerSolver]) -> Average:
        return Average(self.sets, self.weights, self.within, solvers)

    def terms(self) -> list[Term]:
        """Return X and the sets C_k + v_k, whose intersection is Fix(T).

        v_k = x* − P_k(x*) is the same for every minimizer x*. A set of weight zero is left out.
        """
        if self._terms is None:
            self._terms = self._shifted_sets()
        return list(self._terms)

    def _shifted_sets(self) -> list[Term]:
        within = [] if self.within is None else [self.within]
        sets = [term for term, weight in zip(self.sets, self.weights, strict=True) if weight > 0]
        step = self.average([]).plain
        x, movement = _minimize(step, np.zeros(self.size), FIRST_STEPS)
        apart = max(_length(x - projection(term, [])(x)) for term in sets)
        if apart <= MEETING * _length(x):
            return within + sets
        # The search crawls where sets meet at a narrow angle; a projection onto all does not.
        if (movement > MEETING or apart <= 1e-6 * _length(x)) and _meet(within + sets, x):
            return within + sets
        if movement > NO_MOVEMENT:
            x, movement = _minimize(step, x, MORE_STEPS)
        if movement > LEAST_MOVEMENT:
            raise LocalError(
                "no nearest point of a closest constraint was found; give it a bounded `within`"
            )
        return within + [_through(x, term) for term in sets]


def _length(x: Array) -> float:
    return math.sqrt(x.dot(x))


def _minimize(step: Map, x: Array, limit: int) -> tuple[Array, float]:
    """Run the accelerated projected gradient method, restarted where it turns uphill.

    Return the point that moved least, and its movement relative to the largest point seen.
    """
    ahead, since_restart, size = x, 0, 0.0
    best, least, best_at = x, math.inf, 0
    for count in range(limit):
        new = step(ahead)
        move = new - ahead
        size = max(size, _length(new), _length(move))
        movement = _length(move) / size if size else 0.0
        if movement < least:
            best, least, best_at = new, movement, count
        if least <= NO_MOVEMENT or (least <= LEAST_MOVEMENT and count > 2 * best_at + 100):
            break
        since_restart = 0 if move.dot(new - x) < 0 else since_restart + 1
        ahead = new + since_restart / (since_restart + 3) * (new - x)
        x = new
    return best, least


def _meet(sets: list[Term], x: Array) -> bool:
    try:
        InnerSolver(sets, (0.1 * MEETING, MEETING)).project(x)
    except LocalError:
        return False
    return True


def _through(x: Array, term: Term) -> Term:
    """Return the set, moved by the shortest shift that makes it hold x."""
    affine, nearest = term.affine, projection(term, [])(x)
    if _length(x - nearest) <= 0.1 * MEETING * _length(x):
        return term
    # Taken from a point of the set itself, so that the result holds x despite any inner error.
    offset = affine.linear(x) - term.set.project(affine.apply(nearest))
    return Term(term.atom, Affine(affine.size, on=affine.on, matrix=affine.matrix, offset=offset))
