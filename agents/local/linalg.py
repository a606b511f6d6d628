"""The linear algebra that the methods share: Gram matrices, their roots, and elimination."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..terms.atoms import Curvature
from ..terms.checks import Indices, Matrix, is_sparse

# A matrix is transformed this many entries at a time, so that it is never held twice.
ENTRIES_A_PASS = 2**17
# Of a summed matrix with a unit diagonal: the least ratio of eigenvalues above rounding error.
RESOLVED = 1e-14
# Columns that agree to this relative distance are collinear up to rounding.
COLLINEAR = 1e-13


def row_slices(matrix: Matrix, width: int = 1) -> Iterator[tuple[slice, Any]]:
    """Yield slices of the matrix, short enough to be made `width` dense columns wide."""
    if is_sparse(matrix):
        matrix = matrix.tocsr()
    else:
        width = max(width, matrix.shape[1])
    count, height = matrix.shape[0], max(ENTRIES_A_PASS // max(width, 1), 1)
    for top in range(0, count, height):
        rows = slice(top, min(top + height, count))
        yield rows, matrix if height >= count else matrix[rows]


def gram(matrix: Matrix, weights: Curvature) -> Array:
    """Return AᵀWA, dense. W is a diagonal, or a function that multiplies the rows of an array."""
    if not callable(weights):
        product = (matrix.T * weights) @ matrix
        return np.asarray(product.toarray() if is_sparse(product) else product)
    parts = (some for _, some in row_slices(matrix.T, matrix.shape[0]))
    return np.vstack([weights(p.toarray() if is_sparse(p) else p) @ matrix for p in parts])


class Columns(NamedTuple):
    """x[variables] = scales · (mixing @ z), for coordinates z. The variables rise."""

    variables: Indices
    scales: Array
    mixing: Array | None = None


def add_gram(total: Array, on: Indices, matrix: Matrix, weights: Array, basis: Columns) -> None:
    """Add (AB)ᵀ diag(weights) AB, for A x = matrix · x[on] and x = B z. None is the identity."""
    columns = np.flatnonzero(np.isin(on, basis.variables))
    places = np.searchsorted(basis.variables, on[columns])
    scales = basis.scales[places]
    mixing = None if basis.mixing is None else scales[:, None] * basis.mixing[places]
    if matrix is None and mixing is None:
        total[places, places] += weights[columns] * scales**2
        return
    if matrix is None:
        total += gram(mixing, weights[columns])
        return
    own = np.zeros((places.size, places.size)) if mixing is None else total
    for rows, piece in row_slices(matrix, 1 if mixing is None else len(total)):
        piece = piece if columns.size == on.size else piece[:, columns]
        own += gram(piece * scales if mixing is None else piece @ mixing, weights[rows])
    if mixing is None:
        total[np.ix_(places, places)] += own


def spectrum(matrix: Array, diagonal: Array | None = None) -> tuple[Array, Array, Array]:
    """Return the columns' lengths d, and the eigenvalues and eigenvectors of M / (d dᵀ).

    On a unit diagonal, what counts as rounding error does not depend on the variables' units.
    """
    lengths = np.sqrt(np.maximum(matrix.diagonal() if diagonal is None else diagonal, 0.0))
    units = reciprocal(lengths)
    values, vectors = np.linalg.eigh(matrix * units * units[:, None])
    return lengths, values, vectors


def hessian_root(hessian: Matrix) -> Array:
    """Return R with RᵀR = H, without the directions in which H is mere rounding error."""
    lengths, values, vectors = spectrum(hessian.toarray() if is_sparse(hessian) else hessian)
    kept = values > values.size * np.finfo(float).eps * values[-1]
    return np.asarray((vectors[:, kept] * np.sqrt(values[kept])).T * lengths)


def whitening(matrix: Array, diagonal: Array | None = None) -> tuple[Array, Array]:
    """Return B with BᵀMB = I as far as M is resolved, and each column's relative eigenvalue.

    Summing AᵀA squares the condition number. Where an eigenvalue is too small to trust, sum
    (AB)ᵀAB, which has the digits that were lost, and hand it to `split_range`.
    """
    lengths, values, vectors = spectrum(matrix, diagonal)
    largest = values.max(initial=1.0)
    root = reciprocal(lengths)[:, None] * vectors / np.sqrt(np.maximum(values, RESOLVED * largest))
    return root, values / largest


def split_range(whitened: Array) -> tuple[Array, Array]:
    """Given (AB)ᵀAB, return coordinates that make AB orthonormal, and those of its null space."""
    values, vectors = np.linalg.eigh(whitened)
    kept = values > COLLINEAR**2 / RESOLVED
    return vectors[:, kept] / np.sqrt(values[kept]), vectors[:, ~kept]


def symmetric_from_upper(entries: Array, size: int, above: int = 0) -> Array:
    """Return the symmetric matrix with these entries from its diagonal `above` on, row by row."""
    matrix = np.zeros((size, size))
    rows, columns = np.triu_indices(size, above)
    matrix[rows, columns] = matrix[columns, rows] = entries
    return matrix


def reciprocal(sizes: Array) -> Array:
    """Return 1 / sizes, and 0 for 0."""
    return np.divide(1, sizes, out=np.zeros(sizes.shape), where=sizes > 0)


class Elimination:
    """Block elimination of z from a symmetric system K (u, z) = (f_u, f_z)."""

    def __init__(self, cross: Matrix, solve: Callable[[Array], Array]) -> None:
        """`cross` is K_zu, and `solve` applies the inverse of K_zz."""
        self.cross, self.back, self.solve = cross, cross.T, solve

    @classmethod
    def dense(cls, matrix: Array, public: int) -> "Elimination":
        """Eliminate all but the first `public` unknowns, with a pseudo-inverse of K_zz."""
        root, values = whitening(matrix[public:, public:])
        root = root[:, values > RESOLVED]
        return cls(matrix[public:, :public], lambda force: root @ (root.T @ force))

    def reduce(self, public_force: Array, private_force: Array) -> tuple[Array, Array]:
        """Return f_u − K_uz d and d = K_zz⁻¹ f_z, the move of z while u stays."""
        move = self.solve(private_force)
        return public_force - self.back @ move, move

    def response(self, public_move: Array) -> Array:
        """Return −K_zz⁻¹ K_zu Δu, the move of z that goes with a move of u."""
        return self.solve(self.cross @ -public_move)
