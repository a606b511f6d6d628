"""Negative log-likelihoods of outcomes and counts, where r is the linear predictor."""

from typing import Any

import numpy as np

from ...arrays import Array
from .. import checks
from ..atoms import Derivatives
from ..keys import OptionalVector, Vector
from ..vectors import dot
from .base import SmoothLoss

_MOST_NEWTON_STEPS = 12
# The error after a Newton step this short is its square.
_LAST_NEWTON_STEP = 1e-8
# exp overflows a little above this. A trial point out there needs only a huge value.
_LARGEST_EXPONENT = 600.0


class Logistic(SmoothLoss):
    """Σ w log(1 + exp(−y r)), for labels y of −1/1 or 0/1.

    With `trials` n the labels count successes s: Σ w (n log(1 + exp(r)) − s r).
    """

    name = "logistic"
    target_key = "labels"
    own_unit = 1.0

    def __init__(
        self,
        size: int,
        *,
        labels: Vector,
        trials: OptionalVector = None,
        scale: float = 1.0,
        weights: Vector = 1.0,
    ) -> None:
        super().__init__(size, scale=scale, weights=weights)
        if trials is None:
            self.successes = np.maximum(checks.labels(labels, size), 0.0)
            self.trials: Array = np.broadcast_to(1.0, size)
        else:
            self.successes = checks.whole_numbers("labels", labels, size, "successes")
            self.trials = checks.whole_numbers("trials", trials, size, "trials")
            checks.refuse("labels", self.successes > self.trials, "more successes than trials")
        self.failures = self.trials - self.successes
        # 1 or −1 where all of a row's trials came out alike, else 0.
        self.labels = np.sign(self.successes) - np.sign(self.failures)

    def _against(self, positive: Any) -> Array:
        """Return the number of outcomes on the other side than each row's."""
        return np.where(positive, self.failures, self.successes)

    def value(self, r: Array) -> Array:
        sizes = np.abs(r)
        losses = self.trials * np.log1p(np.exp(-sizes)) + self._against(r > 0) * sizes
        return dot(losses, self.factors)

    def prox(self, r: Array, step: float | Array) -> Array:
        pull = step * self.factors
        # Exchanging successes and failures turns a negative answer into a positive one.
        positive = r + 0.5 * pull * (self.successes - self.failures) >= 0
        signs = np.where(positive, 1.0, -1.0)
        start = signs * r - pull * self._against(positive)
        return signs * _positive_root(start, pull * self.trials)

    def derivatives(self, r: Array) -> tuple[Array, Array]:
        # The smaller of the two chances keeps its digits where the larger rounds to 1.
        tail = np.exp(-np.abs(r))
        larger = 1 / (1 + tail)
        expected = self.trials * tail * larger
        slopes = np.where(r > 0, self.failures - expected, expected - self.successes)
        return self.factors * slopes, self.factors * expected * larger

    def open_sides(self) -> Array:
        return np.where(self.factors > 0, self.labels, 0.0)

    def statement(self, cp: Any, r: Any) -> Any:
        total = 0
        for counts, sign in ((self.successes, -1), (self.failures, 1)):
            if (rows := np.flatnonzero(counts)).size:
                total += (self.factors * counts)[rows] @ cp.logistic(sign * r[rows])
        return total


def _positive_root(v: Array, pull: Array) -> Array:
    """Solve p − v − pull / (1 + exp(p)) = 0 where p ≥ 0.

    The left side is concave there, so Newton's method rises to the root from any lower bound.
    This one comes from Lambert's W(exp(L)) ≥ L − log L, and leaves about five steps.
    """
    level = np.log(np.maximum(0.5 * pull, 1e-300))
    excess = level - v
    p: Array = np.maximum(np.where(excess > 1, level - np.log(np.maximum(excess, 1.0)), v), 0.0)
    for _ in range(_MOST_NEWTON_STEPS):
        tail = np.exp(-p)
        push = pull * tail / (1 + tail)
        change = (v - p + push) / (1 + push / (1 + tail))
        p = p + change
        if np.abs(change).max() < _LAST_NEWTON_STEP:
            break
    return p


class Poisson(SmoothLoss):
    """Σ w (e · exp(r) − y r), for counts y and exposures e."""

    name = "poisson"
    target_key = "counts"
    own_unit = 1.0
    bounded_curvature = False

    def __init__(
        self,
        size: int,
        *,
        counts: Vector,
        exposure: Vector = 1.0,
        scale: float = 1.0,
        weights: Vector = 1.0,
    ) -> None:
        super().__init__(size, scale=scale, weights=weights)
        self.counts = checks.vector("counts", counts, size)
        self.exposure = checks.vector("exposure", exposure, size)
        checks.refuse("counts", self.counts < 0, "a count cannot be negative")
        checks.refuse("exposure", self.exposure < 0, "an exposure cannot be negative")
        impossible = (self.exposure == 0) & (self.counts > 0)
        checks.refuse("exposure", impossible, "the exposure is 0, but the count is not")

    def means(self, r: Array) -> Array:
        return self.exposure * np.exp(np.minimum(r, _LARGEST_EXPONENT))

    def value(self, r: Array) -> Array:
        return dot(self.means(r) - self.counts * r, self.factors)

    def prox(self, r: Array, step: float | Array) -> Array:
        """Solve p + a exp(p) = b. The second summand is Wright's ω(b + log a)."""
        from scipy.special import wrightomega

        pull = step * self.factors
        b = r + pull * self.counts
        with np.errstate(divide="ignore", invalid="ignore"):
            log_a = np.log(pull * self.exposure)
            omega = wrightomega(b + log_a)
            # b − ω cancels where ω is large.
            return np.asarray(np.where(omega > 1, np.log(omega) - log_a, b - omega))

    def derivatives(self, r: Array) -> tuple[Array, Array]:
        means = self.means(r)
        return self.factors * (means - self.counts), self.factors * means

    def envelope(self, v: Array, t: Any) -> Derivatives:
        slopes, curvatures = self.derivatives(self.prox(v, t))
        return slopes, curvatures / (1 + t * curvatures)

    def stiffness(self, reach: Array) -> Array:
        # The curvature is the fitted mean, which lies between a row's count and the pooled one.
        rate = max(self.counts.sum(), 1.0) / (self.exposure.sum() or 1.0)
        means = 0.5 * (self.counts + rate * self.exposure)
        return np.asarray(self.factors * means / np.maximum(reach, self.own_unit))

    def far_value(self, r: Array) -> tuple[float, float]:
        value = float(dot(self.counts * np.maximum(-r, 0.0), self.factors))
        return value, value

    def open_sides(self) -> Array:
        return np.where((self.counts == 0) & (self.exposure * self.factors > 0), -1.0, 0.0)

    def statement(self, cp: Any, r: Any) -> Any:
        total = -(self.factors * self.counts) @ r
        if (rows := np.flatnonzero(self.factors * self.exposure)).size:
            total += self.factors[rows] @ cp.exp(r[rows] + np.log(self.exposure[rows]))
        return total
