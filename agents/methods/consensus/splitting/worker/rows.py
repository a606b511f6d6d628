"""One agent's blocks, stacked into r = Ax − b."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from typing import Any, cast

import numpy as np

from .....arrays import Array
from .....local.linalg import Columns, add_gram, row_slices
from .....terms.checks import Indices, Matrix
from ...blocks import Block, FunctionBlock

# A row of more variables than this fills a sparse matrix, so up to so many such rows stay outside.
LONG_ROW, _MOST_LONG_ROWS = 100, 500


class StackedRows:
    """Blocks without a matrix come first, so that one gather serves them all."""

    def __init__(self, size: int, blocks: Sequence[Block]) -> None:
        blocks = sorted(blocks, key=lambda block: block.matrix is not None)
        ends = [0, *accumulate(block.offset.size for block in blocks)]
        self.size, self.count = size, ends[-1]
        self.blocks = [(block, slice(*ends[k : k + 2])) for k, block in enumerate(blocks)]
        self.functions = [(b, rows) for b, rows in self.blocks if isinstance(b, FunctionBlock)]
        self.stateful = [pair for pair in self.blocks if pair[0].stateful]
        self.in_sets = np.repeat([block.is_set for block in blocks], np.diff(ends)).astype(bool)
        self.offset = np.concatenate([np.empty(0), *(block.offset for block in blocks)])
        self._matrices = [pair for pair in self.blocks if pair[0].matrix is not None]
        picks = (block.on for block in blocks if block.matrix is None)
        self._picks = np.concatenate([np.empty(0, np.intp), *picks])
        for block, rows in self.blocks:
            if block.matrix is None:
                # A view, so that the indices are held once.
                block.on = self._picks[rows]

    def apply(self, x: Array) -> Array:
        """Ax."""
        picked = x.take(self._picks)
        if not self._matrices:
            return picked
        return np.concatenate([picked, *(b.matrix @ x[b.on] for b, _ in self._matrices)])

    def residual(self, x: Array) -> Array:
        r = self.apply(x)
        r -= self.offset
        return r

    def adjoint(self, z: Array) -> Array:
        """Aᵀz."""
        total = self.on_picked(z)
        for block, rows in self._matrices:
            total[block.on] += block.transpose @ z[rows]
        return total

    def row_sums(self, q: Array, power: int) -> Array:
        """Σ_i |a_ji|^power q_i for each row j."""
        sums = np.empty(self.count)
        sums[: self._picks.size] = q.take(self._picks)
        for piece, on, rows in self.pieces():
            sums[rows] = _magnitudes(piece, power) @ q[on]
        return sums

    def column_sums(self, z: Array, power: int) -> Array:
        """Σ_j |a_ji|^power z_j for each column i."""
        sums = self.on_picked(z)
        for piece, on, rows in self.pieces():
            sums[on] += _magnitudes(piece, power).T @ z[rows]
        return sums

    def coupled(self, counted: Any = True) -> Array:
        """1 for each variable that shares one of the counted rows with another, else 0."""
        shared = (self.row_sums(np.ones(self.size), 0) > 1) & counted
        return np.sign(self.column_sums(shared.astype(float), 0))

    def long(self, variables: slice = slice(None)) -> Indices:
        """The rows that hold many of these variables, if they are few beside their length."""
        marks = np.zeros(self.size)
        marks[variables] = 1
        lengths = self.row_sums(marks, 0)
        long = np.flatnonzero(lengths > LONG_ROW)
        few = long.size and long.size <= min(_MOST_LONG_ROWS, lengths[long].mean() / 2)
        return long if few else long[:0]

    def gram(self, weights: Array, spans: Array, variables: Indices, basis: Array | None) -> Array:
        """BᵀB for B = √weights · A · spans on the given variables, times `basis` if any."""
        size = variables.size if basis is None else basis.shape[1]
        total, columns = np.zeros((size, size)), Columns(variables, spans[variables], basis)
        add_gram(total, np.arange(self.size), None, self.on_picked(weights), columns)
        for block, rows in self._matrices:
            add_gram(total, block.on, block.matrix, weights[rows], columns)
        return total

    def sparse_gram(self, weights: Array, *, structure: bool = False) -> Matrix:
        """AᵀWA as a sparse matrix; with `structure`, as if every entry of A were 1."""
        from scipy.sparse import coo_array, csr_array, diags_array

        gram = diags_array(self.on_picked(weights), format="csr")
        for piece, on, rows in self.pieces():
            used = np.flatnonzero(weights[rows])
            piece = _magnitudes(piece[used], 0) if structure else piece[used]
            own = coo_array((piece.T * weights[rows][used]) @ piece)
            gram += csr_array((own.data, (on[own.row], on[own.col])), shape=gram.shape)
        return gram

    def select(self, wanted: Indices) -> Matrix:
        """Some rows of the blocks with a matrix, as a sparse matrix. `wanted` rises."""
        from scipy.sparse import coo_array, csr_array

        chosen = csr_array((wanted.size, self.size))
        for piece, on, rows in self.pieces() if wanted.size else ():
            first, last = np.searchsorted(wanted, [rows.start, rows.stop])
            own = coo_array(piece[wanted[first:last] - rows.start])
            chosen += csr_array((own.data, (first + own.row, on[own.col])), shape=chosen.shape)
        return chosen

    def by_label(self, multipliers: Array) -> dict[str, Array]:
        """Sort the rows' multipliers into the constraints that the agent's owner wrote."""
        labelled: dict[str, Array] = {}
        for block, rows in self.blocks:
            # The dense rows of a constraint and its other rows are two blocks.
            for label, own in block.by_label(multipliers[rows]).items():
                labelled[label] = labelled.get(label, 0) + own
        # By length first, so that constraints[9] comes before constraints[10].
        return dict(sorted(labelled.items(), key=lambda item: (len(item[0]), item[0])))

    def by_block(self, steps: Array) -> list[Array]:
        return [steps[rows] for _, rows in self.blocks]

    def prox(self, v: Array, steps: list[Array]) -> Array:
        parts = [block.prox(v[rows], steps[k]) for k, (block, rows) in enumerate(self.blocks)]
        return np.concatenate(parts) if parts else np.empty(0)

    def refine(self, v: Array, steps: list[Array]) -> None:
        if self.stateful:
            for (block, rows), own in zip(self.blocks, steps, strict=True):
                block.refine(v[rows], own)

    def are_met(self, x: Array, tolerance: float) -> bool:
        """Whether x lies in each set of which its block holds only an approximation."""
        if not self.stateful:
            return True
        r = self.residual(x)
        # Every block is asked, since one that is missed learns from it.
        verdicts = [block.is_met(r[rows], tolerance) for block, rows in self.stateful]
        return all(verdicts)

    def value(self, r: Array) -> float:
        return sum((block.value(r[rows]) for block, rows in self.functions), 0.0)

    def pool(self, values: Array) -> Array:
        """Average, in place, over each group of rows whose weights change together."""
        for block, rows in self.blocks:
            block.pool(values[rows])
        return values

    def share(self, values: Array) -> Array:
        """Average, in place, over each group of rows whose weights must be equal."""
        for block, rows in self.blocks:
            block.share(values[rows])
        return values

    def on_picked(self, z: Array) -> Array:
        """Aᵀz over the blocks without a matrix."""
        if not self._picks.size:
            return np.zeros(self.size)
        return cast(Array, np.bincount(self._picks, z[: self._picks.size], self.size))

    def pieces(self, *, guides: bool = False) -> Iterator[tuple[Any, Indices, slice]]:
        """Yield the matrices, or their guides, a few rows at a time."""
        for block, rows in self._matrices:
            for own, piece in row_slices(block.guide if guides else block.matrix):
                yield piece, block.on, slice(rows.start + own.start, rows.start + own.stop)


def _magnitudes(matrix: Any, power: int) -> Any:
    if power == 0:
        return (matrix != 0).astype(float)
    return abs(matrix) if power == 1 else matrix * matrix
