"""Cox's partial likelihood for one table, with Efron's rule for ties.

With the rows sorted from the last time to the first, a risk set is a prefix. So every sum over
risk sets is a recurrence, which takes O(rows) and cannot overflow.
"""

from typing import Any

import numpy as np

from ...arrays import Array
from .. import checks
from ..atoms import Derivatives
from ..keys import Vector
from .base import Scaled

_MOST_NEWTON_STEPS = 60
# Along a step this short the curvature changes by less than a factor of 2, so it is taken whole.
_SAFE_STEP = 0.25
# The error after a Newton step this short is its length times the accuracy of the linear solve.
_LAST_STEP, _SOLVE_ACCURACY = 1e-9, 1e-6


class Cox(Scaled):
    """Σ over event times of Σ_l w̄ log(Σ_R w e^r − (l/d) Σ_D w e^r) − Σ_D w r.

    D holds the d events at that time, w̄ is their mean weight, and l runs from 0 to d − 1. R holds
    the rows whose time is not earlier. Only `[fit]` builds this function.
    """

    name = "cox"
    target_key = "events"
    smooth = True
    own_unit = 1.0

    def __init__(
        self, size: int, *, times: Vector, events: Vector, scale: float = 1.0, weights: Vector = 1.0
    ) -> None:
        super().__init__(size, scale=scale)
        self.times = checks.vector("times", times, size)
        self.events = checks.vector("events", events, size)
        self.weights = checks.weights(weights, size)
        checks.refuse("times", self.times < 0, "a time cannot be negative")
        wrong = (self.events != 0) & (self.events != 1)
        checks.refuse("events", wrong, "an event is 1, and a censored time is 0")
        self.factors = self.scale * self.weights
        first = self.times[self.events * self.factors > 0].min(initial=np.inf)
        used = np.flatnonzero((self.factors > 0) & (self.times >= first))
        # The rows that are ever at risk. At one time the censored rows come before the events.
        self.order = used[np.lexsort((self.events[used], -self.times[used]))]
        # The rest has an entry for each event: its place in that order, and those of its ties.
        self.places = np.flatnonzero(self.events[self.order])
        event_rows = self.order[self.places]
        _, starts, tie, counts = np.unique(
            -self.times[event_rows], return_index=True, return_inverse=True, return_counts=True
        )
        self.tie_start, self.tie_size = self.places[starts][tie], counts[tie]
        self.tie_end = self.tie_start + self.tie_size
        self.tie_fraction = (self.places - self.tie_start) / self.tie_size
        self.tie_weight = np.bincount(tie, self.factors[event_rows])[tie] / self.tie_size

    def value(self, r: Array) -> Array:
        if r.ndim > 1:
            return np.array([self.value(row) for row in r])
        return np.asarray(_RiskSets(self, r).value() if self.order.size else 0.0)

    def subgradient(self, r: Array) -> Array:
        return self.derivatives(r)[0]

    def derivatives(self, r: Array) -> Derivatives:
        if not self.order.size:
            return np.zeros(self.size), np.zeros_like
        sets = _RiskSets(self, r)
        expected = sets.spread(np.ones((1, 1)))

        def curvature(d: Array) -> Array:
            own = np.atleast_2d(d).T[self.order]
            product = expected * own - sets.spread(sets.event_means(own))
            return self._unsorted(product).T.reshape(d.shape)

        return self._unsorted(expected)[:, 0] - self.factors * self.events, curvature

    def hessian_rows(self, r: Array, matrix: Array) -> tuple[Array, Array]:
        """Return Z and c ≥ 0 with Zᵀ diag(c) Z = matrixᵀ ∇²g(r) matrix.

        These are the terms of Welford's recurrence for the covariance within each risk set. The
        usual difference of two sums would cancel where one row outweighs its set.
        """
        if not self.order.size:
            return matrix[:1], np.zeros(1)
        sets, own = _RiskSets(self, r), matrix[self.order]
        own -= own[0]
        means, tied = sets.prefix_means(own), self.tie_fraction > 0
        rows = own - means[:-1], means[self.tie_end[tied]] - means[self.tie_start[tied]]
        within = sets.spread(np.ones((1, 1)))[:, 0] * sets.earlier_share
        between = (self.tie_weight * sets.whole_share * (1 - sets.whole_share))[tied]
        return np.vstack(rows), np.append(within, between)

    def scores(self, r: Array, matrix: Array) -> Array:
        """Return each row's part of the gradient in x, whose scatter gives robust errors.

        It is the row's weight times the derivative of that gradient by the weight.
        """
        if not self.order.size:
            return np.zeros(matrix.shape)
        sets, own = _RiskSets(self, r), matrix[self.order]
        own -= own[0]
        means = sets.event_means(own)
        scores = sets.spread(np.ones((1, 1))) * own - sets.spread(means)
        is_first = self.places == self.tie_start
        averages = np.add.reduceat(means / self.tie_size[:, None], np.flatnonzero(is_first))
        weights = self.factors[self.order[self.places], None]
        scores[self.places] -= weights * (own[self.places] - averages[is_first.cumsum() - 1])
        return self._unsorted(scores)

    def comparisons(self) -> tuple[checks.Indices, Array]:
        """Return for each row an event that it is compared with, and a side, 1 or 0.

        g never rises along d just where every d[event] − d[row] is ≥ 0 on side 1, and 0 on side 0.
        The other pairs of an event and a row at risk follow from these. A row that is compared
        with itself plays no part.
        """
        partners, sides = np.arange(self.size), np.ones(self.size)
        # Of the events at one time, the last in the order stands for them all.
        lasts = np.unique(self.tie_end) - 1
        following = np.searchsorted(lasts, np.arange(self.order.size - 1), side="right")
        partners[self.order[:-1]] = self.order[lasts[following]]
        sides[self.order[self.places[self.places < self.tie_end - 1]]] = 0
        return partners, sides

    def prox(self, r: Array, step: float | Array) -> Array:
        """Newton's method, with conjugate gradients."""
        from scipy.sparse.linalg import LinearOperator, cg

        if r.ndim > 1:
            return np.array([self.prox(row, step) for row in r])

        def merit(y: Array) -> float:
            return float(self.value(y) + 0.5 * np.sum((y - r) ** 2 / step))

        y, shape = r, (self.size, self.size)
        for _ in range(_MOST_NEWTON_STEPS):
            slopes, curvature = self.derivatives(y)
            assert callable(curvature)
            hessian = LinearOperator(shape, lambda d, h=curvature: h(d) + d / step, dtype=float)
            diagonal = slopes + self.factors * self.events + 1 / step
            jacobi = LinearOperator(shape, lambda d, by=diagonal: d / by, dtype=float)
            gradient = slopes + (y - r) / step
            move = cg(hessian, -gradient, rtol=_SOLVE_ACCURACY, maxiter=self.size, M=jacobi)[0]
            length, before = np.abs(move).max(), merit(y)
            while length > _SAFE_STEP and not merit(y + move) <= before + 0.1 * gradient @ move:
                move, length = move / 2, length / 2
            y = y + move
            if not length > _LAST_STEP:
                break
        return y

    def stiffness(self, reach: Array) -> Array:
        # A row's curvature is about its expected number of events.
        rate = float(self.factors @ self.events) / (self.weights.sum() or 1.0)
        return np.asarray(rate * self.weights / np.maximum(reach, self.own_unit))

    def statement(self, cp: Any, r: Any) -> Any:
        total = -(self.factors * self.events) @ r
        for start, end, fraction, weight in zip(
            self.tie_start, self.tie_end, self.tie_fraction, self.tie_weight, strict=True
        ):
            rows = self.order[:end]
            counted = self.weights[rows] * np.where(np.arange(end) < start, 1, 1 - fraction)
            total += weight * cp.log_sum_exp(r[rows] + np.log(counted))
        return total

    def _unsorted(self, rows: Array) -> Array:
        whole = np.zeros((self.size, rows.shape[1]))
        whole[self.order] = rows
        return whole


