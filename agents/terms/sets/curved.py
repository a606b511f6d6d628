"""Sets bounded by the Euclidean norm."""

import math

import numpy as np

from ...arrays import Array
from .. import checks
from ..atoms import ConvexSet
from ..vectors import clip, norm, ratio


class Ball(ConvexSet):
    """‖r‖₂ ≤ radius."""

    def __init__(self, size: int, *, radius: float) -> None:
        self.size = checks.count("size", size)
        self.radius = checks.nonnegative("radius", radius)

    def project(self, r: Array) -> Array:
        r, radius = np.asarray(r, float), self.radius
        if r.ndim == 1:
            length = math.sqrt(r.dot(r))
            return r if length <= radius else r * (radius / length)
        lengths = np.sqrt(np.vecdot(r, r))
        if np.maximum.reduce(lengths, axis=None) <= radius:
            return r
        kept: Array = radius / np.maximum(lengths, radius or 1.0)
        return r * kept[..., None]


class Cone(ConvexSet):
    """‖r[1:]‖₂ ≤ r[0]."""

    def __init__(self, size: int) -> None:
        self.size = checks.count("size", size)

    def project(self, r: Array) -> Array:
        height, width = r[..., :1], norm(r[..., 1:])[..., None]
        middle = 0.5 * (height + width)
        new_width = clip(middle, 0.0, width)
        top = np.maximum(height, new_width)
        return np.concatenate([top, r[..., 1:] * ratio(new_width, width)], axis=-1)
