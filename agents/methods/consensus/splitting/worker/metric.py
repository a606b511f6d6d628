"""An agent's side of the scaling: the weight of each of its rows."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .....arrays import Array
from .....terms.checks import Indices
from .....terms.sets import Box
from ...blocks import SetBlock
from ..ops import GAUGE_POWER
from .iterate import Iterate
from .rows import StackedRows

# A linear term needs no weight of its own: any that it has only holds x back.
_LINEAR = 1e-2
# An entry this small beside its row is taken for rounding noise.
_NOISE = 1e-13
_FLAT = 1e-3
_LIGHTEST = 1e-12
# An equation is always active.
_EQUATION = 1e2
_MOST_CHANGE = 10.0


def masses(rows: StackedRows) -> Array:
    """Σ |entry| down each column of the matrices."""
    sums = np.zeros(rows.size)
    for piece, on, _ in rows.pieces(guides=True):
        sums[on] += abs(piece).T @ np.ones(piece.shape[0])
    return sums


def imbalance(rows: StackedRows, spans: Array) -> Array:
    """For each column of A · spans, Σ log(|entry| / its row's geometric mean), and the count.

    Making the sums 0 is Curtis and Reid's scaling, whose result no change of units alters.
    """
    totals = np.zeros((2, rows.size))
    for piece, on, _ in rows.pieces(guides=True):
        row, column, sizes = _entries(piece)
        sizes *= spans[on][column]
        heeded = sizes > _NOISE * np.bincount(row, sizes)[row]
        row, column, logs = row[heeded], column[heeded], np.log(sizes[heeded])
        counts = np.bincount(row)[row]
        logs -= np.bincount(row, logs)[row] / counts
        totals[0, on] += np.bincount(column, logs, on.size)
        totals[1, on] += np.bincount(column, counts > 1, on.size)
    return totals.ravel()


def _entries(matrix: Any) -> tuple[Indices, Indices, Array]:
    if isinstance(matrix, np.ndarray):
        row, column = np.nonzero(matrix)
        return row, column, np.abs(matrix[row, column])
    listed = matrix.tocoo()
    return listed.row, listed.col, np.abs(listed.data)


def gauge(rows: StackedRows, spans: Array, x: Array) -> Array:
    """Return Σ size^GAUGE_POWER and the count of the nonzero pulls, and the same for the bounds.

    Both are in multiples of the distance that a row moves when x moves by `spans`.
    """
    squares, r = rows.share(rows.row_sums(spans**2, 2)), rows.residual(x)
    pulls, extents = np.empty(rows.count), np.empty(rows.count)
    for block, own in rows.blocks:
        pulls[own] = block.pull(r[own], squares[own]) ** 2
        extents[own] = block.extent(squares[own]) ** 2
    totals = []
    for sizes in (pulls, extents):
        ratios = rows.pool(np.divide(sizes, squares, out=np.zeros(rows.count), where=squares > 0))
        totals += [(ratios ** (GAUGE_POWER / 2)).sum(), np.count_nonzero(ratios)]
    return np.array(totals)


def _stiffness(rows: StackedRows, spans: Array, x: Array) -> tuple[Array, Array]:
    """Return each row's natural move squared, and the objective's change over that move."""
    squares, r = rows.row_sums(spans**2, 2), rows.residual(x)
    for _, own in rows.functions:
        squares[own] += r[own] ** 2
    rows.share(squares)
    # A row of zeros is a constant, for which any weight will do.
    empty = squares == 0
    squares[empty] = np.where(r[empty] == 0, 1.0, r[empty] ** 2)
    changes = np.zeros(rows.count)
    for block, own in rows.functions:
        changes[own] = block.stiffness(np.sqrt(squares[own])) * squares[own]
    return squares, changes


def weigh(rows: StackedRows, spans: Array, x: Array) -> Array:
    """Return the objective's natural change, and the numbers of rows of functions and of sets."""
    in_functions = sum(block.offset.size for block, _ in rows.functions)
    return np.array([_stiffness(rows, spans, x)[1].sum(), in_functions, rows.count - in_functions])


def first_weights(
    rows: StackedRows, spans: Array, x: Array, cost_unit: float, set_weight: float
) -> Array:
    """Return weights w for which w · (a natural move)² is about 1.

    A function's row weighs its stiffness over `cost_unit`, and a set's row `set_weight`.
    """
    squares, changes = _stiffness(rows, spans, x)
    weights = np.where(changes > 0, np.maximum(changes / cost_unit, _LIGHTEST), _FLAT)
    for block, own in rows.functions:
        if block.atom.is_linear:
            weights[own] *= _LINEAR
    for member, own in rows.blocks:
        if member.is_set:
            weights[own] = set_weight
        if isinstance(member, SetBlock) and isinstance(member.atom, Box):
            weights[own] *= np.where(member.atom.lower == member.atom.upper, _EQUATION, 1.0)
    return weights / squares


def stiff_changes(rows: StackedRows, spans: Array, x: Array) -> tuple[Array, NDArray[np.bool_]]:
    """Return each row's change of the objective over a natural move, and whether it is stiff."""
    changes = _stiffness(rows, spans, x)[1]
    stiff = changes > 0
    for block, own in rows.functions:
        stiff[own] &= not block.atom.is_linear
    return changes, stiff


def adapted_weights(iterate: Iterate, lowest: float, highest: float) -> Array:
    """Make a row heavier where v − y has moved more than y, and lighter where less."""
    weights, first = iterate.weights, iterate.first_weights
    primal = iterate.y - iterate.anchor_y
    dual = iterate.v - iterate.anchor - primal
    for move in (primal, dual):
        move *= move
        move *= weights
        iterate.rows.pool(move)
    ratios = np.divide(dual, primal, out=np.where(dual > 0, np.inf, 1.0), where=primal > 0)
    del primal, dual
    ratios **= 0.25
    np.clip(ratios, 1 / _MOST_CHANGE, _MOST_CHANGE, out=ratios)
    ratios *= weights
    np.maximum(ratios, lowest * first, out=ratios)
    return np.minimum(ratios, np.maximum(weights, highest * first), out=ratios)
