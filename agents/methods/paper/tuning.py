"""The lead's side of steps = "auto": a metric and a first step from totals, then the stages."""

import math
from bisect import bisect_right
from collections.abc import Generator

import numpy as np

from ...arrays import Array, State
from ...settings import Settings
from ..base import Request
from .decrement import squared_decrement
from .metric import metric_root
from .stages import Stages
from .steps import GRAM, METRIC, MOST_METRIC_VARIABLES, OUTLINE, SCALE, SLOPE, Steps

Asking = Generator[Request, Array, None]
# The first γ, in multiples of Σ |f_i| / Σ ‖g_i‖². A subgradient step that is too long diverges.
_FIRST_PROX_STEP, _FIRST_SUBGRADIENT_STEP = 4.0, 0.05


class Tuner:
    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._steps = Steps(settings)
        self._first_alpha = self._steps.defaults[1].scale
        self.stages: Stages | None = None

    def set_up(self, x: Array) -> Asking:
        """Agree on the metric and the first scales, unless that has been done."""
        if self.stages:
            return
        if self._settings.size <= MOST_METRIC_VARIABLES:
            yield from self._choose_metric()
        value, square = (yield Request(SLOPE, 0, x)).tolist()
        by_prox = self._settings.method in ("halpern", "km")
        scale = _FIRST_PROX_STEP if by_prox else _FIRST_SUBGRADIENT_STEP
        if value > 0 and square > 0:
            scale *= value / square
        self.stages = Stages.starting(scale, self._to_z(x))
        yield from self._announce(0)

    def _choose_metric(self) -> Asking:
        totals = yield Request(OUTLINE, 0, np.empty(0))
        mixing, plain = totals[0], totals[1:] > 0
        if mixing and not plain.all():
            root = metric_root((yield Request(GRAM, 0, np.empty(0))), plain)
            yield from self._tell(Request(METRIC, 0, root.ravel()))

    def observe(self, n: int, x: Array, previous_x: Array) -> Asking:
        """Take x_n, and announce the scales of a stage that begins with round n."""
        assert self.stages
        step = self._to_z(x - previous_x)
        if self.stages.observe(n, self._to_z(x), math.sqrt(step.dot(step))):
            yield from self._announce(n)

    def _announce(self, n: int) -> Asking:
        assert self.stages
        scales = self.stages.scales
        yield from self._tell(Request(SCALE, n, np.array([scales[-1], self._alpha_scale(scales)])))

    def _alpha_scale(self, scales: list[float]) -> float:
        if self._settings.method != "halpern" or self._settings.gamma:
            return self._first_alpha
        # The anchor pulls with α / γ, which must not grow as γ is shortened.
        return self._first_alpha * min(scales[-1] / scales[0], 1.0)

    def _tell(self, request: Request) -> Asking:
        self._steps.apply(request.op, request.values)
        yield request

    def _to_z(self, x: Array) -> Array:
        root = self._steps.root
        return x if root is None else (x.reshape(-1, len(root)) @ root.T).ravel()

    def objective_change(
        self, n: int, x: Array, objective: float | None, change: float | None
    ) -> Generator[Request, Array, float | None]:
        """Return the range of F_n over the last stages, since short steps make any change small.

        With a smooth loss the error falls as γ², so five stages overstate it up to 1,000 times. Two
        are enough if the Newton decrement rules out a slope that such short steps hardly follow.
        """
        stages, settings, stop = self.stages, self._settings, self._settings.stop
        assert stages
        spread = None if objective is None else stages.objective_range(objective)
        if objective is None or spread is None or change is None:
            return None
        may_ask = settings.capabilities.newton_decrement and stop.rounds is None
        fits = x.size == settings.size <= MOST_METRIC_VARIABLES
        allowed = stop.objective_change or stop.tolerance * abs(objective)
        is_due = stages.recent_range() <= allowed < spread and stages.examined != stages.began
        if may_ask and fits and is_due:
            stages.examined = stages.began
            decrement = yield from squared_decrement(n, x)
            spread = min(spread, max(stages.recent_range(), decrement))
        return max(spread, change)

    def choices(self, last_round: int) -> dict[str, str | float | list[float]]:
        """Return what the result records: the metric, the stages, and the last schedules."""
        assert self.stages
        count = bisect_right(self.stages.rounds, last_round)
        rounds, scales = self.stages.rounds[:count], self.stages.scales[:count]
        gamma, alpha = self._steps.defaults
        chosen: dict[str, str | float | list[float]] = {
            "metric": "plain" if self._steps.root is None else "data"
        }
        if not self._settings.gamma:
            chosen["gamma"] = [scales[-1], gamma.power]
            chosen |= {"stages": [float(n) for n in rounds], "scales": scales}
        if not self._settings.alpha:
            chosen["alpha"] = [self._alpha_scale(scales), alpha.power]
        return chosen

    def state(self) -> State:
        return {"steps": self._steps.state(), "stages": self.stages and vars(self.stages)}

    def restore(self, state: State) -> None:
        self._steps.restore(state["steps"])
        self.stages = state["stages"] and Stages(**state["stages"])
