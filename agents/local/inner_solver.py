"""The inner solver: argmin over y of ½‖y − x‖² + γ Σ g(A y − b), warm-started."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...protocol.errors import LocalError
from ..arrays import Array
from ..terms.atoms import ConvexSet
from ..terms.term import Term
from .multipliers import newton
from .shortcuts import Shortcut, shortcut_for
from .subproblem import Composite, Iterate, Subproblem

EMPTY = (
    "a constraint set of this agent is empty, or too badly scaled to project onto; "
    "check its bounds, or use consensus"
)
STUCK = (
    "the prox of this agent's objective did not reach its tolerance: its domain is empty, its "
    "data too badly scaled, or a python prox inexact; consensus needs no such prox"
)
# The relative residual aimed at, and the one accepted where rounding stalls the search. The aim
# leaves room for the conditioning of raw data, which multiplies it into the error in y.
TOLERANCES = (1e-13, 1e-9)
# A user's prox is often iterative itself.
USER_TOLERANCES = (1e-10, 1e-6)


class InnerSolver:
    """Solves for each start in turn, from that start's last answer."""

    def __init__(self, terms: Sequence[Term], tolerances: tuple[float, float] = TOLERANCES) -> None:
        self._terms, self._tolerances = terms, tolerances
        # The points, multipliers and penalties of each start. Replaced, never written into.
        self.warm: list[Array] = []

    @cached_property
    def _composite(self) -> Composite:
        return Composite(self._terms)

    @cached_property
    def _shortcut(self) -> Shortcut | None:
        return shortcut_for(self._composite)

    def project(self, x: Array) -> Array:
        """Return the nearest point in all the sets."""
        outside = np.zeros(x.shape[:-1], bool)
        for term in self._terms:
            r = term.affine.apply(x)
            outside |= (term.set.project(r) != r).any(axis=-1)
        return np.where(outside[..., None], self.solve(x, 1.0), x) if outside.any() else x

    def solve(self, x: Array, gamma: float) -> Array:
        # A value that is not finite is the caller's to report.
        if gamma == 0 or not (math.isfinite(np.vdot(x, x)) or np.isfinite(x).all()):
            return x
        rows = np.asarray(x, float).reshape(-1, self._composite.size)
        count, warm = len(rows), self.warm
        if not warm or len(warm[0]) != count:
            warm = [rows, np.zeros((count, self._composite.rows)), np.ones(count)]
        points, multipliers, penalties = warm[0].copy(), warm[1].copy(), warm[2]
        shortcut = self._shortcut
        for k in range(count):
            row, y, u = rows[k], points[k], multipliers[k]
            if shortcut and (found := shortcut(row, gamma, y, u)):
                points[k], multipliers[k] = found
            else:
                start, penalties = Iterate(y, u, float(penalties[k])), penalties.copy()
                points[k], multipliers[k], penalties[k] = self._by_multipliers(row, gamma, start)
        self.warm = [points, multipliers, penalties]
        return points.reshape(x.shape).copy()

    @np.errstate(all="ignore")
    def _by_multipliers(self, x: Array, gamma: float, start: Iterate) -> Iterate:
        aim, limit = USER_TOLERANCES if self._composite.opaque else self._tolerances
        answer, error = newton(Subproblem(self._composite, x, gamma), start, aim, limit)
        if not error <= limit:
            raise LocalError(EMPTY if isinstance(self._terms[0].atom, ConvexSet) else STUCK)
        return answer
