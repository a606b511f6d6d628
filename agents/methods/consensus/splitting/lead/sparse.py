"""The lead's solver for a sparse summed matrix, which may hold the couplings' multipliers."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .....arrays import Array
from .....local.linalg import reciprocal
from .. import factors, ops
from .dense import dense_solver
from .normal import Asking

# With multipliers the matrix is indefinite, so a pivot must have this share of its column.
_PIVOT_THRESHOLD = 0.01


@dataclass(eq=False)
class SparseEquations:
    # Of Σ AᵀWA, before any private variable is eliminated; 0 for a multiplier.
    diagonal: Array
    # The diagonal of the matrix to solve with, and its other entries, in the cells i · size + j.
    pivots: Array
    cells: Array
    entries: Array
    multipliers: int = 0
    # L, where the matrix is the sparse one plus LᵀL.
    long_rows: Array | None = None
    # Whether the entries are those of all the cells of dense.bands, which are not listed.
    is_dense: bool = False

    def __post_init__(self) -> None:
        self.exact = True
        # Σ diagonal · move², for the last solve.
        self.last_move = 0.0

    def solve(self, total: Array, round: int) -> Asking[Array]:
        yield from ()
        move = self._solver(total) if total.size else total
        self.last_move = float(move**2 @ self.diagonal)
        return move

    def least_pivot(self) -> float:
        """Near `ops.SHIFT` where columns are collinear, and 1 where they are orthogonal."""
        return float(np.abs(self._factor.U.diagonal()).min())

    def fits(self) -> bool:
        """Whether the factor stays within the limit on its entries."""
        return factors.fits(self._matrix())

    def release(self) -> None:
        """Free the factor's memory."""
        vars(self).pop("_solver", None)

    @cached_property
    def _factor(self) -> Any:
        return factors.factorize(self._matrix(), _PIVOT_THRESHOLD if self.multipliers else 0.0)

    @cached_property
    def _solver(self) -> factors.Solve:
        if self.is_dense:
            return dense_solver(self.diagonal, self.pivots, self.entries, self.multipliers)
        solve = factors.unscaled(self._factor, self._scales)
        return solve if self.long_rows is None else factors.with_rows(solve, self.long_rows)

    def _matrix(self) -> Any:
        """The matrix scaled to entries of about 1, with a shift that collinear columns need."""
        from scipy.sparse import csc_array

        size, first = self.diagonal.size, self.diagonal.size - self.multipliers
        rows, columns = np.divmod(self.cells.astype(np.int64), size)
        inverse = reciprocal(self.diagonal)
        squares = self.diagonal.copy()
        linked = np.bincount(columns, self.entries**2 * inverse[rows], size)
        squares[first:] = (np.abs(self.pivots) + linked)[first:]
        unused = squares <= 0
        self._scales = scales = np.where(unused, 1.0, squares) ** -0.5
        entries = self.entries * scales[rows] * scales[columns]
        pivots = self.pivots * scales**2 + unused
        pivots[:first] += ops.SHIFT
        middle = np.arange(size)
        places = np.concatenate((rows, columns, middle)), np.concatenate((columns, rows, middle))
        matrix = csc_array((np.concatenate((entries, entries, pivots)), places), shape=(size, size))
        matrix.eliminate_zeros()
        return matrix
