"""Sums over an agent's rows, in integers, to which one row adds a vector of bounded length.

A row's share depends on that row and the request alone. Even rounding must not tie it to the
others: a request could make one bit decide the share of every row. So matrix products, whose order
of addition varies with the number of rows, are taken of integers small enough to be exact.
"""

from collections.abc import Sequence

import numpy as np

from ...arrays import Array
from . import ops
from .coverage import TableLoss
from .noise import Integers

# The steps from the middle of a column's bounds to their end, and from 0 to a request's largest
# entry. A sum of 2^11 products stays within the 2^53 that a double holds exactly.
_COLUMN_STEPS, _REQUEST_STEPS = 2.0**20, 2.0**22
# Keeps a clipped share within its radius in spite of rounding.
_INSIDE = 1 - 1e-12


def clip_shares(directions: Array, factors: Array, radius: int) -> Array:
    """Return factor · direction for each row, in whole numbers and no longer than the radius.

    A factor that is NaN counts as 0.
    """
    factors = np.where(np.isnan(factors), 0.0, factors)
    # A direction is in whole numbers, so only the zero vector is shorter than 1.
    most = _INSIDE * radius / np.maximum(np.sqrt(np.square(directions).sum(axis=1)), 1.0)
    shares: Array = np.trunc(directions * np.clip(factors, -most, most)[:, None])
    # This test is exact, so the bound rests on no argument about rounding.
    shares[~(np.square(shares).sum(axis=1) <= radius**2)] = 0
    return shares


class _Grid:
    """The rows of one loss, clipped to their bounds and rounded to whole steps."""

    def __init__(self, loss: TableLoss) -> None:
        self.uses, self._function, affine = loss.uses, loss.term.function, loss.term.affine
        self._on = np.arange(affine.size) if affine.on is None else affine.on
        self._offset = 0.0 if affine.offset is None else affine.offset
        lower, upper = loss.bounds
        self._middle, self._half = lower / 2 + upper / 2, upper / 2 - lower / 2
        scaled = (np.clip(affine.matrix, lower, upper) - self._middle) / np.where(
            self._half > 0, self._half, 1.0
        )
        self.count = 0 if loss.table.is_empty else affine.rows
        extended = np.column_stack((scaled[: self.count], np.ones(self.count)))
        self._steps = np.rint(_COLUMN_STEPS * extended)

    def images(self, matrix: Array) -> tuple[Array, float]:
        """Return matrix · row for each row, as whole numbers and the unit that they count."""
        used = matrix[:, self._on]
        extended = np.column_stack((used * self._half, used @ self._middle))
        largest = float(np.abs(extended).max())
        if not 0 < largest < np.inf:
            return np.zeros((self.count, len(matrix))), 0.0
        steps = np.rint(extended / largest * _REQUEST_STEPS)
        return self._steps @ steps.T, largest / (_COLUMN_STEPS * _REQUEST_STEPS)

    def slopes(self, x: Array) -> Array:
        predictions, unit = self.images(x[None])
        return self._function.subgradient(predictions[:, 0] * unit - self._offset)


class ClippedSums:
    """The exact value of each release. Each is within ops.SENSITIVITY of that without one row."""

    def __init__(self, losses: Sequence[TableLoss], size: int) -> None:
        self._losses, self._size = [_Grid(loss) for loss in losses], size

    def count(self) -> Integers:
        total = sum(loss.count * (ops.COUNT_UNIT // loss.uses) for loss in self._losses)
        return np.array([total], np.int64)

    def moments(self, metric: Array) -> Integers:
        """Return the weighted upper triangle of Σ u uᵀ, for u = metric · row clipped to 1."""
        total = np.zeros((self._size, self._size), np.int64)
        for loss in self._losses:
            directions, unit = loss.images(metric)
            radius = int(ops.ROW_UNIT / loss.uses**0.5)
            shares = clip_shares(directions, np.full(loss.count, unit * radius), radius)
            total += (shares.T @ shares).astype(np.int64)
        weights = ops.triangle_weights(self._size).astype(np.int64)
        return np.asarray(total[np.triu_indices(self._size)] * weights)

    def gradient(self, metric: Array, x: Array) -> Integers:
        """Return Σ slope · metric · row, each clipped to 1, and then Σ of their squared lengths."""
        total = np.zeros(self._size + 1, np.int64)
        for loss in self._losses:
            directions, unit = loss.images(metric)
            factors = loss.slopes(x) * (unit * ops.GRADIENT_UNIT)
            radius = ops.GRADIENT_UNIT // loss.uses
            shares = clip_shares(directions, factors, radius)
            squares = np.square(shares).sum(axis=1) / radius**2
            total[:-1] += shares.sum(axis=0).astype(np.int64)
            total[-1] += int(np.floor(squares * (ops.SQUARE_UNIT // loss.uses)).sum())
        return total
