"""When to restart, which step t to take, and how much of a residual is rounding error.

The criteria and the update of t follow HPR-LP (arXiv:2408.12179), whose penalty σ is 1 / t here.
"""

import math
from dataclasses import dataclass

from .. import ops
from .evidence import Evidence

_EPSILON = 2.0**-52
# α₁, α₂ and α₃ of HPR-LP's restart criteria.
_SUFFICIENT_DECAY, _NECESSARY_DECAY, _LONG_INNER_LOOP = 0.2, 0.6, 0.1
# The most that one restart changes t by, and the same where the iterates circle.
_MOST_STEP_CHANGE, _DAMPED_STEP_CHANGE = 100.0, 1.5
# Beyond this t, or its inverse, the totals would leave a ring sum's range.
_LONGEST_STEP = 1e30
# A residual below this many roundings of the numbers involved may be rounding error.
_NEAR_ROUNDING = 1e4
# The allowance for rounding grows from one rounding to 2 to this power.
_MOST_DOUBLINGS = 10
# Numbers below this share of the problem's natural size count as 0.
_VANISHED = 1e-24


@dataclass
class Restarts:
    t: float
    # The round at which the iteration began.
    origin: int
    unit: float = 1.0
    # Whether the next round restarts, and the rounds of the last restart and the next check.
    restart: bool = True
    restarted: int = 0
    next_check: int = 0
    last_residual: float = math.inf
    # ‖Δy‖ and ‖Δu‖ a round, over the last inner loop.
    primal_speed: float = math.inf
    dual_speed: float = math.inf
    # The least residual near rounding level, up to a factor 2, and its round.
    best_residual: float = math.inf
    best_round: int = 0
    # The allowance for rounding, as in ops.Orders.
    noise: float = 0.0
    floor: float = 0.0
    # The objective when a long step was last tried, and the t before it.
    probed_objective: float = math.inf
    t_before_probe: float = 0.0

    def orders(self, round: int) -> ops.Orders:
        check = not self.restart and round >= self.next_check
        return ops.Orders(self.t, self.unit, self.restart, check, self.noise, self.floor)

    def passed(self, round: int, orders: ops.Orders) -> None:
        if orders.restart:
            self.restart, self.restarted, self.last_residual = False, round, math.inf
        if orders.restart or orders.check:
            self.next_check = round + min(4 + (round - self.restarted) // 8, 25)

    def criterion(self, round: int, evidence: Evidence) -> str | None:
        """Return HPR-LP's name for the criterion that calls for a restart, if one does."""
        residual = evidence.length(evidence.check.residual)
        first = evidence.length(evidence.check.first_residual)
        rising, self.last_residual = residual > self.last_residual, residual
        if residual <= _SUFFICIENT_DECAY * first:
            return "sufficient decay"
        if rising and residual <= _NECESSARY_DECAY * first:
            return "necessary decay, no local progress"
        is_long = round - self.restarted >= _LONG_INNER_LOOP * (round - self.origin)
        return "long inner loop" if is_long else None

    def update_step(self, round: int, evidence: Evidence) -> None:
        """t ← √(t ‖Δy‖ / ‖Δu‖): the geometric mean of t and HPR-LP's ratio of the two moves."""
        check, length = evidence.check, evidence.length
        slack, primal, dual = map(length, (check.dual_size, check.primal_move, check.dual_move))
        # A move within rounding error counts as that error.
        least = 100 * _EPSILON * max(evidence.magnitude, slack) + _VANISHED * evidence.orders.unit
        change = math.sqrt(max(primal, least) / max(dual, least))
        primal_speed = primal / (round - self.restarted)
        dual_speed = dual / (round - self.restarted) / self.t
        highest, lowest = _MOST_STEP_CHANGE, 1 / _MOST_STEP_CHANGE
        if evidence.is_stagnant:
            # On a straight run one side comes to rest. If it does not, the iterates circle slowly,
            # the ratio ignores t, and following it would send t off without end.
            if dual > least and dual_speed > self.dual_speed / 2:
                highest = _DAMPED_STEP_CHANGE
            if primal > least and primal_speed > self.primal_speed / 2:
                lowest = 1 / _DAMPED_STEP_CHANGE
        if _slack_hides_y(evidence):
            change = lowest = 1 / _MOST_STEP_CHANGE
        self.primal_speed, self.dual_speed = primal_speed, dual_speed
        t = self.t * min(max(change, lowest), highest)
        self.t = min(max(t, 1 / _LONGEST_STEP), _LONGEST_STEP)

    def update_unit(self, evidence: Evidence) -> None:
        """Follow the size of the iterate, so that its squares stay within a ring sum's range."""
        slack = evidence.length(evidence.check.dual_size)
        self.unit = max(evidence.magnitude, slack, 1e-6 * self.unit, 1e-40)

    def update_rounding(self, round: int, evidence: Evidence) -> None:
        """Allow for more rounding error, the longer a residual near that level fails to fall."""
        residual, size = evidence.length(evidence.check.residual), evidence.magnitude
        if max(size, residual) < _VANISHED * evidence.natural:
            self.noise, self.floor = _EPSILON, _VANISHED * evidence.natural
            self.best_round = round
        elif residual > _NEAR_ROUNDING * _EPSILON * size:
            self.noise, self.floor, self.best_residual = 0.0, 0.0, math.inf
        else:
            if residual < self.best_residual / 2:
                self.best_residual, self.best_round = residual, round
            # The allowance sweeps up again and again, so that the least one that will do is found.
            doublings = self._doublings(round) % _MOST_DOUBLINGS
            self.noise = _EPSILON * 2**doublings
            # Rounding in large rows spreads to rows whose own numbers are small.
            self.floor = self.noise * size / evidence.natural if doublings >= 2 else 0.0

    def has_stalled(self, round: int) -> bool:
        """Whether the allowance for rounding has swept its whole range in vain."""
        return bool(self.noise) and self._doublings(round) >= _MOST_DOUBLINGS

    def _doublings(self, round: int) -> float:
        return (round - self.best_round) / (8 + 0.02 * self.best_round)


def _slack_hides_y(evidence: Evidence) -> bool:
    """Whether t is so long that y is lost in the rounding of v = y + t u."""
    check, length = evidence.check, evidence.length
    slack, residual = length(check.dual_size), length(check.residual)
    # If an inner loop has moved y by only a few residuals, it follows no slope.
    roundings = _NEAR_ROUNDING if length(check.primal_move) < 5 * residual else 30
    return slack > 100 * evidence.magnitude and residual < roundings * _EPSILON * slack
