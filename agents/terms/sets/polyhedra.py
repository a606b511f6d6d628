"""Sets with flat faces."""

from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import InputError
from .. import checks
from ..atoms import ConvexSet
from ..vectors import clip, dot, norm, onto_l1_ball, onto_simplex


class Box(ConvexSet):
    """lower ≤ r ≤ upper."""

    separable = True

    def __init__(self, size: int, *, lower: ArrayLike = -np.inf, upper: ArrayLike = np.inf) -> None:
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


class Halfspace(Plane):
    """⟨normal, r⟩ ≤ bound."""

    floor = 0.0

    def __init__(self, size: int, *, normal: ArrayLike, bound: float) -> None:
        unlimited = isinstance(bound, float) and bound == np.inf
        self.bound = np.inf if unlimited else checks.number("bound", bound)
        super().__init__(size, normal, self.bound)


class Hyperplane(Plane):
    """⟨normal, r⟩ = value."""

    floor = -np.inf

    def __init__(self, size: int, *, normal: ArrayLike, value: float) -> None:
        self.value = checks.number("value", value)
        super().__init__(size, normal, self.value)


class L1Ball(ConvexSet):
    """‖r‖₁ ≤ radius."""

    def __init__(self, size: int, *, radius: float) -> None:
        self.size = checks.count("size", size)
        self.radius = checks.nonnegative("radius", radius)

    def project(self, r: Array) -> Array:
        return onto_l1_ball(r, self.radius)


class Simplex(ConvexSet):
    """r ≥ 0 and Σ r = total."""

    def __init__(self, size: int, *, total: float = 1.0) -> None:
        self.size = checks.count("size", size)
        self.total = checks.nonnegative("total", total)

    def project(self, r: Array) -> Array:
        return onto_simplex(r, self.total)
