"""The Euclidean ball."""

import math
from typing import Any

import numpy as np

from ...arrays import Array
from .. import checks
from ..atoms import ConvexSet, Derivatives
from ..vectors import along, norm


class Ball(ConvexSet):
    """‖r‖₂ ≤ radius."""

    name = "ball"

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

    @property
    def extent(self) -> float:
        return self.radius

    def envelope(self, v: Array, t: Any) -> Derivatives:
        length = float(norm(v))
        if length <= self.radius:
            return np.zeros(len(v)), np.zeros_like
        unit, outside = v / length, (length - self.radius) / length
        return outside / t * v, lambda d: (outside * d + (1 - outside) * along(unit, d)) / t

    def statement(self, cp: Any, r: Any) -> Any:
        return [cp.norm(r, 2) <= self.radius]
