"""Sets bounded by the Euclidean norm."""

import math
from typing import Any

import numpy as np

from ...arrays import Array
from .. import checks
from ..atoms import ConvexSet, Derivatives
from ..vectors import along, clip, norm, ratio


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


class Cone(ConvexSet):
    """‖r[1:]‖₂ ≤ r[0]."""

    name = "cone"

    def __init__(self, size: int) -> None:
        self.size = checks.count("size", size)

    def project(self, r: Array) -> Array:
        height, width = r[..., :1], norm(r[..., 1:])[..., None]
        middle = 0.5 * (height + width)
        new_width = clip(middle, 0.0, width)
        top = np.maximum(height, new_width)
        return np.concatenate([top, r[..., 1:] * ratio(new_width, width)], axis=-1)

    def envelope(self, v: Array, t: Any) -> Derivatives:
        height, width = v[0], float(norm(v[1:]))
        if width <= height:
            return np.zeros(len(v)), np.zeros_like
        if width <= -height:
            return v / t, lambda d: d / t
        normal = np.concatenate([[-1.0], v[1:] / width]) / np.sqrt(2)
        ray, bend = np.concatenate([[-normal[0]], normal[1:]]), 0.5 * (width - height) / width

        def curvature(d: Array) -> Array:
            return np.asarray((bend * (d - along(ray, d)) + (1 - bend) * along(normal, d)) / t)

        return (width - height) / np.sqrt(2) / t * normal, curvature

    def statement(self, cp: Any, r: Any) -> Any:
        return [cp.norm(r[1:], 2) <= r[0] if self.size > 1 else r >= 0]
