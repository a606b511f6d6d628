"""The lead's solver for M ξ = total, where M = Σ AᵀWA in scaled variables."""

from collections.abc import Generator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from .....arrays import Array
from ....base import DENSE_LIMIT, Request
from .. import ops

T = TypeVar("T")
Asking = Generator[Request, Array, T]

# Summing AᵀA squares the condition number. Below this ratio of eigenvalues, ask again.
TRUSTED = 1e-10
_RESOLVED = 1e-14
# Columns that agree to this relative distance are collinear up to rounding.
_COLLINEAR = 1e-13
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
        used = self.diagonal > 0
        self._inverse = np.divide(1, self.diagonal, out=np.zeros(used.size), where=used)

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
            if curvature <= _RESOLVED * float(direction**2 @ self.diagonal):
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
    matrix = _symmetric(totals[size:], dense.size, 1)
    own = diagonal[dense.astype(np.intp)]
    scales = np.divide(1, np.sqrt(own), out=np.zeros(own.size), where=own > 0)
    matrix *= np.outer(scales, scales)
    np.fill_diagonal(matrix, 1)
    values, vectors = np.linalg.eigh(matrix)
    root = scales[:, np.newaxis] * vectors / np.sqrt(np.maximum(values, _RESOLVED * values[-1]))
    if values[0] < TRUSTED * values[-1]:
        totals = yield Request(ops.WHITEN, round, root.ravel())
        values, vectors = np.linalg.eigh(_symmetric(totals, dense.size, 0))
        kept = values > _COLLINEAR**2 / _RESOLVED
        root = root @ (vectors[:, kept] / np.sqrt(values[kept]))
    return NormalEquations(diagonal, dense, np.ascontiguousarray(root))


def _symmetric(triangle: Array, size: int, above: int) -> Array:
    matrix = np.zeros((size, size))
    rows, columns = np.triu_indices(size, above)
    matrix[rows, columns] = matrix[columns, rows] = triangle
    return matrix
