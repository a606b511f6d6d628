"""When to restart, which t to take, and how much of a residual is rounding error."""

import math
from dataclasses import dataclass

from .. import ops

EPSILON = 2.0**-52
_SUFFICIENT, _NECESSARY, _LONG = 0.2, 0.6, 0.1
# A residual that keeps this share over a whole stretch has stagnated.
_STAGNANT = 0.9
_BOLD, _CAREFUL, _T_RANGE = 100.0, 1.5, 1e30
# A residual below this many roundings of the numbers involved may be noise.
_NEAR_ROUNDING = 1e4
_MOST_DOUBLINGS = 10
# A residual within this many roundings of the slack comes from too long a step. So does a larger
# one, if a whole stretch has moved y by only a few residuals: it then follows no slope.
_LOST, _LOST_AT_REST, _AT_REST = 30, 1e4, 5
# Numbers below this share of the problem's natural size count as 0.
_VANISHED = 1e-24


@dataclass
class Pace:
    # The problem's natural size: √rows, since each row's natural move has length 1.
    natural: float
    t: float
    # The round from which the rule for long stretches counts.
    origin: int
    unit: float = 1.0
    # Whether the next round restarts, and the rounds of the last restart and the next check.
    restart: bool = True
    restarted: int = 0
    next_check: int = 0
    last_residual: float = math.inf
    # ‖Δy‖ and ‖Δu‖ a round, over the last stretch.
    primal_speed: float = math.inf
    dual_speed: float = math.inf
    # The least residual near rounding level, up to a factor 2, and its round.
    best_residual: float = math.inf
    best_round: int = 0
    noise: float = 0.0
    floor: float = 0.0
    # Set for good once the allowance has swept its whole range in vain.
    stuck: bool = False
    # The objective at the last answer that was put to the test of a long step.
    doubted: float = math.inf
    # The t to go back to if that step finds nothing, or 0.
    short_t: float = 0.0

    def orders(self, round: int) -> ops.Orders:
        check = not self.restart and round >= self.next_check
        return ops.Orders(self.t, self.unit, self.restart, check, self.noise, self.floor)

    def passed(self, round: int, orders: ops.Orders) -> None:
        if orders.restart:
            self.restart, self.restarted, self.last_residual = False, round, math.inf
        if orders.restart or orders.check:
            self.next_check = round + min(4 + (round - self.restarted) // 8, 25)

    def length(self, square: float) -> float:
        return self.unit * math.sqrt(square)

    def wants_restart(self, round: int, check: ops.Check) -> bool:
        residual, first = self.length(check.residual), self.length(check.first_residual)
        rising, self.last_residual = residual > self.last_residual, residual
        return (
            residual <= _SUFFICIENT * first
            or (rising and residual <= _NECESSARY * first)
            or round - self.restarted >= _LONG * (round - self.origin)
        )

    def balance(self, round: int, check: ops.Check, size: float) -> None:
        """t ← √(t ‖Δy‖ / ‖Δu‖), where a move within rounding error counts as that error."""
        if self.short_t and not check.primal_error:
            # The long step found no slope, and it blurs y more than the short one.
            self.t, self.short_t = self.short_t, 0.0
            return
        dual_size = self.length(check.dual_size)
        least = 100 * EPSILON * max(size, dual_size) + 1e-24 * self.unit
        primal, dual = self.length(check.primal_move), self.length(check.dual_move)
        change = math.sqrt(max(primal, least) / max(dual, least))
        primal_speed = primal / (round - self.restarted)
        dual_speed = dual / (round - self.restarted) / self.t
        most, fewest = _BOLD, 1 / _BOLD
        if is_stagnant(check):
            # On a straight run one side comes to rest. If it does not, the iterates circle slowly,
            # the ratio ignores t, and following it would send t off without end.
            if dual > least and dual_speed > 0.5 * self.dual_speed:
                most = _CAREFUL
            if primal > least and primal_speed > 0.5 * self.primal_speed:
                fewest = 1 / _CAREFUL
        residual = self.length(check.residual)
        lost = _LOST_AT_REST if primal < _AT_REST * residual else _LOST
        if dual_size > 100 * size and residual < lost * EPSILON * dual_size:
            # y is lost in the rounding of y + t u.
            change = fewest = 1 / _BOLD
        if self.stuck and self.noise and self.t > _BOLD:
            # The same in a few rows, once a long way has been covered with long steps.
            change = fewest = 1 / _BOLD
        self.primal_speed, self.dual_speed = primal_speed, dual_speed
        self.t = min(max(self.t * min(max(change, fewest), most), 1 / _T_RANGE), _T_RANGE)

    def choose_unit(self, check: ops.Check, size: float) -> None:
        self.unit = max(size, self.length(check.dual_size), 1e-6 * self.unit, 1e-40)

    def listen(self, round: int, check: ops.Check, size: float) -> None:
        """Allow for more rounding error, the longer a residual near that level fails to fall."""
        residual = self.length(check.residual)
        if max(size, residual) < _VANISHED * self.natural:
            self.noise, self.floor = EPSILON, _VANISHED * self.natural
            return
        if residual > _NEAR_ROUNDING * EPSILON * size:
            self.noise, self.floor, self.best_residual = 0.0, 0.0, math.inf
            return
        if residual < self.best_residual / 2:
            self.best_residual, self.best_round = residual, round
        stalled = (round - self.best_round) / (8 + 0.02 * self.best_round)
        self.stuck |= stalled >= _MOST_DOUBLINGS
        # The allowance sweeps up again and again, so that the least one that will do is found.
        stalled %= _MOST_DOUBLINGS
        self.noise = EPSILON * 2**stalled
        # Rounding in large rows spreads to rows whose own numbers are small.
        self.floor = self.noise * size / self.natural if stalled >= 2 else 0.0

    def doubts(self, check: ops.Check, tolerance: float) -> bool:
        """A short step can lose a slope in rounding, so take a long one and see if it gains."""
        long = max(1.0, self.length(check.primal_size) / self.natural)
        if self.t > long / 10 or not (self.noise or check.dual_size < 1e-18 * check.primal_size):
            return False
        if check.objective >= self.doubted - tolerance * abs(check.objective):
            return False
        self.doubted, self.short_t, self.t, self.restart = check.objective, self.t, long, True
        return True


def is_stagnant(check: ops.Check) -> bool:
    return check.residual > _STAGNANT**2 * check.first_residual
