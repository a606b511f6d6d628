"""The first agent's requests for noisy totals, and their meaning in rows."""

import math
from collections.abc import Generator
from typing import TypeVar

import numpy as np

from ...arrays import Array
from ...settings import Privacy
from ..base import Figures, Journal, Request
from . import ops
from .noise import rho_for, shared_among

_T = TypeVar("_T")
Asking = Generator[Request, Array, _T]


class Releases:
    """Numbers the releases of one run, and counts the portions that are left."""

    def __init__(self, privacy: Privacy, tickets: Array, journal: Journal) -> None:
        self._heading, self._journal = ops.heading(privacy, tickets), journal
        # Every agent adds noise, also those that nobody relies on.
        rho = rho_for(privacy.epsilon, privacy.delta)
        self._variance = tickets.size / shared_among(privacy, tickets.size).honest / (2 * rho)
        self.round, self.left = 0, ops.PORTIONS

    def noise(self, portions: float) -> float:
        """Return the standard deviation of a total, in multiples of what one row can add."""
        return math.sqrt(self._variance * ops.PORTIONS / portions)

    def count(self, portions: int) -> Asking[float]:
        totals = yield from self._ask(ops.COUNT, portions)
        return float(totals[0] / ops.COUNT_UNIT)

    def moments(self, portions: int, metric: Array) -> Asking[Array]:
        """Return Σ u uᵀ, for u = metric · row clipped to length 1."""
        totals = yield from self._ask(ops.MOMENTS, portions, _squared_up(metric))
        height, size = metric.shape
        upper = np.zeros((size, size))
        upper[np.triu_indices(size)] = totals / ops.triangle_weights(size) / ops.ROW_UNIT**2
        return (upper + np.triu(upper, 1).T)[:height, :height]

    def gradient(self, portions: int, metric: Array, x: Array) -> Asking[tuple[Array, float]]:
        """Return Σ g and Σ ‖g‖², for g = slope · metric · row clipped to length 1."""
        totals = yield from self._ask(ops.GRADIENT, portions, _squared_up(metric), x)
        return totals[: len(metric)] / ops.GRADIENT_UNIT, float(totals[-1] / ops.SQUARE_UNIT)

    def _ask(self, op: str, portions: int, *operands: Array) -> Asking[Array]:
        self.round, self.left = self.round + 1, self.left - portions
        values = np.concatenate((self._heading, [portions], *operands))
        totals = yield Request(op, self.round, values)
        self._journal.record(Figures(self.round))
        return totals


def _squared_up(metric: Array) -> Array:
    """Return a metric as it travels: row by row, with rows of zeros to make it square."""
    return np.concatenate((metric.ravel(), np.zeros(metric.shape[1] ** 2 - metric.size)))
