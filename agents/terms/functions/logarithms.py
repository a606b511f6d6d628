"""Separable functions built on the logarithm."""

import numpy as np

from ...arrays import Array
from ...errors import InputError
from ..vectors import dot, ratio
from .base import Labelled, Weighted


class Logistic(Labelled):
    """Σ w log(1 + exp(−y r))."""

    def value(self, r: Array) -> Array:
        return dot(np.logaddexp(0.0, -self.labels * r), self.factors)

    def prox(self, r: Array, step: float | Array) -> Array:
        margin, pull = self.labels * r, step * self.factors
        # log(1 + exp(−p)) = log(1 + exp(p)) − p turns a negative answer into a positive one.
        negative = margin + 0.5 * pull < 0
        root = _positive_root(np.where(negative, -(margin + pull), margin), pull)
        return self.labels * np.where(negative, -root, root)

    def subgradient(self, r: Array) -> Array:
        margin = self.labels * r
        tail = np.exp(-np.abs(margin))
        chance: Array = np.where(margin > 0, tail, 1.0) / (1 + tail)
        return -self.factors * self.labels * chance


def _positive_root(v: Array, pull: Array) -> Array:
    """Solve p − v − pull / (1 + exp(p)) = 0 where p ≥ 0.

    The left side is concave there, so Newton's method rises to the root from any lower bound.
    This one comes from Lambert's W(exp(L)) ≥ L − log L, and leaves about five steps.
    """
    level = np.log(np.maximum(0.5 * pull, 1e-300))
    excess = level - v
    p: Array = np.maximum(np.where(excess > 1, level - np.log(np.maximum(excess, 1.0)), v), 0.0)
    for _ in range(12):
        tail = np.exp(-p)
        push = pull * tail / (1 + tail)
        change = (v - p + push) / (1 + push / (1 + tail))
        p = p + change
        if np.abs(change).max() < 1e-8:
            break
    return p


class NegLog(Weighted):
    """−Σ w log r. A coordinate of weight zero is free."""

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
