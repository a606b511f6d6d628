"""The inner solver: argmin over y of ½‖y − x‖² + γ Σ g(A y − b), warm-started."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ..protocol.errors import LocalError
from .kinds import Array, ConvexSet
from .newton import newton
from .splitting import splitting
from .stack import Guess, Problem, Stack
from .term import Term

EMPTY = (
    "a constraint set of this agent is empty, or too badly scaled to project onto; "
    "check its bounds, or use consensus"
)
STUCK = (
    "the prox of this agent's objective did not reach its tolerance; its domain may be empty or "
    "its data badly scaled; use consensus"
)
TOLERANCE = 1e-12
# What is accepted where rounding stops a solver short, and from a user's prox.
LOOSE_TOLERANCE = 1e-9


class InnerSolver:
    """Solves for each start in turn, from that start's last answer."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms = terms
        # The points, multipliers and penalties of each start. Replaced, never written into.
        self.warm: list[Array] = []

    @cached_property
    def _stack(self) -> Stack:
        return Stack(self._terms)

    def project(self, x: Array, strict: bool = False) -> Array:
        """Return the nearest point in all the sets."""
        for term in self._terms:
            r = term.affine.apply(x)
            if (term.set.project(r) != r).any():
                return self.solve(x, 1.0, strict)
        return x

    def solve(self, x: Array, gamma: float, strict: bool = False) -> Array:
        # A value that is not finite is the caller's to report.
        if gamma == 0 or not np.isfinite(x).all():
            return x
        stack = self._stack
        rows = np.asarray(x, float).reshape(-1, stack.size)
        is_warm = bool(self.warm) and len(self.warm[0]) == len(rows)
        answers = []
        for index, row in enumerate(rows):
            if is_warm:
                y, u, penalty = (array[index] for array in self.warm)
                guess = Guess(y.copy(), u.copy(), float(penalty))
            else:
                guess = Guess(row, np.zeros(stack.rows), 1.0)
            problem = Problem(stack, row, gamma)
            with np.errstate(all="ignore"):
                if stack.has_envelopes:
                    answer, error = newton(problem, guess, TOLERANCE)
                else:
                    answer, error = splitting(problem, guess, 0.01 * LOOSE_TOLERANCE)
            if not error <= (TOLERANCE if strict else LOOSE_TOLERANCE):
                raise LocalError(EMPTY if isinstance(self._terms[0].atom, ConvexSet) else STUCK)
            answers.append(answer)
        self.warm = [np.array(field) for field in zip(*answers, strict=True)]
        return self.warm[0].reshape(x.shape).copy()
