"""Separable functions that are piecewise linear or quadratic."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .. import checks
from ..atoms import Derivatives
from ..keys import Vector
from ..vectors import clip, dot
from .base import SmoothLoss, Weighted, kink_envelope


class L1(Weighted):
    """Σ w |r|."""

    name = "l1"
    needs_target = True

    def value(self, r: Array) -> Array:
        return dot(np.abs(r), self.factors)

    def prox(self, r: Array, step: float | Array) -> Array:
        reach = self.factors * step
        return r - clip(r, -reach, reach)

    def subgradient(self, r: Array) -> Array:
        return self.factors * np.sign(r)

    def envelope(self, v: Array, t: Any) -> Derivatives:
        return kink_envelope(v, -self.factors, self.factors, t)

    def statement(self, cp: Any, r: Any) -> Any:
        return self.factors @ cp.abs(r)


class SumSquares(SmoothLoss):
    """½ Σ w r²."""

    name = "sum_squares"

    def value(self, r: Array) -> Array:
        return 0.5 * dot(self.factors * r, r)

    def prox(self, r: Array, step: float | Array) -> Array:
        return r / (1 + step * self.factors)

    def derivatives(self, r: Array) -> tuple[Array, Array]:
        return self.factors * r, self.factors

    def statement(self, cp: Any, r: Any) -> Any:
        return cp.sum_squares(cp.multiply(np.sqrt(self.factors), r)) / 2


class Huber(SmoothLoss):
    """Σ w h(r), with h = r²/2 up to |r| = δ and δ(|r| − δ/2) beyond."""

    name = "huber"
    curvature_jumps = True

    def __init__(
        self, size: int, *, delta: float, scale: float = 1.0, weights: Vector = 1.0
    ) -> None:
        super().__init__(size, scale=scale, weights=weights)
        self.delta = checks.positive("delta", delta)

    def value(self, r: Array) -> Array:
        slope = clip(r, -self.delta, self.delta)
        return dot(slope * (r - 0.5 * slope), self.factors)

    def prox(self, r: Array, step: float | Array) -> Array:
        pull = step * self.factors
        reach = pull * self.delta
        return clip(r / (1 + pull), r - reach, r + reach)

    def derivatives(self, r: Array) -> tuple[Array, Array]:
        slopes = clip(r, -self.delta, self.delta)
        return self.factors * slopes, self.factors * (slopes == r)

    def statement(self, cp: Any, r: Any) -> Any:
        return self.factors @ cp.huber(r, self.delta) / 2


class Quantile(Weighted):
    """Σ w max(−τ r, (1 − τ) r)."""

    name = "quantile"
    needs_target = True

    def __init__(self, size: int, *, tau: float, scale: float = 1.0, weights: Vector = 1.0) -> None:
        super().__init__(size, scale=scale, weights=weights)
        self.tau = checks.number("tau", tau)
        if not 0 < self.tau < 1:
            raise InputError("tau must lie strictly between 0 and 1")

    def value(self, r: Array) -> Array:
        return dot(np.maximum(-self.tau * r, (1 - self.tau) * r), self.factors)

    def prox(self, r: Array, step: float | Array) -> Array:
        pull = step * self.factors
        return r - clip(r, -self.tau * pull, (1 - self.tau) * pull)

    def subgradient(self, r: Array) -> Array:
        return self.factors * ((1 - self.tau) * (r > 0) - self.tau * (r < 0))

    def envelope(self, v: Array, t: Any) -> Derivatives:
        return kink_envelope(v, -self.tau * self.factors, (1 - self.tau) * self.factors, t)

    def statement(self, cp: Any, r: Any) -> Any:
        return self.factors @ cp.maximum(-self.tau * r, (1 - self.tau) * r)


class Hinge(Weighted):
    """Σ w max(0, 1 − y r), for labels y of −1/1 or 0/1."""

    name = "hinge"
    target_key = "labels"
    needs_target = True
    own_unit = 1.0

    def __init__(
        self, size: int, *, labels: Vector, scale: float = 1.0, weights: Vector = 1.0
    ) -> None:
        super().__init__(size, scale=scale, weights=weights)
        self.labels = checks.labels(labels, size)

    def value(self, r: Array) -> Array:
        return dot(np.maximum(1 - self.labels * r, 0.0), self.factors)

    def prox(self, r: Array, step: float | Array) -> Array:
        margin = self.labels * r
        return self.labels * np.maximum(margin, np.minimum(margin + step * self.factors, 1.0))

    def subgradient(self, r: Array) -> Array:
        return -self.factors * self.labels * (self.labels * r < 1)

    def envelope(self, v: Array, t: Any) -> Derivatives:
        slope = -self.factors * self.labels
        return kink_envelope(v - self.labels, np.minimum(slope, 0.0), np.maximum(slope, 0.0), t)

    def statement(self, cp: Any, r: Any) -> Any:
        return self.factors @ cp.pos(1 - cp.multiply(self.labels, r))
