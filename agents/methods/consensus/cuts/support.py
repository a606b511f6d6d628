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
_RUNG = 16.0
_MOST_RUNGS, _MOST_BISECTIONS = 30, 40
# Tilts, as the share of a normal that is error: not worth lessening, good enough, and too large.
_EXACT, _GOOD, _USELESS = 1e-14, 1e-6, 1e-3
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


def supporting_cut(oracle: Oracle, inner: Sample, outer: Sample, scales: Array) -> Cut | None:
    """Return a cut that excludes `outer`, or None where rounding leaves no direction to trust."""
    way = outer.point - inner.point
    rung = _nearest_rung(oracle, inner, outer)
    cut = plain_cut(rung.sample)
    base, stride = rung, rung.place * _RUNG
    for _ in range(_MOST_RUNGS if way.any() else 0):
        place = rung.place + stride
        higher = _Rung(place, oracle.sample(inner.point + place * way))
        low, high = rung.sample, higher.sample
        growth = length(high.residual) / length(low.residual)
        if growth <= 1:
            break
        misfit = low.residual - high.residual / growth
        if _are_parallel(low, high):
            size = length(low.residual)
            normal, point = high.residual / (growth * size), cut.point
            if rung is base:
                # Turning the cut about its point must not cut into Fix(T), which is this near.
                gap = stride * length(way) / (growth - 1)
                point = point + normal * gap * length(low.noise * (low.residual != 0)) / size
            sharper = Cut(normal, point, (low.noise + np.abs(misfit)) / size)
            if rung is not base and tilt(sharper, scales) > tilt(cut, scales) / 2:
                break
            cut = sharper
        elif tilt(cut, scales) > _GOOD and place <= _FARTHEST_PLACE:
            base, cut = higher, plain_cut(high)
        else:
            break
        rung, stride = higher, stride * _RUNG
        if tilt(cut, scales) <= _EXACT:
            break
    oracle.keep(rung.sample)
    if tilt(cut, scales) > _USELESS:
        cut = plain_cut(outer)
    return cut if tilt(cut, scales) <= _USELESS else None


def _are_parallel(low: Sample, high: Sample) -> bool:
    """Return whether a multiple of the larger residual is the smaller one, within its noise."""
    small, large = low.residual / low.noise, high.residual / low.noise
    share = small.dot(large) / large.dot(large)
    return share > 0 and in_units(low.residual - share * high.residual, low.noise) <= 1


def _nearest_rung(oracle: Oracle, inner: Sample, outer: Sample) -> _Rung:
    """Return a point of the way whose residual just stands out. `inner` may lie deep inside."""
    wanted = NEAREST_STRENGTH * max(inner.strength, 1.0)
    way = outer.point - inner.point
    inside, near = 0.0, _Rung(1.0, outer)
    place = wanted / in_units(outer.residual, inner.noise)
    for _ in range(_MOST_BISECTIONS):
        if near.sample.strength <= 4 * wanted or not inside < place < near.place:
            break
        new = _Rung(place, oracle.sample(inner.point + place * way))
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
