"""Separable functions that are piecewise linear or quadratic."""

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import InputError
from .. import checks
from ..vectors import clip, dot
from .base import Labelled, Weighted


class L1(Weighted):
    """Σ w |r|."""

    def value(self, r: Array) -> Array:
        return dot(np.abs(r), self.factors)

    def prox(self, r: Array, step: float | Array) -> Array:
        reach = self.factors * step
        return r - clip(r, -reach, reach)

    def subgradient(self, r: Array) -> Array:
        return self.factors * np.sign(r)


class SumSquares(Weighted):
    """½ Σ w r²."""

    def value(self, r: Array) -> Array:
        return 0.5 * dot(self.factors * r, r)

    def prox(self, r: Array, step: float | Array) -> Array:
        return r / (1 + step * self.factors)

    def subgradient(self, r: Array) -> Array:
        return self.factors * r


class Huber(Weighted):
    """Σ w h(r), with h = r²/2 up to |r| = δ and δ(|r| − δ/2) beyond."""

    def __init__(
        self, size: int, *, delta: float, scale: float = 1.0, weights: ArrayLike = 1.0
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

    def subgradient(self, r: Array) -> Array:
        return self.factors * clip(r, -self.delta, self.delta)


class Quantile(Weighted):
    """Σ w max(−τ r, (1 − τ) r)."""

    def __init__(
        self, size: int, *, tau: float, scale: float = 1.0, weights: ArrayLike = 1.0
    ) -> None:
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


class Hinge(Labelled):
    """Σ w max(0, 1 − y r)."""

    def value(self, r: Array) -> Array:
        return dot(np.maximum(1 - self.labels * r, 0.0), self.factors)

    def prox(self, r: Array, step: float | Array) -> Array:
        margin = self.labels * r
        return self.labels * np.maximum(margin, np.minimum(margin + step * self.factors, 1.0))

    def subgradient(self, r: Array) -> Array:
        return -self.factors * self.labels * (self.labels * r < 1)
