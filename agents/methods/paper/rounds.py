"""The lead's side of the paper's methods: the rounds, the figures and the end."""

import math
from collections.abc import Generator

import numpy as np

from ...arrays import Array, State
from ...settings import Settings
from ..base import RELAY, Details, Figures, Journal, Laps, Outcome, Request, Unmet
from .conditions import PAPER_METHODS, chooses_steps
from .settling import has_settled, unmet_for_settled
from .stepping import AVERAGE, MEASURE
from .tuning import Tuner

_TRY_AUTO = (
    'The step sizes may not fit the data; steps = "auto" under [method], or --steps auto, '
    "chooses them."
)
_TRY_MORE = "Try more rounds, or a larger tolerance."


class StepLead:
    """Passes x_n round the ring. With an operator, measures it every `measure_every` rounds."""

    def __init__(self, settings: Settings, agents: int, journal: Journal) -> None:
        self.agents = agents
        self._settings, self._stop = settings, settings.stop
        self._tuner = Tuner(settings) if chooses_steps(settings) else None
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
        if self._tuner:
            yield from self._tuner.set_up(self._x)
        while self._round < last_round and (seconds is None or journal.seconds() < seconds):
            if watched and self._round % stop.measure_every == 0:
                yield from self._measure()
            if self._settled and journal.stop_round == self._settled.round:
                break
            returned = yield self.request(self._round, self._x)
            self._previous_x, self._x = self._x, self.next_point(returned)
            self._round += 1
            if self._tuner:
                yield from self._tuner.observe(self._round, self._x, self._previous_x)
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
        if self._tuner:
            change = yield from self._tuner.objective_change(n, self._x, objective, change)
        figures = Figures(
            n,
            objective,
            residual=totals[0],
            violation=math.sqrt(max(totals[1], 0.0)),
            relative_violation=totals[2],
            objective_change=change,
        )
        self._first, self._latest = self._first or figures, figures
        self._journal.record(figures, self._unmet(figures))
        watched = self._journal.watched
        if watched and not self._settled and has_settled(figures, self._first, self._stop):
            self._settled, self._settled_x = figures, self._x
        return figures

    def _unmet(self, figures: Figures) -> tuple[Unmet, ...]:
        stop = self._stop
        return () if stop.rounds else unmet_for_settled(figures, self._first or figures, stop)

    def _outcome(self, status: str, x: Array, figures: Figures) -> Outcome:
        point = x.reshape(self._shape)
        could_choose = not self._tuner and self._settings.method in PAPER_METHODS
        details = Details(
            explanation=(_TRY_AUTO if could_choose else _TRY_MORE) if status == "limit" else "",
            unmet=self._unmet(figures),
            steps=self._tuner.choices(figures.round) if self._tuner else None,
        )
        return Outcome(status, point, figures.round, figures.objective, figures.violation, details)

    def state(self) -> State:
        tuning = {"tuning": self._tuner.state()} if self._tuner else {}
        return tuning | {
            "round": self._round,
            "points": [self._x, self._previous_x, self._settled_x],
            "figures": [self._first, self._latest, self._settled],
        }

    def restore(self, state: State) -> None:
        if self._tuner:
            self._tuner.restore(state["tuning"])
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


class AveragingLead(StepLead):
    """Gives every agent the same x_n, and takes the mean of their answers."""

    def request(self, n: int, x: Array) -> Request:
        return Request(AVERAGE, n, x, True)

    def next_point(self, returned: Array) -> Array:
        return returned / self.agents
