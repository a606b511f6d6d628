"""Sets with flat faces."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import InputError
from .. import checks
from ..atoms import ConvexSet, Curvature, Derivatives
from ..keys import Bounds, Vector
from ..vectors import along, clip, dot, norm, onto_l1_ball, onto_simplex, ratio, water_level


class Box(ConvexSet):
    """lower ≤ r ≤ upper."""

    name = "box"
    separable = True

    def __init__(self, size: int, *, lower: Bounds = -np.inf, upper: Bounds = np.inf) -> None:
        self.size = checks.count("size", size)
        self.lower = checks.vector("lower", lower, size, infinite=True)
        self.upper = checks.vector("upper", upper, size, infinite=True)
        for cause, wrong in (
            ("lower is above upper", self.lower > self.upper),
            ("lower is inf", self.lower == np.inf),
            ("upper is -inf", self.upper == -np.inf),
        ):
            if wrong.any():
                raise InputError(f"{cause} at index {wrong.argmax()}, so the box is empty")

    def project(self, r: Array) -> Array:
        return clip(r, self.lower, self.upper)

    def envelope(self, v: Array, t: Any) -> Derivatives:
        return (v - self.project(v)) / t, ((v <= self.lower) | (v >= self.upper)) / t

    def statement(self, cp: Any, r: Any) -> Any:
        fixed = self.lower == self.upper
        low, high = np.isfinite(self.lower) & ~fixed, np.isfinite(self.upper) & ~fixed
        return [
            *([r[fixed] == self.lower[fixed]] if fixed.any() else []),
            *([r[low] >= self.lower[low]] if low.any() else []),
            *([r[high] <= self.upper[high]] if high.any() else []),
        ]


class Plane(ConvexSet):
    """⟨unit, r⟩ ≤ level or ⟨unit, r⟩ = level, with ‖unit‖ = 1."""

    # The least signed distance that counts: 0 for one side of the plane, −inf for the plane.
    floor: ClassVar[float]

    def __init__(self, size: int, normal: ArrayLike, level: float) -> None:
        self.size = checks.count("size", size)
        self.normal = checks.vector("normal", normal, size)
        largest = float(np.abs(self.normal).max())
        if largest == 0:
            raise InputError("normal must not be zero")
        length = largest * float(norm(self.normal / largest))
        self.unit, self.level = self.normal / length, level / length

    def excess(self, r: Array) -> Array:
        """Return the signed distance of r from the set."""
        return np.maximum(dot(r, self.unit) - self.level, self.floor)

    def project(self, r: Array) -> Array:
        return r - self.excess(r)[..., None] * self.unit

    def envelope(self, v: Array, t: Any) -> Derivatives:
        excess = float(self.excess(v))
        if excess == self.floor:
            return np.zeros(len(v)), np.zeros_like
        return excess / t * self.unit, lambda d: along(self.unit, d) / t


class Halfspace(Plane):
    """⟨normal, r⟩ ≤ bound."""

    name = "halfspace"
    floor = 0.0

    def __init__(self, size: int, *, normal: Vector, bound: float) -> None:
        unlimited = isinstance(bound, float) and bound == np.inf
        self.bound = np.inf if unlimited else checks.number("bound", bound)
        super().__init__(size, normal, self.bound)

    def statement(self, cp: Any, r: Any) -> Any:
        return [self.normal @ r <= self.bound]


class Hyperplane(Plane):
    """⟨normal, r⟩ = value."""

    name = "hyperplane"
    floor = -np.inf

    def __init__(self, size: int, *, normal: Vector, value: float) -> None:
        self.value = checks.number("value", value)
        super().__init__(size, normal, self.value)

    def statement(self, cp: Any, r: Any) -> Any:
        return [self.normal @ r == self.value]


class L1Ball(ConvexSet):
    """‖r‖₁ ≤ radius."""

    name = "l1_ball"

    def __init__(self, size: int, *, radius: float) -> None:
        self.size = checks.count("size", size)
        self.radius = checks.nonnegative("radius", radius)

    def project(self, r: Array) -> Array:
        return onto_l1_ball(r, self.radius)

    @property
    def extent(self) -> float:
        return self.radius

    def envelope(self, v: Array, t: Any) -> Derivatives:
        level = water_level(np.abs(v), self.radius)
        if level[0] <= 0:
            return np.zeros(len(v)), np.zeros_like
        return clip(v, -level, level) / t, _off_face(np.sign(v) * (np.abs(v) >= level), t)

    def statement(self, cp: Any, r: Any) -> Any:
        return [cp.norm(r, 1) <= self.radius]


class Simplex(ConvexSet):
    """r ≥ 0 and Σ r = total."""

    name = "simplex"

    def __init__(self, size: int, *, total: float = 1.0) -> None:
        self.size = checks.count("size", size)
        self.total = checks.nonnegative("total", total)

    def project(self, r: Array) -> Array:
        return onto_simplex(r, self.total)

    @property
    def extent(self) -> float:
        return self.total

    def envelope(self, v: Array, t: Any) -> Derivatives:
        level = water_level(v, self.total)
        return np.minimum(v, level) / t, _off_face(np.where(v >= level, 1.0, 0.0), t)

    def statement(self, cp: Any, r: Any) -> Any:
        return [r >= 0, cp.sum(r) == self.total]


def _off_face(signs: Array, t: float) -> Curvature:
    """Return the curvature beside the face on which the entries with a sign add up to a total."""
    unit = ratio(signs, norm(signs))
    return lambda d: (d * (signs == 0) + along(unit, d)) / t
