"""Small operations on the last axis that several functions and sets share."""

import numpy as np

from ..arrays import Array


def dot(a: Array, b: Array) -> Array:
    """Return ⟨a, b⟩ in floats, so that integer input cannot overflow."""
    product: Array = np.vecdot(a, b, dtype=float)
    return product


def norm(r: Array) -> Array:
    return np.sqrt(dot(r, r))


def clip(r: Array, lower: float | Array, upper: float | Array) -> Array:
    """np.clip, without the microseconds that its wrapper costs."""
    return np.minimum(np.maximum(r, lower), upper)


def ratio(top: float | Array, bottom: Array) -> Array:
    """Return top / bottom, where top is zero wherever bottom is, and 0 / 0 is 0."""
    return top / np.where(bottom == 0, 1.0, bottom)


def water_level(r: Array, total: float | Array) -> Array:
    """Return θ with Σ max(r − θ, 0) = total, as an axis of length 1."""
    sums = np.sort(r, axis=-1)[..., ::-1].cumsum(axis=-1, dtype=float)
    level: Array = ((sums - total) / np.arange(1, r.shape[-1] + 1)).max(axis=-1, keepdims=True)
    return level


def onto_simplex(r: Array, total: float | Array) -> Array:
    # Measured from the largest entry, a small total is not lost among large entries.
    lowered = r - r.max(axis=-1, keepdims=True)
    point: Array = np.maximum(lowered - water_level(lowered, total), 0.0)
    return point


def onto_l1_ball(r: Array, radius: float | Array) -> Array:
    sizes = np.abs(r)
    inside = sizes.sum(axis=-1, keepdims=True) <= radius
    return np.where(inside, r, np.sign(r) * onto_simplex(sizes, radius))


def along(unit: Array, d: Array) -> Array:
    """Return the part of d in the direction `unit`."""
    return dot(d, unit)[..., None] * unit
