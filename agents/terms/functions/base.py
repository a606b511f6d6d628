"""What several functions share."""

import copy
from abc import abstractmethod
from typing import Any, Self

import numpy as np

from ...arrays import Array
from .. import checks
from ..atoms import Derivatives, Function
from ..keys import Vector


class Scaled(Function):
    """A function of `size` values, multiplied by `scale`."""

    def __init__(self, size: int, *, scale: float = 1.0) -> None:
        self.size = checks.count("size", size)
        self.scale = checks.nonnegative("scale", scale)


class Weighted(Scaled):
    """scale · Σ w φ(r)."""

    separable = True

    def __init__(self, size: int, *, scale: float = 1.0, weights: Vector = 1.0) -> None:
        super().__init__(size, scale=scale)
        self.weights = checks.weights(weights, size)
        # scale · w
        self.factors = self.weights if self.scale == 1 else self.scale * self.weights

    def take(self, rows: checks.Indices) -> Self:
        """Return the same function of r[rows]. Each of its arrays has an entry for each row."""
        taken = copy.copy(self)
        for name, value in vars(self).items():
            if isinstance(value, np.ndarray):
                setattr(taken, name, value[rows])
        taken.size = len(rows)
        return taken


class SmoothLoss(Weighted):
    """scale · Σ w φ(r), for a differentiable φ."""

    smooth = bounded_curvature = needs_target = True

    @abstractmethod
    def derivatives(self, r: Array) -> tuple[Array, Array]:
        """Return scale · w φ'(r) and scale · w φ''(r), row by row."""

    def subgradient(self, r: Array) -> Array:
        return self.derivatives(r)[0]

    def envelope(self, v: Array, t: Any) -> Derivatives:
        return self.derivatives(v)


def kink_envelope(beyond: Array, left: Array, right: Array, t: Array) -> Derivatives:
    """Return the envelope's derivatives `beyond` a kink with the slopes `left` and `right`."""
    free = beyond / t
    slope = np.minimum(np.maximum(free, left), right)
    return slope, (slope == free) / t