class _RiskSets:
    """The prefixes of the sorted rows, with the masses w e^r. Prefix k has the first k rows.

    Efron's set for an event is a mixture of two: the prefixes with and without the tied events.
    """

    def __init__(self, cox: Cox, r: Array) -> None:
        from scipy.special import expit

        self._cox, own = cox, r[cox.order]
        self._r = own - own.max()
        logs = self._r + np.log(cox.weights[cox.order])
        totals = np.append(-np.inf, np.logaddexp.accumulate(logs))
        # Of the prefix that a row ends: the share of that row, and of those before it.
        self._own_share, self.earlier_share = expit(logs - totals[:-1]), expit(totals[:-1] - logs)
        whole, fraction = totals[cox.tie_end], cox.tie_fraction
        left = 1 - fraction + fraction * np.exp(totals[cox.tie_start] - whole)
        # Of each event's set: the logarithm of its mass, and the share of the longer prefix.
        self._log_mass, self.whole_share = whole + np.log(left), (1 - fraction) / left

    def value(self) -> float:
        cox = self._cox
        observed = cox.factors[cox.order[cox.places]] * self._r[cox.places]
        return float(np.sum(cox.tie_weight * self._log_mass - observed))

    def prefix_means(self, columns: Array) -> Array:
        """Return a row for each prefix, the empty one first."""
        means = self._recur(self._own_share[:, None] * columns, "N")
        return np.vstack((np.zeros(columns.shape[1]), means))

    def event_means(self, columns: Array) -> Array:
        cox, means, share = self._cox, self.prefix_means(columns), self.whole_share[:, None]
        return np.asarray(share * means[cox.tie_end] + (1 - share) * means[cox.tie_start])

    def spread(self, by_event: Array) -> Array:
        """Return for each row Σ over events of w̄ · (the row's share of the set) · by_event."""
        cox, count = self._cox, self._r.size + 1
        longer = self.whole_share[:, None] * cox.tie_weight[:, None] * by_event
        shorter = cox.tie_weight[:, None] * by_event - longer
        by_prefix = [
            np.bincount(cox.tie_end, a, count) + np.bincount(cox.tie_start, b, count)
            for a, b in zip(longer.T, shorter.T, strict=True)
        ]
        return np.asarray(self._own_share[:, None] * self._recur(np.array(by_prefix).T[1:], "T"))

    def _recur(self, terms: Array, transposed: str) -> Array:
        """Solve m_j = earlier_share_j · m_(j−1) + terms_j, or the transposed system."""
        from scipy.linalg.lapack import dtbtrs

        band = np.array([np.ones(self._r.size), np.append(-self.earlier_share[1:], 0.0)])
        return np.asarray(dtbtrs(band, terms, uplo="L", trans=transposed, diag="U")[0])
