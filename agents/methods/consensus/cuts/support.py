"""Makes a cut that touches Fix(T), on the way from a fixed point to a point outside.

Every z gives the cut ⟨z − Tz, x − (z + Tz)/2⟩ ≤ 0. Near Fix(T) it is tight, but rounding turns it;
far away its direction is exact, but it is slack. So a cut takes its place from a near point, and
its direction from the farthest point whose residual is still parallel to the near one's.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from .oracle import Oracle, Sample, in_units, length

# The nearest point has a residual of about this many times its noise, or the search's leftover.
NEAREST_SIGNAL = 30.0
# Each further point has a residual about this many times as large.
_STRIDE_GROWTH, _LEAST_GROWTH = 16.0, 1.01
# Two residuals are parallel where they miss that by at most this many times the noise.
_PARALLEL_WITHIN = 2.0
_MOST_STRIDES, _MOST_BISECTIONS = 30, 40
# Angle errors, as a share of the normal: not worth lessening, good enough, and too large.
_EXACT, GOOD_ANGLE_ERROR, _UNUSABLE = 1e-14, 1e-6, 1e-3
# A cut that is made beyond this share of the way may fail to cut off the point outside.
_FARTHEST_PLACE = 0.3


class Cut(NamedTuple):
    """⟨normal, x − point⟩ ≤ ‖error ∘ (x − point)‖, where `error` is that of the normal."""

    normal: Array
    point: Array
    error: Array


class _RayPoint(NamedTuple):
    # The share of the way from the fixed point to the point outside.
    place: float
    sample: Sample


def plain_cut(sample: Sample) -> Cut:
    size = length(sample.residual)
    return Cut(sample.residual / size, sample.point - sample.residual / 2, sample.noise / size)


def angle_error(cut: Cut, scales: Array) -> float:
    """Return the error's share of the normal, where the variables have the sizes `scales`."""
    return length(cut.error * scales) / length(cut.normal * scales)


def supporting_cut(oracle: Oracle, found: Sample, outside: Sample, scales: Array) -> Cut | None:
    """Return a cut that excludes `outside`, or None where rounding leaves no direction to trust.

    `found` is the best point of a search from `outside`, and need not be fixed.
    """
    cuts = [plain_cut(sample) for sample in (found, outside) if sample.signal_to_noise > 1]
    if NEAREST_SIGNAL * found.signal_to_noise < outside.signal_to_noise:
        cuts.insert(0, _sharpened_cut(oracle, found, outside, scales))
    for cut in cuts:
        if angle_error(cut, scales) <= _UNUSABLE and cut.normal.dot(outside.point - cut.point) > 0:
            return cut
    return None


def _sharpened_cut(oracle: Oracle, found: Sample, outside: Sample, scales: Array) -> Cut:
    """Follow the ray from `found` through `outside`, turning the cut while its error falls."""
    way = outside.point - found.point
    base = last = _nearest_ray_point(oracle, found, outside)
    cut, stride, allowed = plain_cut(base.sample), last.place * _STRIDE_GROWTH, _PARALLEL_WITHIN
    for _ in range(_MOST_STRIDES):
        place = last.place + stride
        farther = _RayPoint(place, oracle.sample(found.point + place * way))
        low, high = last.sample, farther.sample
        size = length(low.residual)
        growth = length(high.residual) / size
        if growth < _LEAST_GROWTH or low.residual.dot(high.residual) <= 0:
            break
        misfit = _misfit(low, high)
        if in_units(misfit, low.noise) <= allowed:
            normal, point = high.residual / (growth * size), cut.point
            error = (low.noise + np.abs(misfit)) / size
            if last is base:
                # Turning the cut about its point must not cut into Fix(T), which is this near.
                gap = stride * length(way) / (growth - 1)
                point = point + normal * gap * length(error * (low.residual != 0))
            elif angle_error(Cut(normal, point, error), scales) > angle_error(cut, scales) / 2:
                break
            cut = Cut(normal, point, error)
        elif angle_error(cut, scales) > GOOD_ANGLE_ERROR and place <= _FARTHEST_PLACE:
            # Start again farther out. Beyond a near corner the misfit stays the size that it has
            # now, and soon counts for nothing; on a curved set it grows.
            base, cut, allowed = (
                farther,
                plain_cut(high),
                _PARALLEL_WITHIN * in_units(misfit, low.noise),
            )
        else:
            break
        last, stride = farther, stride * _STRIDE_GROWTH
        if angle_error(cut, scales) <= _EXACT:
            break
    oracle.keep(last.sample)
    return cut


def _misfit(low: Sample, high: Sample) -> Array:
    """Return what the best multiple of the larger residual leaves of the smaller one."""
    small, large = low.residual / low.noise, high.residual / low.noise
    misfit: Array = low.residual - small.dot(large) / large.dot(large) * high.residual
    return misfit


def _nearest_ray_point(oracle: Oracle, found: Sample, outside: Sample) -> _RayPoint:
    """Return a point of the way whose residual just stands out. `found` may lie deep inside."""
    wanted = NEAREST_SIGNAL * max(found.signal_to_noise, 1.0)
    way = outside.point - found.point
    inside, near = 0.0, _RayPoint(1.0, outside)
    place = wanted / in_units(outside.residual, found.noise)
    for _ in range(_MOST_BISECTIONS):
        if near.sample.signal_to_noise <= 4 * wanted or not inside < place < near.place:
            break
        new = _RayPoint(place, oracle.sample(found.point + place * way))
        signal = new.sample.signal_to_noise
        if signal < wanted / 4:
            inside = place
            place = (inside + near.place) / 2 if signal <= 1 else place * wanted / signal
        else:
            # The secant through the two nearest points outside.
            fall = in_units(near.sample.residual, new.sample.noise) - signal
            place -= (signal - wanted) * (near.place - place) / fall if fall > 0 else place
            near = new
        if not inside < place < near.place:
            place = (inside + near.place) / 2
    return near
