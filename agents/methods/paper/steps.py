"""The metric and the step sizes of a run, as every agent knows them."""

import math
from dataclasses import replace

from ....protocol.errors import RemoteError
from ...arrays import Array, State
from ...errors import UserCodeError
from ...settings import Schedule, Settings
from .conditions import chooses_steps, step_sizes

# The ops of steps = "auto". docs/reference/methods.md gives their values and totals.
OUTLINE, GRAM, METRIC, SLOPE, SCALE = "outline", "gram", "metric", "slope", "scale"
# A metric is a dense matrix, and makes every term dense. Above this size the plain one is kept.
MOST_METRIC_VARIABLES = 500


class Steps:
    """γ_n, α_n and the metric ‖root · x‖, which under steps = "auto" follow the lead's requests."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self.schedules = step_sizes(settings)
        # None in the plain metric.
        self.root: Array | None = None

    def gamma(self, n: int) -> float:
        return _step_size("gamma", self.schedules[0], n, math.inf)

    def alpha(self, n: int) -> float:
        return _step_size("alpha", self.schedules[1], n, 1.0)

    def hear(self, op: str, values: Array) -> bool:
        """Take a METRIC or a SCALE, and return whether the request was one."""
        size = self._settings.size
        if not chooses_steps(self._settings):
            return False
        if op == METRIC and values.size == size**2 and size <= MOST_METRIC_VARIABLES:
            self.root = values.reshape(size, size).copy()
            return True
        if op == SCALE and values.size == 2:
            gamma, alpha = values.tolist()
            if not (gamma > 0 and 0 <= alpha <= 1):
                raise RemoteError("a step size out of range")
            self._rescale(gamma, alpha)
            return True
        return False

    def _rescale(self, gamma: float, alpha: float) -> None:
        """A schedule that the scenario gives stays as it is."""
        settings, (gammas, alphas) = self._settings, self.schedules
        self.schedules = (
            settings.gamma or replace(gammas, scale=gamma),
            settings.alpha or replace(alphas, scale=alpha),
        )

    def state(self) -> State:
        return {"root": self.root, "scales": [schedule.scale for schedule in self.schedules]}

    def restore(self, state: State) -> None:
        self.root = state["root"]
        self._rescale(*state["scales"])


def _step_size(name: str, schedule: Schedule, n: int, most: float) -> float:
    """Return the schedule's value, checked, as it may come from a user's callable."""
    try:
        size = float(schedule.at(n))
    except Exception as error:
        raise UserCodeError(f"{name}({n}) raised {type(error).__name__}: {error}") from error
    if not (0 <= size <= most and math.isfinite(size)):
        allowed = "a finite number of at least 0" if most == math.inf else f"from 0 to {most:g}"
        raise UserCodeError(f"{name}({n}) is {size}, but must be {allowed}")
    return size
