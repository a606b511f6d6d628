"""Makes a cut that touches Fix(T), on the way from a fixed point to a point outside.

Every z gives the cut ⟨z − Tz, x − (z + Tz)/2⟩ ≤ 0. Near Fix(T) it is tight, but rounding tilts it;
far away its direction is exact, but it is slack. So a cut takes its place from a near point, and
its direction from the farthest point whose residual is still parallel to the near one's.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from .oracle import Oracle, Sample, in_units, length

# The nearest point has a residual of about this many times its noise, or the search's leftover.
NEAREST_STRENGTH = 30.0
# Each further point has a residual about this many times as large.
_RUNG, _LEAST_GROWTH = 16.0, 1.01
# Two residuals are parallel where they miss that by at most this many times the noise.
_LEEWAY = 2.0
_MOST_RUNGS, _MOST_BISECTIONS = 30, 40
# Tilts, as the share of a normal that is error: not worth lessening, good enough, and too large.
_EXACT, GOOD_TILT, _USELESS = 1e-14, 1e-6, 1e-3
# A cut that is made beyond this share of the way may fail to cut off the point outside.
_FARTHEST_PLACE = 0.3


class Cut(NamedTuple):
    """⟨normal, x − point⟩ ≤ ‖error ∘ (x − point)‖, where `error` is that of the normal."""

    normal: Array
    point: Array
    error: Array


class _Rung(NamedTuple):
    # The share of the way from the fixed point to the point outside.
    place: float
    sample: Sample


def plain_cut(sample: Sample) -> Cut:
    size = length(sample.residual)
    return Cut(sample.residual / size, sample.point - sample.residual / 2, sample.noise / size)


def tilt(cut: Cut, scales: Array) -> float:
    """Return the error's share of the normal, where the variables have the sizes `scales`."""
    return length(cut.error * scales) / length(cut.normal * scales)


def supporting_cut(oracle: Oracle, found: Sample, outside: Sample, scales: Array) -> Cut | None:
    """Return a cut that excludes `outside`, or None where rounding leaves no direction to trust.

    `found` is the best point of a search from `outside`, and need not be fixed.
    """
    cuts = [plain_cut(sample) for sample in (found, outside) if sample.strength > 1]
    if NEAREST_STRENGTH * found.strength < outside.strength:
        cuts.insert(0, _sharpened_cut(oracle, found, outside, scales))
    for cut in cuts:
        if tilt(cut, scales) <= _USELESS and cut.normal.dot(outside.point - cut.point) > 0:
            return cut
    return None


def _sharpened_cut(oracle: Oracle, found: Sample, outside: Sample, scales: Array) -> Cut:
    """Climb the ray from `found` through `outside`, turning the cut while its tilt falls."""
    way = outside.point - found.point
    base = rung = _nearest_rung(oracle, found, outside)
    cut, stride, allowed = plain_cut(base.sample), rung.place * _RUNG, _LEEWAY
    for _ in range(_MOST_RUNGS):
        place = rung.place + stride
        higher = _Rung(place, oracle.sample(found.point + place * way))
        low, high = rung.sample, higher.sample
        size = length(low.residual)
        growth = length(high.residual) / size
        if growth < _LEAST_GROWTH or low.residual.dot(high.residual) <= 0:
            break
        misfit = _misfit(low, high)
        if in_units(misfit, low.noise) <= allowed:
            normal, point = high.residual / (growth * size), cut.point
            error = (low.noise + np.abs(misfit)) / size
            if rung is base:
                # Turning the cut about its point must not cut into Fix(T), which is this near.
                gap = stride * length(way) / (growth - 1)
                point = point + normal * gap * length(error * (low.residual != 0))
            elif tilt(Cut(normal, point, error), scales) > tilt(cut, scales) / 2:
                break
            cut = Cut(normal, point, error)
        elif tilt(cut, scales) > GOOD_TILT and place <= _FARTHEST_PLACE:
            # Start again farther out. Beyond a near corner the misfit stays the size that it has
            # now, and soon counts for nothing; on a curved set it grows.
            base, cut, allowed = higher, plain_cut(high), _LEEWAY * in_units(misfit, low.noise)
        else:
            break
        rung, stride = higher, stride * _RUNG
        if tilt(cut, scales) <= _EXACT:
            break
    oracle.keep(rung.sample)
    return cut


def _misfit(low: Sample, high: Sample) -> Array:
    """Return what the best multiple of the larger residual leaves of the smaller one."""
    small, large = low.residual / low.noise, high.residual / low.noise
    misfit: Array = low.residual - small.dot(large) / large.dot(large) * high.residual
    return misfit


def _nearest_rung(oracle: Oracle, found: Sample, outside: Sample) -> _Rung:
    """Return a point of the way whose residual just stands out. `found` may lie deep inside."""
    wanted = NEAREST_STRENGTH * max(found.strength, 1.0)
    way = outside.point - found.point
    inside, near = 0.0, _Rung(1.0, outside)
    place = wanted / in_units(outside.residual, found.noise)
    for _ in range(_MOST_BISECTIONS):
        if near.sample.strength <= 4 * wanted or not inside < place < near.place:
            break
        new = _Rung(place, oracle.sample(found.point + place * way))
        strength = new.sample.strength
        if strength < wanted / 4:
            inside = place
            place = (inside + near.place) / 2 if strength <= 1 else place * wanted / strength
        else:
            # The secant through the two nearest points outside.
            fall = in_units(near.sample.residual, new.sample.noise) - strength
            place -= (strength - wanted) * (near.place - place) / fall if fall > 0 else place
            near = new
        if not inside < place < near.place:
            place = (inside + near.place) / 2
    return near
