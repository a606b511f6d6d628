"""The logarithmic barrier, or utility."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..atoms import Derivatives
from ..vectors import dot, ratio
from .base import Weighted


class NegLog(Weighted):
    """−Σ w log r. A coordinate of weight zero is free."""

    name = "neg_log"

    def value(self, r: Array) -> Array:
        outside = ((r <= 0) & (self.factors > 0)).any(axis=-1)
        return np.where(outside, np.inf, -dot(np.log(np.where(r <= 0, 1.0, r)), self.factors))

    def prox(self, r: Array, step: float | Array) -> Array:
        pull = step * self.factors
        # The roots of p² − r p − pull have the product −pull; the larger one has no cancellation.
        larger = 0.5 * (np.abs(r) + np.hypot(r, 2 * np.sqrt(pull)))
        return np.where(pull == 0, r, np.where(r < 0, ratio(pull, larger), larger))

    def subgradient(self, r: Array) -> Array:
        if ((r <= 0) & (self.factors > 0)).any():
            raise InputError("neg_log has no subgradient where r is not positive")
        return -ratio(self.factors, r)

    def envelope(self, v: Array, t: Any) -> Derivatives:
        p = self.prox(v, t)
        return -ratio(self.factors, p), ratio(self.factors, p * p + t * self.factors)

    def stiffness(self, reach: Array) -> Array:
        return self.factors / reach**2

    def far_value(self, r: Array) -> tuple[float, float]:
        return 0.0, 0.0

    def falls_slowly(self, direction: Array) -> bool:
        return bool(self.factors @ (direction > 0))

    def statement(self, cp: Any, r: Any) -> Any:
        rows = np.flatnonzero(self.factors)
        return -(self.factors[rows] @ cp.log(r[rows])) if rows.size else 0
