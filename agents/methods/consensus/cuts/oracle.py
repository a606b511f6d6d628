"""Calls a user's mapping, measures its rounding error, and checks what it has answered."""

import math
from typing import NamedTuple

import numpy as np

from .....protocol.errors import LocalError
from ....arrays import Array, State
from ....terms.mappings import Map

NOT_FIRM = (
    "its mapping is not firmly nonexpansive: it moved a point away from one of its fixed points. "
    "Shorten a gradient step to 1/L, project in the plain Euclidean metric onto a convex set, "
    "and compute in double precision"
)
EPSILON = 2.0**-52
# The least rounding error of a coordinate, in multiples of itself and of the largest one.
_OWN_ROUNDING, _SPREAD_ROUNDING = 2 * EPSILON, 1e-6 * EPSILON
# So that a residual can be measured in its noise at 0 too.
_LEAST_NOISE = 1e-150
# Noise is what a parabola leaves of T at these irregular places on a short line.
_PLACES = np.array([4.0, 5.31, 6.17, 7.73, 8.41, 9.89, 10.57, 11.93])
_POWERS = np.vander(_PLACES - _PLACES.mean(), 3)
_MISFIT = np.eye(_PLACES.size) - _POWERS @ np.linalg.pinv(_POWERS)
# The line's unit, in multiples of the residual and of the noise. The noise is this many deviations.
_SPAN_OF_RESIDUAL, _SPAN_OF_NOISE, _DEVIATIONS = 1e-6, 300.0, 4.0
# The samples and fixed points that are kept to be checked against each other.
_KEPT = 16
# A sample contradicts a fixed point only by this many times the noise, and this cosine.
_SIGNIFICANT_NOISE, _SIGNIFICANT_COSINE = 100.0, 1e-6


class Sample(NamedTuple):
    point: Array
    # point − T(point).
    residual: Array
    # The rounding error of each entry of the residual.
    noise: Array

    @property
    def signal_to_noise(self) -> float:
        """The residual in multiples of its noise. Up to 1, the point counts as fixed."""
        return in_units(self.residual, self.noise)


def length(vector: Array) -> float:
    return math.sqrt(vector.dot(vector))


def in_units(vector: Array, units: Array) -> float:
    """Return the root mean square of vector / units."""
    return length(vector / units) / math.sqrt(vector.size)


class Oracle:
    """All calls of T go through here, and are counted."""

    def __init__(self, mapping: Map, size: int) -> None:
        self._mapping = mapping
        self._irregular = 1.5 + np.cos(2.4 * np.arange(size)) / 2
        self.calls = 0
        # As last measured.
        self._noise = np.zeros(size)
        self._moved: list[Sample] = []
        self._fixed: list[Sample] = []

    def residual(self, point: Array) -> Array:
        self.calls += 1
        return point - self._mapping(point)

    def sample(self, point: Array) -> Sample:
        return self._with_noise(point, self.residual(point))

    def _with_noise(self, point: Array, residual: Array) -> Sample:
        sizes = np.abs(point) + np.abs(residual)
        noise = _OWN_ROUNDING * sizes + self._noise
        noise += _SPREAD_ROUNDING * sizes.max() + _LEAST_NOISE
        return Sample(point, residual, noise)

    def measure_noise(self, sample: Sample) -> Sample:
        """Return the sample with the noise that T shows next to it, which later samples keep.

        A mapping may work with far larger numbers than its argument, or solve something inexactly.
        The idea is that of Moré and Wild's ECnoise.
        """
        point, residual, noise = sample
        step = _SPAN_OF_RESIDUAL * np.abs(residual) + _SPAN_OF_NOISE * noise
        step = np.copysign(step * self._irregular, residual)
        changes = np.array([self.residual(point + place * step) - residual for place in _PLACES])
        variance = ((_MISFIT @ changes) ** 2).sum(axis=0) / (_PLACES.size - _POWERS.shape[1])
        self._noise = _DEVIATIONS * np.sqrt(variance)
        return self._with_noise(point, residual)

    def take_for_noise(self, sample: Sample) -> Sample:
        """Return the sample with a noise that covers its residual, which later samples keep."""
        self._noise = sample.noise * sample.signal_to_noise
        return self._with_noise(sample.point, sample.residual)

    def keep(self, sample: Sample) -> None:
        """Remember a sample. Raises LocalError if it contradicts one that was kept before."""
        if sample.signal_to_noise <= 1:
            _check(self._moved, [sample])
            self._fixed = [*self._fixed[1 - _KEPT :], sample]
        else:
            _check([sample], self._fixed)
            self._moved = [*self._moved[1 - _KEPT :], sample]

    def state(self) -> State:
        samples = [[list(sample) for sample in kept] for kept in (self._moved, self._fixed)]
        return {"calls": self.calls, "noise": self._noise, "samples": samples}

    def restore(self, state: State) -> None:
        self.calls, self._noise = state["calls"], state["noise"]
        self._moved, self._fixed = ([Sample(*row) for row in kept] for kept in state["samples"])


def _check(moved: list[Sample], fixed: list[Sample]) -> None:
    """Require ‖Tz − q‖ ≤ ‖z − q‖ for each moved z and fixed q, as every cut rests on that."""
    if not (moved and fixed):
        return
    (z, residual, z_noise), (q, _, q_noise) = (np.array(s).swapaxes(0, 1) for s in (moved, fixed))
    way, size = q - (z - residual / 2), np.linalg.norm(residual, axis=1)
    noise = np.linalg.norm(z_noise + q_noise, axis=1)
    allowed = (_SIGNIFICANT_NOISE * noise + _SIGNIFICANT_COSINE * size) * (
        np.linalg.norm(way, axis=1) + size
    )
    if ((residual * way).sum(axis=1) > allowed).any():
        raise LocalError(NOT_FIRM)
