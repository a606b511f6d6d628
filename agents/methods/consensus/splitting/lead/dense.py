"""The summed matrix where the agents' terms tie nearly all of the couplings' entries together.

The unknowns are x, s and λ. Each s_j meets only its own λ_j, so s is eliminated, and the matrix
over x and λ is factored as a dense one.
"""

from collections.abc import Iterator

import numpy as np

from .....arrays import Array
from .....local.linalg import Elimination, reciprocal
from .. import ops
from ..factors import Solve

# The most shared variables and entries of couplings together. The matrix then takes 290 MB.
MOST_DENSE = 6000


def bands(unknowns: ops.Unknowns) -> Iterator[Array]:
    """Yield the cells above the diagonal, rising, as many at a time as one request may hold."""
    band: list[Array] = []
    size, means, count = unknowns.size, unknowns.means, 0
    dense = np.r_[: means.start, means.stop : size].astype(float)
    for row in range(size):
        is_mean = means.start <= row < means.stop
        columns = np.array([row + unknowns.entries], float) if is_mean else dense[dense > row]
        if count + columns.size > ops.MOST_CELLS:
            yield np.concatenate(band)
            band, count = [], 0
        band.append(row * size + columns)
        count += columns.size
    yield np.concatenate(band)


def dense_solver(diagonal: Array, pivots: Array, entries: Array, multipliers: int) -> Solve:
    """The arguments are the fields of SparseEquations, with the entries in the order of `bands`."""
    from scipy.linalg import lu_factor, lu_solve
    from scipy.sparse import eye_array

    size, shared = diagonal.size - multipliers, diagonal.size - 2 * multipliers
    dense, means = np.r_[:shared, size : diagonal.size], slice(shared, size)
    first_link = shared * (size - 1) - shared * (shared - 1) // 2
    links, matrix = entries[first_link : first_link + multipliers], np.diag(pivots[dense])
    start = 0
    for row in range(size):
        start += multipliers * (row == shared)
        matrix[row, row + 1 :] = matrix[row + 1 :, row] = entries[start : start + size - 1 - row]
        start += size - 1 - row
    own = np.arange(shared, size)
    matrix[own, own] -= links**2 / pivots[means]
    # As in the sparse matrix: entries of about 1, and a shift for collinear columns.
    squares = np.abs(matrix.diagonal())
    squares[:shared] = diagonal[:shared]
    squares[shared:] += reciprocal(diagonal[:shared]) @ matrix[:shared, shared:] ** 2
    scales = np.where(squares > 0, squares, 1.0) ** -0.5
    matrix *= scales
    matrix *= scales[:, np.newaxis]
    matrix[np.diag_indices(shared)] += ops.SHIFT + (squares[:shared] == 0)
    factor = lu_factor(matrix.T, overwrite_a=True, check_finite=False)
    cross = eye_array(multipliers, size, k=shared).tocsr() * links[:, np.newaxis]
    elimination = Elimination(cross.tocsr(), lambda force: force / pivots[means])

    def solve(total: Array) -> Array:
        move = np.empty(total.size)
        reduced, own_move = elimination.reduce(total[dense], total[means])
        move[dense] = scales * lu_solve(factor, scales * reduced, check_finite=False)
        move[means] = own_move + elimination.response(move[dense])
        return move

    return solve
