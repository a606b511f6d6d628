"""What the paper's four methods share: one step a round, and F_n and D_n as ring sums."""

import math
from abc import ABC, abstractmethod
from collections.abc import Generator
from typing import ClassVar

import numpy as np

from ....protocol.errors import RemoteError
from ...arrays import Array, State
from ...local.part import Part
from ...settings import Settings
from ..base import RELAY, Figures, Journal, Laps, Outcome, Request
from .conditions import step_sizes
from .settling import has_settled

MEASURE = "measure"


def relax(x: Array, target: Array, alpha: float) -> Array:
    """Return α x + (1 − α) target, with one new array."""
    point = x - target
    point *= alpha
    point += target
    return point


class StepWorker(ABC):
    """Answers a step with `step`, and MEASURE with this agent's share of the figures."""

    op: ClassVar[str] = RELAY

    def __init__(self, settings: Settings, part: Part) -> None:
        self.part = part
        self._gamma, self._alpha = step_sizes(settings)
        self._shape = settings.first_point.shape
        self._length = math.prod(self._shape)

    @abstractmethod
    def step(self, x: Array, gamma: float, alpha: float) -> Array: ...

    def answer(self, op: str, round: int, values: Array) -> Array:
        if op == self.op and values.size == self._length:
            x = values.reshape(self._shape)
            return self.step(x, self._gamma.at(round), self._alpha.at(round)).ravel()
        if op == MEASURE and values.size in (self._length, 2 * self._length):
            return self._measure(values.reshape(-1, *self._shape))
        raise RemoteError("a request that the method does not have, or of the wrong length")

    def _measure(self, points: Array) -> Array:
        """Return means over the starts at x_n, then (f_i, is it infinite) for each point."""
        squared_distance, relative = self.part.violation(points[0])
        shares = [_mean(self.part.residual(points[0])), _mean(squared_distance), _mean(relative)]
        for x in points:
            value = _mean(self.part.value(x))
            shares += [0.0, 1.0] if value == math.inf else [value, 0.0]
        return np.array(shares)

    def state(self) -> State:
        return self.part.state()

    def restore(self, state: State) -> None:
        self.part.restore(state)


def _mean(values: Array) -> float:
    return float(values.mean()) if np.ndim(values) else float(values)


class StepLead:
    """Passes x_n round the ring. With an operator, measures it every `measure_every` rounds."""

    def __init__(self, settings: Settings, agents: int, journal: Journal) -> None:
        self.agents = agents
        self._stop = settings.stop
        self._journal = journal
        self._shape = settings.first_point.shape
        self._round = 0
        self._x = self._previous_x = settings.first_point.astype(float).ravel()
        self._first: Figures | None = None
        self._latest: Figures | None = None
        # The first point that meets the rule, kept so that the answer does not depend on when the
        # operator's word arrives.
        self._settled: Figures | None = None
        self._settled_x = self._x

    def request(self, n: int, x: Array) -> Request:
        return Request(RELAY, n, x, True)

    def next_point(self, returned: Array) -> Array:
        return returned

    def run(self) -> Laps:
        stop, journal = self._stop, self._journal
        last_round, watched = stop.last_round, journal.watched
        seconds = stop.seconds if stop.rounds is None else None
        while self._round < last_round and (seconds is None or journal.seconds() < seconds):
            if watched and self._round % stop.measure_every == 0:
                yield from self._measure()
            if self._settled and journal.stop_round == self._settled.round:
                break
            returned = yield self.request(self._round, self._x)
            self._previous_x, self._x = self._x, self.next_point(returned)
            self._round += 1
        if not self._settled:
            last = yield from self._measure()
        if self._settled:
            return self._outcome("settled", self._settled_x, self._settled)
        return self._outcome("limit" if stop.rounds is None else "completed", self._x, last)

    def _measure(self) -> Generator[Request, Array, Figures]:
        n, latest = self._round, self._latest
        if latest and latest.round == n:
            return latest
        before = latest.objective if latest and latest.round == n - 1 else None
        # The rule compares consecutive rounds, so x_{n-1} travels too where it was not measured.
        both = before is None and n > 0 and self._journal.watched and self._stop.rounds is None
        points = np.concatenate([self._x, self._previous_x]) if both else self._x
        totals = (yield Request(MEASURE, n, points)).tolist()
        objective = None if totals[4] else totals[3]
        if both and not totals[6]:
            before = totals[5]
        change = None if before is None or objective is None else abs(before - objective)
        figures = Figures(
            n,
            objective,
            residual=totals[0],
            violation=math.sqrt(max(totals[1], 0.0)),
            relative_violation=totals[2],
            objective_change=change,
        )
        self._first, self._latest = self._first or figures, figures
        self._journal.record(figures)
        watched = self._journal.watched
        if watched and not self._settled and has_settled(figures, self._first, self._stop):
            self._settled, self._settled_x = figures, self._x
        return figures

    def _outcome(self, status: str, x: Array, figures: Figures) -> Outcome:
        point = x.reshape(self._shape)
        return Outcome(status, point, figures.round, figures.objective, figures.violation)

    def state(self) -> State:
        return {
            "round": self._round,
            "points": [self._x, self._previous_x, self._settled_x],
            "figures": [self._first, self._latest, self._settled],
        }

    def restore(self, state: State) -> None:
        self._round = state["round"]
        self._x, self._previous_x, self._settled_x = state["points"]
        self._first, self._latest, self._settled = (
            Figures(*row) if row else None for row in state["figures"]
        )
        # A resumed run may have a stricter rule than the one that kept this point.
        if (
            self._settled
            and self._first
            and not has_settled(self._settled, self._first, self._stop)
        ):
            self._settled = None
