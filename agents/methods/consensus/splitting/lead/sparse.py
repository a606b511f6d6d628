"""The lead's solver for a sparse summed matrix, which may hold the couplings' multipliers."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .....arrays import Array
from ....base import DENSE_LIMIT, Request
from .. import ops
from .normal import Asking

# The most entries of a factor: about 500 MB.
_MOST_FILL = 2e7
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

    def __post_init__(self) -> None:
        self.exact = True
        # Σ diagonal · move², for the last solve.
        self.last_move = 0.0
        self._factor: Any = None

    def solve(self, total: Array, round: int) -> Asking[Array]:
        yield from ()
        if not total.size:
            return total
        factor = self._factor or self._factorize()
        move: Array = self._scales * factor.solve(self._scales * total)
        self.last_move = float(move**2 @ self.diagonal)
        return move

    def least_pivot(self) -> float:
        """Near `ops.SHIFT` where columns are collinear, and 1 where they are orthogonal."""
        return float(np.abs((self._factor or self._factorize()).U.diagonal()).min())

    def fits(self) -> bool:
        """Whether the factor stays within the limit on its entries."""
        if self.diagonal.size <= 2 * DENSE_LIMIT:
            return True
        from scipy.sparse import eye_array, triu
        from scipy.sparse.linalg import spilu

        matrix = abs(self._matrix())
        matrix += eye_array(self.diagonal.size) * matrix.sum()
        # An incomplete factor that drops everything gives the ordering alone.
        order = np.argsort(spilu(matrix.tocsc(), 1.0, 1.0, **_symmetric(0.0)).perm_c)
        return _fill_is_within(triu(matrix.tocsr()[order][:, order], 1, "csr"), _MOST_FILL)

    def _factorize(self) -> Any:
        from scipy.sparse.linalg import splu

        threshold = _PIVOT_THRESHOLD if self.multipliers else 0.0
        self._factor = splu(self._matrix(), **_symmetric(threshold))
        return self._factor

    def _matrix(self) -> Any:
        """The matrix scaled to entries of about 1, with a shift that collinear columns need."""
        from scipy.sparse import csc_array

        size, first = self.diagonal.size, self.diagonal.size - self.multipliers
        rows, columns = np.divmod(self.cells.astype(np.int64), size)
        inverse = np.divide(1, self.diagonal, out=np.zeros(size), where=self.diagonal > 0)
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


def sum_sparse_equations(
    cells: Array, unknowns: ops.Unknowns, round: int
) -> Asking[SparseEquations]:
    totals, size = (yield Request(ops.ENTRIES, round, cells)), unknowns.size
    pivots, entries = totals[:size].copy(), totals[size : size + cells.size].copy()
    diagonal = totals[size + cells.size :].copy() if unknowns.partitioned else pivots
    return SparseEquations(diagonal, pivots, cells, entries, unknowns.entries)


def _symmetric(threshold: float) -> dict[str, Any]:
    options = {"SymmetricMode": True}
    return {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": threshold, "options": options}


def _fill_is_within(upper: Any, most: float) -> bool:
    """Count the entries of the Cholesky factor: a column passes its own on to its first row."""
    inherited: dict[int, set[int]] = {}
    ends, indices, fill = upper.indptr.tolist(), upper.indices.tolist(), 0
    for column in range(upper.shape[0]):
        rows = inherited.pop(column, set())
        rows.update(indices[ends[column] : ends[column + 1]])
        rows.discard(column)
        fill += len(rows)
        if fill > most:
            return False
        if rows and (known := inherited.setdefault(min(rows), rows)) is not rows:
            known |= rows
    return True
