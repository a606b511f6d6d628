"""An agent's answers about where its matrix has entries."""

from typing import Any

import numpy as np

from ......protocol.errors import RemoteError
from .....arrays import Array
from .....terms.checks import Indices
from .. import ops
from .rows import StackedRows

# Forming AᵀA takes this many products at the most, which also bounds its memory.
_MOST_MULTIPLICATIONS = 1e8


def upper_cells(matrix: Any) -> tuple[Indices, Array]:
    """Return the cells i · size + j with i < j of a sparse matrix, and their entries."""
    listed = matrix.tocoo()
    above = listed.row < listed.col
    return listed.row[above].astype(np.intp) * matrix.shape[0] + listed.col[above], listed.data[
        above
    ]


def summed_rows(rows: StackedRows, *, short: bool) -> Array:
    """Return 1 for each row of the sparse matrix, and 0 for a long one if only `short` count."""
    summed = np.ones(rows.count)
    if short:
        summed[rows.long()] = 0
    return summed


def cells_of(rows: StackedRows, most: int, *, short: bool) -> Indices | None:
    """Return the cells above the diagonal of AᵀA, or None if there are more than `most`."""
    summed = summed_rows(rows, short=short)
    lengths = rows.row_sums(np.ones(rows.size), 0) * summed
    longest = lengths.max(initial=0)
    if longest * (longest - 1) / 2 > most or lengths @ lengths > _MOST_MULTIPLICATIONS:
        return None
    cells = upper_cells(rows.sparse_gram(summed, structure=True))[0]
    return cells if cells.size <= most else None


def long_product(rows: StackedRows, weights: Array, spans: Array, values: Array) -> Array:
    """Return LᵀL times a matrix, for the long rows L; given none, their number and its diagonal."""
    if values.size % rows.size or values.size > ops.MOST_PRODUCTS:
        raise RemoteError("values of the wrong length")
    long = rows.long()
    matrix = (rows.select(long) * np.sqrt(weights[long])[:, np.newaxis] * spans).tocsr()
    if not values.size:
        return np.append(long.size, matrix.power(2).sum(axis=0))
    return np.ravel(matrix.T @ (matrix @ values.reshape(rows.size, -1)))


def checked_cells(values: Array, size: int) -> Indices:
    rising = np.diff(values, prepend=-1, append=size**2) > 0
    if values.size > ops.MOST_CELLS or not rising.all() or (values % 1).any():
        raise RemoteError("a list of cells that is too long or out of order")
    return values.astype(np.intp)


def entries_in(cells: Indices, own: Indices, entries: Array) -> Array:
    """Return the entry in each of `cells`, given those in the cells `own`; 0 for none."""
    places = np.searchsorted(cells, own)
    found = np.append(cells, -1)[places] == own
    return np.bincount(places[found], entries[found], cells.size).astype(float)


def quarters_used(own: Indices | None, size: int, level: float, squares: Array) -> Array:
    """For each square of side 2^level, a flag for each quarter; then whether `own` is too many."""
    if level not in range(1, 32):
        raise RemoteError("a square of a size that does not exist")
    asked, shift = checked_cells(squares, size), int(level)
    if own is None:
        return np.append(np.zeros(asked.size), 1.0)
    rows, columns = np.divmod(own, size)
    rows, columns = np.divmod(np.unique((rows >> shift - 1) * size + (columns >> shift - 1)), size)
    flags = 2.0 ** (ops.BITS_A_COUNT * (2 * (rows % 2) + columns % 2))
    return np.append(entries_in(asked, rows // 2 * size + columns // 2, flags), 0.0)
