"""Eliminates an agent's private variables z from the linear system of a round.

With K = [[AᵀWA, Cᵀ], [C, 0]] over the agent's variables and the couplings' multipliers, and u for
the public ones among them, the agent adds K_uu − K_uz K_zz⁻¹ K_zu to the summed matrix.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from ......protocol.errors import LocalError
from .....arrays import Array
from .....local.linalg import ENTRIES_A_PASS, Elimination
from .....terms.checks import Indices, Matrix
from .. import factors, ops
from .pattern import entries_in, upper_cells
from .rows import StackedRows


class PrivateSystem(Elimination):
    def __init__(self, rows: StackedRows, weights: Array, links: Matrix, private: slice) -> None:
        """`links` is C. `private` says which of the variables are z."""
        long, short_weights = rows.long(private), weights.copy()
        short_weights[long] = 0
        blocks = [[rows.sparse_gram(short_weights), links.T], [links, None]]
        matrix = sparse.block_array(blocks, format="csr") if links.shape[0] else blocks[0][0]
        outside = rows.select(long) * np.sqrt(weights[long])[:, np.newaxis]
        outside = sparse.hstack([outside, sparse.csr_array((long.size, links.shape[0]))], "csc")
        self._public = public = np.r_[: private.start, private.stop : matrix.shape[0]]
        self._long = outside[:, private].tocsr()
        self._square = matrix[private, private]
        cross = (matrix[private][:, public] + self._long.T @ outside[:, public]).tocsc()
        self._shared = matrix[public][:, public] + outside[:, public].T @ outside[:, public]
        self.diagonal = self._square.diagonal() + self._long.power(2).sum(axis=0)
        self._pivots: Array | None = None
        super().__init__(cross, self._solver() if self.diagonal.size else lambda force: force)

    def _solver(self) -> factors.Solve:
        own = self._square.diagonal()
        scales = np.where(own > 0, own, 1.0) ** -0.5
        scaled = self._square * scales * scales[:, np.newaxis]
        scaled = scaled + sparse.diags_array(np.where(own > 0, ops.SHIFT, 1.0))
        if not factors.fits(scaled):
            raise LocalError("its private variables are tied together too closely to be factored")
        return factors.with_rows(factors.unscaled(factors.factorize(scaled), scales), self._long)

    def entries(self, cells: Indices) -> tuple[Array, Array, Array]:
        """Return the Schur complement's diagonal, its entries in the cells, and K_uu's diagonal."""
        size, whole = self._public.size, self._shared.diagonal()
        pivots, entries = whole.copy(), entries_in(cells, *upper_cells(self._shared))
        rows, columns = np.divmod(cells, size)
        touched = np.flatnonzero(np.diff(self.cross.indptr))
        # A dense matrix is asked for in bands, and its diagonal is computed only for the first.
        touched = touched if self._pivots is None else touched[np.isin(touched, rows)]
        width = max(1, ENTRIES_A_PASS // max(self.diagonal.size, size, 1))
        for start in range(0, touched.size, width):
            chunk = touched[start : start + width]
            removed = self.back @ self.solve(self.cross[:, chunk].toarray())
            pivots[chunk] -= removed[chunk, np.arange(chunk.size)]
            asked = np.arange(*np.searchsorted(rows, [chunk[0], chunk[-1] + 1]))
            asked = asked[np.isin(rows[asked], chunk)]
            entries[asked] -= removed[columns[asked], np.searchsorted(chunk, rows[asked])]
        self._pivots = pivots if self._pivots is None else self._pivots
        return self._pivots, entries, whole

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
