"""The lead's view of the pooled columns: their sizes, a basis for them, and their collinearity."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ....arrays import Array
from ....local.linalg import split_range, whitening
from ....terms.checks import Indices
from ...base import Request
from . import ops
from .basis import Basis
from .ops import Asking

# Of a summed matrix with a unit diagonal: the least ratio of eigenvalues that keeps eight digits.
LEAST_INVERSE_CONDITION = 1e-8
# A diagonal entry below this is lost in the resolution of a ring sum.
SMALLEST_ENTRY = 1e-32
# A variable takes part in a collinearity where its share exceeds rounding error by this factor.
_ABOVE_ROUNDING = 1e3


class Columns(NamedTuple):
    used: NDArray[np.bool_]
    # Held in place by a penalty or by two bounds.
    held: NDArray[np.bool_]
    # Powers of 2 that give the columns a length near 1, and the objective at 0 a size near 1.
    scales: Array
    unit: float

    def basis(self, chosen: NDArray[np.bool_]) -> Basis | None:
        """Return None where the variables are too many for a dense matrix."""
        variables = np.flatnonzero(chosen)
        fits = variables.size <= ops.MOST_VARIABLES
        return Basis(variables, self.scales[variables]) if fits else None


@dataclass(frozen=True, eq=False)
class Design:
    # Orthonormal for a largest set of independent columns.
    basis: Basis
    # Whether sums over those columns keep their digits without the mixing.
    well_conditioned: bool
    # The variables that take part in a collinearity, and a direction that changes no row.
    collinear: Indices
    null_direction: Array


def measure_columns(rows: ops.RowChoice, round: int) -> Asking[Columns]:
    totals = yield Request(ops.COLUMNS, round, np.array([float(rows)]))
    (users, exponents, holders), (agents, exponent) = totals[:-2].reshape(3, -1), totals[-2:]
    scales = np.exp2(-np.round(exponents / np.maximum(users, 1)))
    return Columns(users > 0, holders > 0, scales, float(np.exp2(exponent // max(agents, 1))))


def inverse_root(matrix: Array, diagonal: Array) -> tuple[Array, float]:
    """Return a lower triangle L with LLᵀ near the inverse, and the matrix's inverse condition."""
    if not matrix.size:
        return matrix, 1.0
    root, eigenvalues = whitening(matrix, diagonal)
    return _triangular(root), eigenvalues[0]


def _triangular(root: Array) -> Array:
    return np.asarray(np.linalg.qr(root.T, mode="r")).T


def _gram(basis: Basis, round: int) -> Asking[tuple[Array, Array] | None]:
    totals = yield Request(ops.DESIGN, round, basis.pack())
    diagonal, triangle = totals[1 : 1 + basis.size], totals[1 + basis.size :]
    return None if totals[0] else (ops.symmetric(triangle, basis.size), diagonal)


def find_design(plain: Basis, size: int, round: int) -> Asking[Design | None]:
    """Return None where the columns are too unlike in size for a ring sum."""
    first = yield from _gram(plain, round)
    if first is None or (first[1] < SMALLEST_ENTRY).any():
        return None
    root, inverse_condition = inverse_root(*first)
    if inverse_condition >= LEAST_INVERSE_CONDITION:
        return Design(plain.times(root), True, plain.variables[:0], np.zeros(size))
    second = yield from _gram(plain.times(root), round)
    if second is None:
        return None
    lengths = np.sqrt(first[1])[:, None]
    # Both for columns of length 1.
    spanning, null = (lengths * root @ part for part in split_range(second[0]))
    null = np.linalg.qr(null)[0]
    spanning -= null @ (null.T @ spanning)
    rounding = np.finfo(float).eps * max(float(np.linalg.norm(spanning)), 1.0)
    collinear = np.linalg.norm(null, axis=1) > min(
        _ABOVE_ROUNDING * rounding, LEAST_INVERSE_CONDITION**0.5
    )
    dropped = _redundant(null)
    spanning -= null @ np.linalg.solve(null[dropped], spanning[dropped])
    rest = np.setdiff1d(np.arange(plain.size), dropped)
    mixing = _triangular(spanning[rest]) / lengths[rest] if rest.size else None
    basis = replace(plain, variables=plain.variables[rest], scales=plain.scales[rest])
    null_direction = plain.expand(null @ np.cos(np.arange(len(dropped))) / lengths[:, 0], size)
    return Design(replace(basis, mixing=mixing), False, plain.variables[collinear], null_direction)


def _redundant(null: Array) -> Indices:
    """Return a variable to leave out for each null vector: the last that has a large share."""
    null, dropped = null.copy(), []
    for _ in range(null.shape[1]):
        shares = np.linalg.norm(null, axis=1)
        dropped.append(np.flatnonzero(shares >= 0.1 * shares.max())[-1])
        pivot = null[dropped[-1]] / shares[dropped[-1]]
        null -= np.outer(null @ pivot, pivot)
    return np.array(dropped, np.intp)


def find_fit_design(plain: Basis | None, size: int, round: int) -> Asking[Design | None]:
    """Like `find_design`, but None also where rows of great weight make columns look collinear."""
    design = None if plain is None else (yield from find_design(plain, size, round))
    if design and design.collinear.size:
        (moved,) = yield Request(ops.MOVED_ROWS, round, design.null_direction)
        return None if moved else design
    return design


def find_undetermined(x: Array, has_other_terms: bool, round: int) -> Asking[list[int] | None]:
    """Return the variables that can move from x without changing any row of any function."""
    columns = yield from measure_columns(ops.RowChoice.WEIGHTED, round)

    def among(free: NDArray[np.bool_]) -> Asking[list[int] | None]:
        design = yield from find_fit_design(columns.basis(free & columns.used), x.size, round)
        unused = np.flatnonzero(free & ~columns.used)
        return None if design is None else np.union1d(design.collinear, unused).tolist()

    found = yield from among(~columns.held)
    if found and has_other_terms:
        pinned = yield Request(ops.PINNED, round, x)
        if pinned[found].any():
            return (yield from among(~columns.held & (pinned == 0)))
    return found
