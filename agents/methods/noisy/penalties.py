"""Minimizes the penalties plus a quadratic model of the losses, over the constraints.

The model is made of noisy totals, and the splitting that solves it is given no table. So this
spends no privacy, however many laps it takes and whatever they ask.
"""

from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ....protocol.errors import RemoteError
from ...arrays import Array
from ...local.part import Part
from ...settings import Settings
from ...terms.functions import SumSquares
from ...terms.term import Affine, Term
from ..base import Figures, Outcome, Request, Unmet, Worker
from ..consensus.splitting import lead, worker
from . import ops


def _settings_of_model(settings: Settings) -> Settings:
    return replace(settings, method="consensus", privacy=None, start=None)


class Penalties:
    """One agent's side. The first agent holds the model beside its own terms."""

    def __init__(self, settings: Settings, rest: Part, *, first: bool) -> None:
        self._settings = _settings_of_model(settings)
        self._rest, self._first = rest, first
        self._splitting: Worker | None = None

    def forget(self) -> None:
        self._splitting = None

    def answer(self, op: str, round: int, values: Array) -> Array:
        if op == ops.MODEL:
            self._splitting = worker.Worker(self._settings, self._with_model(values))
            return np.zeros(1)
        if self._splitting is None:
            raise RemoteError("a request on a model that it has not sent")
        return self._splitting.answer(op.removeprefix(ops.ON_MODEL), round, values)

    def _with_model(self, values: Array) -> Part:
        rest, size = self._rest, self._rest.size
        if values.size % size or not 2 * size <= values.size <= size * size + size:
            raise RemoteError("a model of the wrong length")
        if not self._first:
            return rest
        root, centre = values[size:].reshape(-1, size), values[:size]
        model = Term(SumSquares(len(root)), Affine(size, matrix=root, offset=root @ centre))
        return Part(size, (*rest.objective, model), rest.constraints, None, rest.bound)


class _NoJournal:
    """The model's figures are not the problem's, and a clock would make a replay differ."""

    watched = False
    stop_round: int | None = None

    def record(self, figures: Figures, unmet: tuple[Unmet, ...] = ()) -> None:
        pass

    def seconds(self) -> float:
        return 0.0


def minimize_model(
    settings: Settings, agents: int, round: int, root: Array, centre: Array
) -> Generator[Request, Array, Outcome]:
    """Minimize ½ ‖root · (x − centre)‖² + the agents' penalties, over their constraints."""
    yield Request(ops.MODEL, round, np.concatenate((centre, root.ravel())))
    laps = lead.Lead(_settings_of_model(settings), agents, _NoJournal()).run()
    try:
        request = next(laps)
        while True:
            request = laps.send((yield Request(ops.ON_MODEL + request.op, round, request.values)))
    except StopIteration as end:
        outcome: Outcome = end.value
        return outcome
