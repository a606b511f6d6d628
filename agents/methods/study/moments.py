"""Pooled means and variances of several series of values, in two sums so that no digit cancels."""

from collections.abc import Generator, Iterable
from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ..base import Request
from . import ops


class Moments(NamedTuple):
    """Each field has an entry for each series. The mean of no values is 0."""

    size: Array
    mean: Array
    # Σ (value − mean)²
    squares: Array

    @classmethod
    def of(cls, series: Iterable[Array]) -> "Moments":
        rows = []
        for values in series:
            mean = values.sum() / max(values.size, 1)
            centred = values - mean
            rows.append((values.size, mean, centred @ centred))
        return cls._make(np.array(rows, float).reshape(-1, 3).T)

    def tally(self) -> Array:
        return np.append(self.size, self.size * self.mean)

    def squares_about(self, means: Array) -> Array:
        return self.squares + self.size * (self.mean - means) ** 2

    def without(self, own: "Moments") -> "Moments":
        """Return the moments of the other sites' values."""
        size = self.size - own.size
        mean = self.mean + own.size * (self.mean - own.mean) / np.maximum(size, 1)
        squares = self.squares - own.squares_about(self.mean) - size * (mean - self.mean) ** 2
        return Moments(size, mean, np.maximum(squares, 0.0))


def pooled_moments(round: int) -> Generator[Request, Array, Moments]:
    size, sums = (yield Request(ops.TALLY, round, np.empty(0))).reshape(2, -1)
    mean = sums / np.maximum(size, 1)
    return Moments(size, mean, (yield Request(ops.SQUARES, round, mean)))
