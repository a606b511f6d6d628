"""Total variation on a line."""

from array import array
from collections import deque
from typing import Any

import numpy as np

from ...arrays import Array
from ..atoms import Derivatives
from .base import Scaled


class TotalVariation(Scaled):
    """Σ |r[j+1] − r[j]|."""

    name = "total_variation"

    def value(self, r: Array) -> Array:
        total: Array = np.abs(np.diff(r)).sum(axis=-1)
        return self.scale * total

    def prox(self, r: Array, step: float | Array) -> Array:
        pull = float(step * self.scale)
        rows = [_denoise(row, pull) for row in np.asarray(r, float).reshape(-1, self.size)]
        return np.array(rows).reshape(r.shape)

    def subgradient(self, r: Array) -> Array:
        return -self.scale * np.diff(np.sign(np.diff(r)), prepend=0.0, append=0.0)

    def envelope(self, v: Array, t: Any) -> Derivatives:
        p = self.prox(v, t)
        starts = np.flatnonzero(np.diff(p, prepend=np.inf))
        lengths = np.diff(starts, append=len(v))

        def flat(d: Array) -> Array:
            means: Array = np.add.reduceat(d, starts, axis=-1) / lengths
            return means.repeat(lengths, axis=-1)

        # The mean of the gradient over a flat piece follows exactly from the jumps at its ends.
        rough = (v - p) / t
        return rough - flat(rough) + flat(self.subgradient(p)), lambda d: (d - flat(d)) / t

    def statement(self, cp: Any, r: Any) -> Any:
        return self.scale * cp.norm(r[1:] - r[:-1], 1) if self.size > 1 else 0


def _denoise(signal: Array, pull: float) -> Array:
    if pull == 0 or len(signal) == 1:
        return signal
    mean = signal.mean()
    # Past this pull the answer is flat, and a larger one would only drown the data in rounding.
    if pull >= np.abs((signal - mean).cumsum()).max():
        return np.full(len(signal), mean)
    return _dynamic_program(signal.tolist(), pull)


def _dynamic_program(signal: list[float], pull: float) -> Array:
    """N. Johnson's dynamic program for the fused lasso (2013), O(N) in the worst case.

    The least cost of the first k values, as a function of the k-th, has a piecewise linear
    derivative. Each step cuts it off at ±pull and adds the next square. A knot holds its place and
    what it adds to the slope and to the intercept; each is pushed once and popped at most once.
    """
    first = signal[0]
    lows, highs = array("d", [first - pull]), array("d", [first + pull])
    knots = deque([(first - pull, 1.0, pull - first), (first + pull, -1.0, pull + first)])
    for value in signal[1:-1]:
        # From the left: where does derivative + pull reach zero?
        slope, intercept = 1.0, -value
        while knots and slope * knots[0][0] + intercept < 0:
            _, more_slope, more_intercept = knots.popleft()
            slope += more_slope
            intercept += more_intercept
        low = -intercept / slope
        left = (low, slope, intercept)
        # From the right: where does derivative − pull?
        slope, intercept = 1.0, -value
        while knots and slope * knots[-1][0] + intercept > 0:
            _, more_slope, more_intercept = knots.pop()
            slope -= more_slope
            intercept -= more_intercept
        high = -intercept / slope
        knots.appendleft(left)
        knots.append((high, -slope, -intercept))
        lows.append(low)
        highs.append(high)

    slope, intercept = 1.0, -signal[-1] - pull
    for place, more_slope, more_intercept in knots:
        if slope * place + intercept >= 0:
            break
        slope += more_slope
        intercept += more_intercept
    level = -intercept / slope
    backwards = array("d", [level])
    for low, high in zip(reversed(lows), reversed(highs), strict=True):
        if level < low:
            level = low
        elif level > high:
            level = high
        backwards.append(level)
    return np.frombuffer(backwards)[::-1]
