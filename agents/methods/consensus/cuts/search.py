"""Finds a fixed point near a given point.

Anderson acceleration is fast where T is nearly affine. Where it stalls, as at corners or where the
residual is constant, projections onto the cuts of the points tried take over for a while.
"""

import numpy as np

from ....arrays import Array
from .nearest import least_distance
from .oracle import Oracle, Sample, length

_MEMORY, _MOST_CUTS = 30, 60
# Each method has turns of this many calls, and keeps the turn if the residual falls to this share.
_TURN, _PROGRESS = 24, 0.3
# The calls of one search, and the turns without progress after which it ends.
MOST_CALLS, _MOST_IDLE_TURNS = 2000, 12
# A search that stalls within this many times the noise has met the noise of its own steps.
_NEARLY_FIXED = 20.0
# A step that misses its prediction by this factor, and keeps this share, shows old secants.
_MISSED, _NO_GAIN = 2.0, 0.9
# A trial is shortened by this factor, this many times, before a plain step is taken.
_SHORTEN, _SHORTENINGS = 4.0, 2
# A change of the residual below this many times its noise says nothing about T.
_SIGNIFICANT_CHANGE = 3.0
# An extrapolation that pays is lengthened by this factor, up to this multiple of the residual.
_LENGTHEN, _LONGEST_EXTRAPOLATION = 3.0, 1e9


def find_fixed_point(oracle: Oracle, start: Sample, most_calls: int = MOST_CALLS) -> Sample:
    """Return the search's last point, which counts as fixed if its residual is within the noise."""
    methods = [_Anderson(oracle).advance, _CuttingPlanes(oracle).advance]
    sample, least, idle_turns = start, length(start.residual), 0
    last_call = oracle.calls + most_calls
    while sample.signal_to_noise > 1 and oracle.calls < last_call and idle_turns < _MOST_IDLE_TURNS:
        before, end_of_turn = sample, oracle.calls + _TURN
        while sample.signal_to_noise > 1 and oracle.calls < end_of_turn:
            sample = methods[0](sample)
        if (size := length(sample.residual)) < _PROGRESS * least:
            least, idle_turns = size, 0
        elif sample.signal_to_noise > 1:
            if sample.signal_to_noise <= _NEARLY_FIXED:
                return oracle.take_for_noise(sample)
            methods.reverse()
            # A constant residual shows no progress, but a way longer than plain steps make does.
            if length(sample.point - before.point) <= _TURN * size:
                # Noise may be all that is left.
                sample, idle_turns = oracle.measure_noise(sample), idle_turns + 1
    return sample


class _Anderson:
    """Steps to the least residual that the last few secants predict, and a plain step on."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle
        # Moves, and the changes of the residual that they made, with each change at length 1.
        self._moves: list[Array] = []
        self._changes: list[Array] = []

    def advance(self, old: Sample) -> Sample:
        new = self._trial(old) if self._moves else None
        if new is None:
            # The secants misled, as they do across a corner.
            self._moves, self._changes = [], []
            new = self._plain_step(old)
        change = new.residual - old.residual
        size = length(change)
        if size > _SIGNIFICANT_CHANGE * length(new.noise * (change != 0)):
            self._moves = [*self._moves[1 - _MEMORY :], (new.point - old.point) / size]
            self._changes = [*self._changes[1 - _MEMORY :], change / size]
        return new

    def _trial(self, old: Sample) -> Sample | None:
        """Return a point along the predicted step whose residual is no larger, up to rounding."""
        changes = np.array(self._changes)
        shares = np.linalg.lstsq(changes.T, old.residual, rcond=1e-10)[0]
        predicted, size = old.residual - shares @ changes, length(old.residual)
        step = -predicted - shares @ np.array(self._moves)
        for _ in range(_SHORTENINGS + 1):
            new = self._oracle.sample(old.point + step)
            left, noise = length(new.residual), length(old.noise)
            if left <= size + noise and not _overshoots(old, new):
                if left > max(_NO_GAIN * size, _MISSED * length(predicted), _MEMORY**2 * noise):
                    newer = slice((len(changes) + 1) // 2, None)
                    self._moves, self._changes = self._moves[newer], self._changes[newer]
                return new
            step /= _SHORTEN
        return None

    def _plain_step(self, old: Sample) -> Sample:
        """Return Tz, or (z + Tz)/2 where T overshoots, as a reflection does."""
        new = self._oracle.sample(old.point - old.residual)
        if new.residual.dot(old.residual) < -old.residual.dot(old.residual) / 2:
            return self._oracle.sample(old.point - old.residual / 2)
        return new


def _overshoots(old: Sample, new: Sample) -> bool:
    """Where the residual is bounded, a step far past the fixed points leaves it no larger."""
    left = length(new.residual)
    turned = new.residual.dot(old.residual) < left**2 / 2
    points_back = new.residual.dot(new.point - old.point) > 0
    return turned and points_back and left > _PROGRESS * length(old.residual)


class _CuttingPlanes:
    """Projects onto the cuts of the points tried, and extrapolates for a deeper cut."""

    def __init__(self, oracle: Oracle) -> None:
        self._oracle = oracle
        # The normal and a point of each cut. They only guide the search, so they are not loosened.
        self._cuts: list[tuple[Array, Array]] = []
        self._extrapolation = 0.0

    def advance(self, old: Sample) -> Sample:
        self._add(old)
        way = self._projection(old.point) - old.point
        size = length(way)
        if not size:
            return self._oracle.sample(old.point - old.residual)
        distance = min(self._extrapolation, _LONGEST_EXTRAPOLATION * length(old.residual))
        distance = max(distance, _LENGTHEN * size)
        ahead = self._oracle.sample(old.point + distance / size * way)
        if ahead.signal_to_noise <= 1:
            return ahead
        self._add(ahead)
        self._extrapolation = (
            distance * _LENGTHEN if ahead.residual.dot(way) < 0 else distance / _LENGTHEN
        )
        return self._oracle.sample(self._projection(old.point))

    def _add(self, sample: Sample) -> None:
        cut = sample.residual / length(sample.residual), sample.point - sample.residual
        self._cuts = [*self._cuts[1 - _MOST_CUTS :], cut]

    def _projection(self, point: Array) -> Array:
        normals, points = np.array(self._cuts).swapaxes(0, 1)
        excess = np.vecdot(normals, point - points)
        shares = least_distance(normals, excess) if excess.max() > 0 else None
        if shares is None or shares.sum() > _LONGEST_EXTRAPOLATION * excess.max():
            # Rounding has made the cuts contradict each other.
            self._cuts = self._cuts[-1:]
            return np.asarray(point - max(excess[-1], 0.0) * normals[-1])
        return np.asarray(point - shares @ normals)
