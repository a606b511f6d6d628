"""An agent's side of the paper's methods: one step a round, and its share of F_n and D_n."""

import math
from abc import ABC, abstractmethod

import numpy as np

from ....protocol.errors import LocalError, RemoteError
from ....protocol.fixedpoint import LARGEST
from ...arrays import Array, State
from ...errors import InputError
from ...local.part import Part
from ...settings import Settings
from ...terms.vectors import dot
from ..base import RELAY
from . import decrement, metric
from .conditions import chooses_steps
from .steps import DERIVATIVES, GRAM, METRIC, MOST_METRIC_VARIABLES, OUTLINE, SLOPE, Steps

AVERAGE, MEASURE = "average", "measure"


def relax(x: Array, target: Array, alpha: float) -> Array:
    """Return α x + (1 − α) target, with one new array."""
    point = x - target
    point *= alpha
    point += target
    return point


class RoundWorker(ABC):
    """Answers its op with `advance`, and MEASURE with this agent's share of the figures."""

    op = RELAY

    def __init__(self, settings: Settings, part: Part) -> None:
        self.part = self._given_part = part
        self.steps = Steps(settings)
        self._shape = settings.first_point.shape
        self._length = math.prod(self._shape)

    @abstractmethod
    def advance(self, x: Array, n: int) -> Array:
        """Return what this agent makes of x in round n."""

    def answer(self, op: str, round: int, values: Array) -> Array:
        if op == self.op and values.size == self._length:
            return self.advance(values.reshape(self._shape), round).ravel()
        if op == MEASURE and values.size in (self._length, 2 * self._length):
            return self._measure(values.reshape(-1, *self._shape))
        return self._answer_other(op, values)

    def _answer_other(self, op: str, values: Array) -> Array:
        raise RemoteError("a request that the method does not have, or of the wrong length")

    def _measure(self, points: Array) -> Array:
        """Return means over the starts at x_n, then (f_i, is it infinite) for each point."""
        part = self._given_part
        squared_distance, relative = part.violation(points[0])
        shares = [_mean(self._residual(points[0])), _mean(squared_distance), _mean(relative)]
        for x in points:
            value = _mean(part.value(x))
            shares += [0.0, 1.0] if value == math.inf else [value, 0.0]
        return np.array(shares)

    def _residual(self, x: Array) -> Array:
        return self.part.residual(x)

    def state(self) -> State:
        return self.part.state()

    def restore(self, state: State) -> None:
        self.part.restore(state)


class StepWorker(RoundWorker):
    """One of the paper's methods. `part` and `step` are in the coordinates of the run's metric."""

    def __init__(self, settings: Settings, part: Part) -> None:
        super().__init__(settings, part)
        self._chooses = chooses_steps(settings)
        self._tells_derivatives = self._chooses and settings.capabilities.newton_decrement
        self._coordinates: metric.Coordinates | None = None

    @abstractmethod
    def step(self, x: Array, gamma: float, alpha: float) -> Array: ...

    def advance(self, x: Array, n: int) -> Array:
        gamma, alpha, coordinates = self.steps.gamma(n), self.steps.alpha(n), self._coordinates
        if coordinates is None:
            return self.step(x, gamma, alpha)
        return coordinates.to_x(self.step(coordinates.to_z(x), gamma, alpha))

    def _answer_other(self, op: str, values: Array) -> Array:
        if self.steps.apply(op, values):
            if op == METRIC:
                self._adopt_metric()
            return np.empty(0)
        if self._chooses and op == SLOPE and values.size == self._length:
            return self._slope(self._to_z(values.reshape(self._shape)))
        if (
            op == DERIVATIVES
            and self._tells_derivatives
            and self.part.size <= MOST_METRIC_VARIABLES
        ):
            is_smooth = decrement.is_smooth(self.part)
            if not values.size:
                return np.array([float(not is_smooth)])
            if is_smooth and values.size == self.part.size:
                return decrement.derivatives(self.part, self._to_z(values))
        if self._chooses and not values.size and self.part.size <= MOST_METRIC_VARIABLES:
            if op == OUTLINE:
                return metric.outline(self._given_part)
            if op == GRAM:
                return metric.gram_triangle(self._given_part)
        return super()._answer_other(op, values)

    def _adopt_metric(self) -> None:
        root, given = self.steps.root, self._given_part
        self._coordinates = None if root is None else metric.Coordinates(given, root)
        self.part = self._coordinates.part if self._coordinates else given

    def _to_z(self, x: Array) -> Array:
        return self._coordinates.to_z(x) if self._coordinates else x

    def _slope(self, z: Array) -> Array:
        """Return |f_i| and ‖g_i‖², or zeros where f_i has no value or no subgradient to give."""
        try:
            slope = self.part.subgradient(z)
        except (InputError, LocalError):
            return np.zeros(2)
        sizes = np.array([_mean(np.abs(self.part.value(z))), _mean(dot(slope, slope))])
        return sizes if (sizes < LARGEST).all() else np.zeros(2)

    def _residual(self, x: Array) -> Array:
        return self.part.residual(self._to_z(x))

    def state(self) -> State:
        return super().state() | ({"steps": self.steps.state()} if self._chooses else {})

    def restore(self, state: State) -> None:
        if self._chooses:
            self.steps.restore(state["steps"])
            self._adopt_metric()
        super().restore(state)


def _mean(values: Array) -> float:
    return float(values.mean()) if np.ndim(values) else float(values)
