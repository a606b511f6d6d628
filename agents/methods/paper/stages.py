"""The scale of γ_n under steps = "auto", changed in finitely many stages.

With a nearly constant γ the iterates come to rest at a point whose distance from the optimum is
about proportional to γ. So γ is kept while they travel, and shortened once they rest.
"""

import math
from dataclasses import dataclass, field

import numpy as np

from ...arrays import Array

# After this many changes the scale stays, so the schedule ends as one power law.
MOST_CHANGES = 200
# The scale keeps within these multiples of its first value.
_LOWEST, _HIGHEST = 1e-15, 1e12
_FACTOR = 2.0
# A window is at least this many rounds, this share of the run, and this share of its stage.
_LEAST_WINDOW, _SHARE_OF_RUN, _SHARE_OF_STAGE = 4, 0.01, 0.25
# The iterates rest where their speed, kept up for the horizon, adds this share to the stage's way.
_CONVERGED_SHARE = 0.3
# The horizon grows once γ has been shortened by this factor, up to this many times the run.
_SHORT_STEP, _LONGEST_HORIZON = 2048.0, 10
# They also rest where they only cycle: where this share of their path is net drift.
_CYCLING = 0.02
# A stage is too slow if it lasts this many times as long as the last one that came to rest.
_PATIENCE = 6
# Steps that lengthen by this factor from one window to the next have become unstable.
_UNSTABLE = 2.0
# A move below this share of the point's length is rounding error.
_NEGLIGIBLE_MOVE = 1e-14
# F_n must have stood still over this many stages before the present one.
_STAGES_COMPARED = 4


@dataclass(eq=False)
class Stages:
    """Watches the iterates, in the metric's coordinates, by their means over windows of rounds."""

    # The rounds at which the scale was set, and its value from each.
    rounds: list[int]
    scales: list[float]
    # The round at which this stage began, and the point.
    began: int
    origin: Array
    # Of the open window: its first round, the sum of its points, and the length of its path.
    opened: int
    total: Array
    path: float = 0.0
    # Of the stage's last closed window: its middle round, mean, and speed along the path.
    middle: float = 0.0
    mean: Array | None = None
    speed: float = math.inf
    # The rounds of travel after which this stage counts as too slow, and γ is lengthened.
    patience: float = 4 * _LEAST_WINDOW
    # The least and the largest F_n that were measured in each of the last few stages.
    ranges: list[list[float]] = field(default_factory=lambda: [[]])
    # The round at which the last stage began in which the Newton decrement was asked for.
    examined: int = -1

    @classmethod
    def starting(cls, scale: float, z: Array) -> "Stages":
        return cls([0], [scale], 0, z, 0, np.zeros(z.size))

    def observe(self, n: int, z: Array, step_length: float) -> bool:
        """Take the iterate of round n, and return whether the scale changes with that round."""
        self.total, self.path = self.total + z, self.path + step_length
        rounds = n - self.opened
        if rounds < max(_LEAST_WINDOW, _SHARE_OF_RUN * n, _SHARE_OF_STAGE * (n - self.began)):
            return False
        factor = self._close_window(n, rounds)
        self.opened, self.total, self.path = n, np.zeros(z.size), 0.0
        return factor is not None and self._begin_stage(n, factor)

    def _close_window(self, n: int, rounds: int) -> float | None:
        """Return the factor for the scale if the stage is over."""
        mean, speed, middle = self.total / rounds, self.path / rounds, n - rounds / 2
        velocity = None if self.mean is None else (mean - self.mean) / (middle - self.middle)
        last_speed, self.middle, self.mean, self.speed = self.speed, middle, mean, speed
        if speed > _UNSTABLE * last_speed:
            return 1 / _FACTOR
        if velocity is None:
            return None
        drift = _length(velocity)
        if (
            drift * self._horizon(n) <= _CONVERGED_SHARE * _length(mean - self.origin)
            or drift <= _CYCLING * speed
            or drift <= _NEGLIGIBLE_MOVE * _length(mean)
        ):
            return 1 / _FACTOR
        return _FACTOR if n - self.began >= self.patience and drift > speed / 2 else None

    def _horizon(self, n: int) -> float:
        """Return the stage's length, or more where γ is so short that it could freeze a drift.

        A slope g that is left over costs about g², and the step's bias about γ. So the drift that
        may be ignored shrinks as √γ.
        """
        shortened = max(self.scales) / self.scales[-1]
        rounds = (n - self.began) * math.sqrt(max(shortened / _SHORT_STEP, 1.0))
        return min(rounds, _LONGEST_HORIZON * n)

    def _begin_stage(self, n: int, factor: float) -> bool:
        assert self.mean is not None
        if factor < 1:
            self.patience = _PATIENCE * (n - self.began)
        self.began, self.origin, self.mean, self.speed = n, self.mean, None, math.inf
        self.ranges = [*self.ranges[-_STAGES_COMPARED:], []]
        scale = self.scales[-1] * factor
        if len(self.scales) > MOST_CHANGES or not _LOWEST <= scale / self.scales[0] <= _HIGHEST:
            return False
        self.rounds.append(n)
        self.scales.append(scale)
        return True

    def objective_range(self, objective: float) -> float | None:
        """Take a measured F_n, and return its range over the last stages, once there are enough."""
        values = [*self.ranges[-1], objective]
        self.ranges[-1] = [min(values), max(values)]
        if len(self.ranges) <= _STAGES_COMPARED:
            return None
        return _range(self.ranges)

    def recent_range(self) -> float:
        """Return the range of F_n over this stage and the one before."""
        return _range(self.ranges[-2:])


def _range(ranges: list[list[float]]) -> float:
    values = [value for pair in ranges for value in pair]
    return max(values) - min(values)


def _length(vector: Array) -> float:
    return math.sqrt(vector.dot(vector))
