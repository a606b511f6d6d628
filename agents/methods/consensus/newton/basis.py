"""The coordinates in which Hessians are summed, and an agent's products in them."""

from dataclasses import dataclass, replace

import numpy as np

from .....protocol.errors import RemoteError
from ....arrays import Array
from ....local.linalg import Columns, add_gram, row_slices
from ....terms.checks import Indices
from ....terms.term import Affine
from . import ops


@dataclass(frozen=True, eq=False)
class Basis:
    """x[variables] = scales · (mixing @ z), for coordinates z.

    A sum of AᵀA loses twice the digits that A's conditioning costs. In a basis that makes the
    columns nearly orthonormal it loses none. Without `mixing`, the columns are only scaled.
    """

    variables: Indices
    scales: Array
    # Lower triangular where it travels.
    mixing: Array | None = None

    @property
    def size(self) -> int:
        return len(self.variables) if self.mixing is None else self.mixing.shape[1]

    @property
    def plain(self) -> "Basis":
        return replace(self, mixing=None)

    @property
    def matrix(self) -> Array:
        return np.diag(self.scales) if self.mixing is None else self.scales[:, None] * self.mixing

    def times(self, mixing: Array) -> "Basis":
        return replace(self, mixing=mixing if self.mixing is None else self.mixing @ mixing)

    def expand(self, z: Array, size: int) -> Array:
        """Return the vector over all variables that has the coordinates z."""
        x = np.zeros(size)
        x[self.variables] = self.scales * (z if self.mixing is None else self.mixing @ z)
        return x

    def reduce(self, gradient: Array) -> Array:
        """Return a gradient over all variables as one in the coordinates."""
        scaled = self.scales * gradient[self.variables]
        return scaled if self.mixing is None else scaled @ self.mixing

    def pack(self) -> Array:
        mixing = np.empty(0) if self.mixing is None else ops.triangle(self.mixing)
        return np.concatenate(([len(self.variables)], self.variables, self.scales, mixing))

    @classmethod
    def unpack(cls, values: Array, size: int) -> "Basis":
        count = int(values[0]) if values.size else -1
        lengths = (1 + 2 * count, 1 + 2 * count + count * (count + 1) // 2)
        if not 0 <= count <= ops.MOST_VARIABLES or values.size not in lengths:
            raise RemoteError("values of the wrong length")
        variables, scales, mixing = np.split(values[1:], [count, 2 * count])
        ordered = np.diff(variables, prepend=-1, append=size) > 0
        if (size and not ordered.all()) or count > size or (variables % 1).any():
            raise RemoteError("a list of variables that is out of order")
        if (scales <= 0).any():
            raise RemoteError("a scale that is not positive")
        square = ops.lower(mixing, count) if mixing.size else None
        return cls(variables.astype(np.intp), scales, square)


def gram(affine: Affine, weights: Array, basis: Basis) -> Array:
    """Return (AB)ᵀ diag(weights) AB, for the matrix B of the basis."""
    total = np.zeros((basis.size, basis.size))
    on = np.arange(affine.size) if affine.on is None else affine.on
    add_gram(
        total, on, affine.matrix, weights, Columns(basis.variables, basis.scales, basis.mixing)
    )
    return total


def column_squares(affine: Affine, weights: Array) -> Array:
    """Return Σ_j weights_j a_ji² for each variable i."""
    if affine.matrix is None:
        return affine.adjoint(weights)
    squares = np.zeros(affine.size)
    on = slice(None) if affine.on is None else affine.on
    for rows, piece in row_slices(affine.matrix):
        squares[on] += weights[rows] @ (piece * piece)
    return squares


def row_sums(affine: Affine, x: Array, power: int) -> Array:
    """Return Σ_i |a_ji x_i|^power for each row j."""
    sizes = np.abs(x if affine.on is None else x[affine.on]) ** power
    if affine.matrix is None:
        return sizes
    return np.concatenate([abs(piece) ** power @ sizes for _, piece in row_slices(affine.matrix)])
