"""Cox's partial likelihood for one table, with Efron's rule for ties.

With the rows sorted from the last time to the first, a risk set is a prefix. So every sum over
risk sets is a recurrence, which takes O(rows) and cannot overflow.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Array
from .. import checks
from ..keys import Vector
from .base import Scaled

_MOST_NEWTON_STEPS = 60
# Along a step this short the curvature changes by less than a factor of 2, so it is taken whole.
_SAFE_STEP = 0.25
_ARMIJO = 0.1
# The first iterate keeps at least this much of r, to each side of its mean.
_START_REACH = 1.0
# The error after a Newton step this short is its square.
_LAST_STEP = 1e-7
# The Hessian is singular along a common shift, so a very long prox step needs this much of I.
_LEAST_DAMPING = 1e-10


class Cox(Scaled):
    """Σ over event times of Σ_l w̄ log(Σ_R w e^r − (l/d) Σ_D w e^r) − Σ_D w r.

    D holds the d events at that time, w̄ is their mean weight, and l runs from 0 to d − 1. R holds
    the rows whose time is not earlier. Only `[fit]` builds this function. Its Hessian is dense, so
    it offers `hessian_rows` in place of `derivatives`.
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
        # The ends of the prefixes that some event needs, and the run between them of each row.
        self.cuts = np.setdiff1d(np.append(self.tie_start, self.tie_end), [0])
        self.run = np.searchsorted(self.cuts, np.arange(self.order.size), side="right")

    def value(self, r: Array) -> Array:
        if r.ndim > 1:
            return np.array([self.value(row) for row in r])
        return np.asarray(_RiskSets(self, r).value() if self.order.size else 0.0)

    def subgradient(self, r: Array) -> Array:
        slopes = -self.factors * self.events
        if self.order.size:
            slopes[self.order] += _RiskSets(self, r).expected
        return slopes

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
        within = sets.expected * sets.earlier_share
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
        scores = sets.expected[:, None] * own - sets.spread(means)
        is_first = self.places == self.tie_start
        averages = np.add.reduceat(means / self.tie_size[:, None], np.flatnonzero(is_first))
        weights = self.factors[self.order[self.places], None]
        scores[self.places] -= weights * (own[self.places] - averages[is_first.cumsum() - 1])
        unsorted = np.zeros(matrix.shape)
        unsorted[self.order] = scores
        return unsorted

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
        """Newton's method with Armijo's rule. The rows that are never at risk stay."""
        if r.ndim > 1:
            return np.array([self.prox(row, step) for row in r])
        y, rows, step = r.copy(), self.order, float(step)
        if not rows.size:
            return y
        # A long step draws the rows together, and from far apart Newton's method is slow.
        reach = _START_REACH + np.ptp(r[rows]) / (1 + step * self.factors.max()) ** 2
        y[rows] = np.clip(r[rows], r[rows].mean() - reach, r[rows].mean() + reach)
        sets, observed = _RiskSets(self, y), (self.factors * self.events)[rows]
        for _ in range(_MOST_NEWTON_STEPS):
            start, value = y[rows], sets.value()
            gradient = sets.expected - observed + (start - r[rows]) / step
            move = sets.solve(-gradient, max(1 / step, _LEAST_DAMPING * observed.max()))
            while True:
                y[rows], length = start + move, np.abs(move).max()
                if not _LAST_STEP < length < np.inf:
                    return y
                sets = _RiskSets(self, y)
                rise = sets.value() - value + move @ (start - r[rows] + move / 2) / step
                if length <= _SAFE_STEP or rise <= _ARMIJO * gradient @ move:
                    break
                move /= 4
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
        self._logs, self._totals = logs, totals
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

    @cached_property
    def expected(self) -> Array:
        """Each row's expected number of events, times its weight."""
        return self.spread(np.ones((1, 1)))[:, 0]

    def solve(self, right: Array, damping: float) -> Array:
        """Return v with (∇²g + damping · I) v = right.

        ∇²g is diag(expected) − Sᵀ L⁻ᵀ C L⁻¹ S. S adds up the rows between two cuts, the bidiagonal
        L makes prefix means m of them, and the tridiagonal C mixes those into Efron's sets. With
        b = L⁻ᵀ C m, the unknowns m and b solve a banded system.
        """
        from scipy.linalg.lapack import dgbsv

        cox, longer = self._cox, self.whole_share
        count, totals = cox.cuts.size, self._totals[cox.cuts]
        shares, carried = np.exp(self._logs - totals[cox.run]), np.exp(totals[:-1] - totals[1:])
        both, mixed, shorter = (
            np.bincount(cox.run[cox.places], cox.tie_weight * product, count)
            for product in (longer**2, longer * (1 - longer), (1 - longer) ** 2)
        )
        both[:-1] += shorter[1:]
        diagonal = self.expected + damping
        # LAPACK's layout for 3 diagonals below and 2 above, with m and b in turn.
        band, known = np.zeros((9, 2 * count)), np.zeros(2 * count)
        band[5] = 1
        band[7, :-2:2] = band[3, 3::2] = -carried
        band[8, :-2:2] = band[4, 2::2] = -mixed[1:]
        band[4, 1::2], band[6, ::2] = -np.bincount(cox.run, shares**2 / diagonal), -both
        known[::2] = np.bincount(cox.run, shares * right / diagonal)
        b = dgbsv(3, 2, band, known)[2][1::2]
        return np.asarray((right + shares * b[cox.run]) / diagonal)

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
