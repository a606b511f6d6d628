"""Finds a fixed point near a given point, by Anderson acceleration with a safeguard."""

import numpy as np

from ....arrays import Array
from .oracle import Oracle, Sample, length

_MEMORY = 30
# Calls of T in one search, and those without a gain of this share after which the search ends.
_MOST_CALLS, _MOST_IDLE_CALLS, _GAIN = 1500, 150, 0.1
# After this many idle calls the noise is measured again, since it may be all that is left.
_IDLE_BEFORE_NOISE = 12
# A trial is shortened by this factor, this many times, before a plain step is taken.
_SHORTEN, _SHORTENINGS = 4.0, 3
# A residual that changes by less than this share is constant, and then the stride is doubled.
_CONSTANT = 1e-6
_LONGEST_STRIDE = 1e12


class _Secants:
    """The last few moves, and the changes of the residual that they made, at length 1."""

    def __init__(self) -> None:
        self._moves: list[Array] = []
        self._changes: list[Array] = []

    def add(self, old: Sample, new: Sample) -> None:
        change = new.residual - old.residual
        size = length(change)
        if size > length(new.noise * (change != 0)):
            self._moves = [*self._moves[1 - _MEMORY :], (new.point - old.point) / size]
            self._changes = [*self._changes[1 - _MEMORY :], change / size]

    def forget(self) -> None:
        self._moves, self._changes = [], []

    def step(self, residual: Array, stride: float) -> Array:
        """Return the move to the least residual that the secants predict, and a plain step on."""
        if not self._moves:
            return -stride * residual
        changes = np.array(self._changes)
        shares = np.linalg.lstsq(changes.T, residual, rcond=1e-10)[0]
        step: Array = -(shares @ np.array(self._moves)) - stride * (residual - shares @ changes)
        return step


def find_fixed_point(oracle: Oracle, start: Sample, most_calls: int = _MOST_CALLS) -> Sample:
    """Return the best point found. It counts as fixed if its strength is at most 1."""
    best, secants, stride = start, _Secants(), 1.0
    last_call, gained_at, to_beat = oracle.calls + most_calls, oracle.calls, np.inf
    measured = False
    while best.strength > 1 and oracle.calls < min(last_call, gained_at + _MOST_IDLE_CALLS):
        new = _trial(oracle, best, secants.step(best.residual, stride))
        if new is None:
            # The secants misled, as they do across a corner. Half a plain step is always safe.
            secants.forget()
            new, stride = oracle.sample(best.point - best.residual / 2), 1.0
        if length(new.residual - best.residual) <= _CONSTANT * length(best.residual):
            stride = min(2 * stride, _LONGEST_STRIDE)
        else:
            stride = 1.0
        secants.add(best, new)
        best = new
        if (size := length(best.residual)) < to_beat:
            gained_at, to_beat, measured = oracle.calls, (1 - _GAIN) * size, False
        elif not measured and oracle.calls > gained_at + _IDLE_BEFORE_NOISE:
            best, measured = oracle.measure_noise(best), True
    return best


def _trial(oracle: Oracle, best: Sample, step: Array) -> Sample | None:
    """Return a point along the step whose residual is no larger, up to rounding."""
    allowed = length(best.residual) + length(best.noise)
    for _ in range(_SHORTENINGS + 1):
        new = oracle.sample(best.point + step)
        if length(new.residual) <= allowed:
            return new
        step = step / _SHORTEN
    return None
