"""When to restart, which t to take, and how much of a residual is rounding error."""

import math
from dataclasses import dataclass

from . import ops

EPSILON = 2.0**-52
_SUFFICIENT, _NECESSARY, _LONG = 0.2, 0.6, 0.2
_MOST_CHANGE, _T_RANGE = 100.0, 1e30
# Residuals below this many roundings of the numbers involved may be noise.
_NEAR_ROUNDING = 1e4
_MOST_NOISE = 1e3


@dataclass
class Pace:
    t: float = 1.0
    unit: float = 1.0
    # Whether the next round restarts, and the rounds of the last restart and the next check.
    restart: bool = True
    restarted: int = 0
    next_check: int = 0
    # The round from which the rule for long stretches counts.
    origin: int = 0
    last_residual: float = math.inf
    # The least residual near rounding level, up to a factor 2, and its round.
    best_residual: float = math.inf
    best_round: int = 0
    noise: float = 0.0
    floor: float = 0.0
    # The objective at the last answer that was put to the test of a long step.
    doubted: float = math.inf

    def orders(self, round: int) -> ops.Orders:
        check = not self.restart and round >= self.next_check
        return ops.Orders(self.t, self.unit, self.restart, check, self.noise, self.floor)

    def passed(self, round: int, orders: ops.Orders) -> None:
        if orders.restart:
            self.restart, self.restarted, self.last_residual = False, round, math.inf
        if orders.restart or orders.check:
            self.next_check = round + min(4 + (round - self.restarted) // 8, 25)

    def wants_restart(self, round: int, check: ops.Check) -> bool:
        residual, first = math.sqrt(check.residual), math.sqrt(check.first_residual)
        rising = self.unit * residual > self.last_residual
        self.last_residual = self.unit * residual
        return (
            residual <= _SUFFICIENT * first
            or (rising and residual <= _NECESSARY * first)
            or round - self.restarted >= _LONG * (round - self.origin)
        )

    def balance(self, check: ops.Check, size: float) -> None:
        """t ← √(t ‖Δy‖ / ‖Δu‖), where a move within rounding error counts as that error."""
        least = 100 * EPSILON * size / self.unit + 1e-24
        ratio = max(math.sqrt(check.primal_move), least) / max(math.sqrt(check.dual_move), least)
        change = min(max(math.sqrt(ratio), 1 / _MOST_CHANGE), _MOST_CHANGE)
        self.t = min(max(self.t * change, 1 / _T_RANGE), _T_RANGE)

    def listen(self, round: int, check: ops.Check, size: float, rows: float) -> None:
        """Allow for more rounding error, the longer a residual near that level fails to fall."""
        residual = self.unit * math.sqrt(check.residual)
        if residual > _NEAR_ROUNDING * EPSILON * size:
            self.noise, self.floor, self.best_residual = 0.0, 0.0, math.inf
            return
        if residual < self.best_residual / 2:
            self.best_residual, self.best_round = residual, round
        stalled = (round - self.best_round) / (8 + 0.02 * self.best_round)
        self.noise = EPSILON * min(2 ** min(stalled, 20), _MOST_NOISE)
        # Rounding in large rows spreads to rows whose own numbers are small.
        self.floor = self.noise * size / math.sqrt(max(rows, 1)) if stalled >= 2 else 0.0

    def doubts(self, objective: float, tolerance: float) -> bool:
        """A short step can lose a slope in rounding, so take a long one and see if it gains."""
        if not self.noise or self.t >= 1 or objective >= self.doubted - tolerance * abs(objective):
            return False
        self.doubted, self.t, self.restart = objective, 1.0, True
        return True
