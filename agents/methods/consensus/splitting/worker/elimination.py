"""Eliminates an agent's private variables z from the linear system of a round.

With K = [[AᵀWA, Cᵀ], [C, 0]] over the agent's variables and the couplings' multipliers, and u for
the public ones among them, the agent adds K_uu − K_uz K_zz⁻¹ K_zu to the summed matrix.
"""

import numpy as np
from scipy import sparse
from scipy.linalg import lu_factor, lu_solve
from scipy.sparse.csgraph import connected_components

from ......protocol.errors import LocalError
from .....arrays import Array
from .....local.linalg import ENTRIES_A_PASS, Elimination
from .....terms.checks import Indices, Matrix
from .. import factors, ops
from .pattern import entries_in, upper_cells
from .rows import StackedRows

# A row with more private variables than this would fill K_zz, so a few such rows stay outside it.
_LONG_ROW, _MOST_LONG_ROWS = 100, 500


def long_rows(rows: StackedRows, private: slice) -> Indices:
    marks = np.zeros(rows.size)
    marks[private] = 1
    lengths = rows.row_sums(marks, 0)
    long = np.flatnonzero(lengths > _LONG_ROW)
    few = long.size and long.size <= min(_MOST_LONG_ROWS, lengths[long].mean() / 2)
    return long if few else long[:0]


class PrivateSystem(Elimination):
    def __init__(self, rows: StackedRows, weights: Array, links: Matrix, private: slice) -> None:
        """`links` is C. `private` says which of the variables are z."""
        long, short_weights = long_rows(rows, private), weights.copy()
        short_weights[long] = 0
        blocks = [[rows.sparse_gram(short_weights), links.T], [links, None]]
        matrix = sparse.block_array(blocks, format="csr") if links.shape[0] else blocks[0][0]
        outside = rows.select(long) * np.sqrt(weights[long])[:, np.newaxis]
        outside = sparse.hstack([outside, sparse.csr_array((long.size, links.shape[0]))], "csc")
        self._public = public = np.r_[: private.start, private.stop : matrix.shape[0]]
        self._long = outside[:, private].tocsr()
        self._square = matrix[private, private]
        cross = (matrix[private][:, public] + self._long.T @ outside[:, public]).tocsc()
        super().__init__(cross, self._solve)
        self._shared = matrix[public][:, public] + outside[:, public].T @ outside[:, public]
        self.diagonal = self._square.diagonal() + self._long.power(2).sum(axis=0)
        self._factorize()

    def _factorize(self) -> None:
        if not self.diagonal.size:
            return
        own = self._square.diagonal()
        self._scales = np.where(own > 0, own, 1.0) ** -0.5
        scaled = self._square * self._scales * self._scales[:, np.newaxis]
        scaled = scaled + sparse.diags_array(np.where(own > 0, ops.SHIFT, 1.0))
        if not factors.fits(scaled):
            raise LocalError("its private variables are tied together too closely to be factored")
        self._factor = factors.factorize(scaled)
        if self._long.shape[0]:
            # Woodbury: (M + LᵀL)⁻¹ = M⁻¹ − M⁻¹Lᵀ (I + L M⁻¹Lᵀ)⁻¹ L M⁻¹.
            self._reach = self._solve_short(self._long.T.toarray())
            self._capacity = lu_factor(np.eye(self._long.shape[0]) + self._long @ self._reach)

    def _solve_short(self, force: Array) -> Array:
        scales = self._scales if force.ndim == 1 else self._scales[:, np.newaxis]
        solution: Array = scales * self._factor.solve(scales * force)
        return solution

    def _solve(self, force: Array) -> Array:
        """K_zz⁻¹ force."""
        if not self.diagonal.size:
            return force
        solution = self._solve_short(force)
        if self._long.shape[0]:
            excess = lu_solve(self._capacity, self._long @ solution, check_finite=False)
            solution -= self._reach @ excess
        return solution

    def entries(self, cells: Indices) -> tuple[Array, Array, Array]:
        """Return the Schur complement's diagonal, its entries in the cells, and K_uu's diagonal."""
        size, whole = self._public.size, self._shared.diagonal()
        pivots, entries = whole.copy(), entries_in(cells, *upper_cells(self._shared))
        rows, columns = np.divmod(cells, size)
        touched = np.flatnonzero(np.diff(self.cross.indptr))
        width = max(1, ENTRIES_A_PASS // max(self.diagonal.size, size, 1))
        for start in range(0, touched.size, width):
            chunk = touched[start : start + width]
            removed = self.back @ self.solve(self.cross[:, chunk].toarray())
            pivots[chunk] -= removed[chunk, np.arange(chunk.size)]
            asked = np.flatnonzero(np.isin(rows, chunk))
            entries[asked] -= removed[columns[asked], np.searchsorted(chunk, rows[asked])]
        return pivots, entries, whole

    def cells(self, most: int) -> Indices | None:
        """Where the Schur complement has entries: between unknowns that a chain of rows joins."""
        joined = abs(self._shared)
        if self.diagonal.size:
            graph = sparse.block_array([[self._square, self._long.T], [self._long, None]])
            count, labels = connected_components(abs(graph), directed=False)
            size = self.diagonal.size
            members = (np.ones(size), (labels[:size], np.arange(size)))
            touches = sparse.csr_array(members, shape=(count, size)) @ abs(self.cross)
            if np.diff(touches.tocsr().indptr).max() ** 2 > 4 * most:
                return None
            touches.data[:] = 1
            joined = joined + touches.T @ touches
        cells = upper_cells(joined)[0]
        return cells if cells.size <= most else None
