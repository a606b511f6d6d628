"""The lead's solver for M ξ = total, where M = Σ AᵀWA in scaled variables."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .....arrays import Array
from .....local.linalg import RESOLVED, reciprocal, split_range, symmetric_from_upper, whitening
from ....base import DENSE_LIMIT, Request
from .. import ops

T = TypeVar("T")
Asking = Generator[Request, Array, T]

# Summing AᵀA squares the condition number. Below this ratio of eigenvalues, ask again.
TRUSTED = 1e-10
_CG_TOLERANCE = 1e-4
_MOST_CG_LAPS = 500


@dataclass(eq=False)
class NormalEquations:
    diagonal: Array
    # The variables that share a row with another, as floats.
    coupled: Array
    # M⁺ = root · rootᵀ on them; None where they are too many, and CG takes its place.
    root: Array | None
    # Whether the last solve reached its tolerance.
    exact: bool = True

    def __post_init__(self) -> None:
        self._variables = self.coupled.astype(np.intp)
        self._inverse = reciprocal(self.diagonal)

    def solve(self, total: Array, round: int) -> Asking[Array]:
        if self.root is None:
            return (yield from self._conjugate_gradients(total, round))
        solution = self._inverse * total
        if self._variables.size:
            solution[self._variables] = self.root @ (total[self._variables] @ self.root)
        return solution

    def _conjugate_gradients(self, total: Array, round: int) -> Asking[Array]:
        # Written out, since each product is a lap that a library's solver could not wait for.
        solution, rest = np.zeros(total.size), total.copy()
        direction = self._inverse * rest
        size = float(rest @ direction)
        goal = _CG_TOLERANCE**2 * size
        for _ in range(_MOST_CG_LAPS):
            if size <= goal:
                break
            length = np.sqrt(size)
            product = length * (yield Request(ops.PRODUCT, round, direction / length))
            curvature = float(direction @ product)
            if curvature <= RESOLVED * float(direction**2 @ self.diagonal):
                break
            solution += size / curvature * direction
            rest -= size / curvature * product
            preconditioned = self._inverse * rest
            size, before = float(rest @ preconditioned), size
            direction = preconditioned + size / before * direction
        self.exact = size <= goal
        return solution


def sum_normal_equations(coupled: Array, size: int, round: int) -> Asking[NormalEquations]:
    dense = coupled if coupled.size <= DENSE_LIMIT else np.empty(0)
    totals = yield Request(ops.MATRIX, round, dense)
    diagonal = totals[:size].copy()
    if not dense.size:
        return NormalEquations(diagonal, dense, None if coupled.size else np.empty((0, 0)))
    own = diagonal[dense.astype(np.intp)]
    matrix = symmetric_from_upper(totals[size:], dense.size, 1) + np.diag(own)
    root, eigenvalues = whitening(matrix)
    # A column of zeros has the eigenvalue 0, and needs no second look.
    if (eigenvalues < TRUSTED).sum() > (own == 0).sum():
        totals = yield Request(ops.WHITEN, round, root.ravel())
        root = root @ split_range(symmetric_from_upper(totals, dense.size))[0]
    return NormalEquations(diagonal, dense, np.ascontiguousarray(root))
