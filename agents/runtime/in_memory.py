"""Runs a method in one process, with the same arithmetic as the ring and no sockets."""

from collections.abc import Callable, Sequence

import numpy as np

from ...protocol import fixedpoint
from ...protocol.codec import require_finite
from ...protocol.errors import LocalError
from ..arrays import Array
from ..errors import InputError, UserCodeError
from ..local.part import Part
from ..methods.base import RELAY, Concluding, Figures, Laps, Outcome, OwnResult, Request, Worker
from ..methods.catalog import make_lead
from ..methods.paper.settling import has_settled
from ..settings import Settings
from .history import History
from .order import ring_order
from .seating import seated_worker
from .traffic import Meter

# In ring order, each with the index of its part.
_Workers = list[tuple[int, Worker]]
_AGENT_ERRORS = (InputError, LocalError, UserCodeError)


class AgentError(Exception):
    """The part at `index` of the list failed, for the reason in __cause__."""

    def __init__(self, index: int) -> None:
        super().__init__(f"agent {index + 1} failed")
        self.index = index
        self.history: list[Figures] = []


def run_in_memory(
    settings: Settings,
    parts: Sequence[Part],
    *,
    operator: bool = True,
    listener: Callable[[Figures], None] | None = None,
    concluded: Callable[[int, OwnResult], None] | None = None,
    carried: Callable[[int, int, int], None] | None = None,
    attending: Callable[[int], None] = lambda index: None,
) -> tuple[Outcome, list[Figures]]:
    """Return the outcome and the history. Raises AgentError where a ring would end `failed`.

    `concluded` gets the index in `parts` and the own result of each agent that has one.
    `carried` gets the round, and the laps and bytes that one link of a ring would have carried, at
    each row of the history and at the end. `attending` gets the index of an agent that is about
    to set up or to conclude.
    """

    def watch(figures: Figures) -> None:
        if history.stop_round is None and has_settled(figures, history.rows[0], settings.stop):
            history.stop_round = figures.round
        if listener:
            listener(figures)
        if carried:
            carried(figures.round, meter.laps, meter.payload_bytes)

    history, meter = History(operator, watch), Meter(settings.capabilities, len(parts))
    workers = []
    for position, (index, part) in enumerate(ring_order(list(enumerate(parts)), settings)):
        attending(index)
        try:
            workers.append((index, seated_worker(settings, part, position, len(parts), None)))
        except _AGENT_ERRORS as error:
            raise AgentError(index) from error
    laps = make_lead(settings, len(parts), history).run()
    try:
        with np.errstate(all="ignore"):
            outcome = _run(laps, workers, settings.capabilities.narrow_sums, meter)
            for index, worker in workers:
                attending(index)
                if (own := _conclude(index, worker, outcome.status)) and concluded:
                    concluded(index, own)
        if carried:
            carried(outcome.rounds, meter.laps, meter.payload_bytes)
        return outcome, history.up_to(outcome.rounds)
    except LocalError as error:
        raise AgentError(workers[0][0]) from error
    except AgentError as error:
        error.history = history.rows[:]
        raise


def _run(laps: Laps, workers: _Workers, narrow_sums: bool, meter: Meter) -> Outcome:
    try:
        request = next(laps)
        while True:
            if request.op == RELAY:
                returned = _relay(workers, request, meter)
            else:
                returned = _sum(workers, request, request.narrow if narrow_sums else 0, meter)
            request = laps.send(returned)
    except StopIteration as end:
        outcome: Outcome = end.value
        return outcome


def _conclude(index: int, worker: Worker, status: str) -> OwnResult | None:
    try:
        return worker.conclude(status) if isinstance(worker, Concluding) else None
    except _AGENT_ERRORS as error:
        raise AgentError(index) from error


def _relay(workers: _Workers, request: Request, meter: Meter) -> Array:
    values = require_finite(request.values)
    for index, worker in workers:
        try:
            values = require_finite(worker.answer(RELAY, request.round, _read_only(values)))
        except _AGENT_ERRORS as error:
            raise AgentError(index) from error
    meter.count_relay(8 * values.size)
    return values


def _sum(workers: _Workers, request: Request, narrow: int, meter: Meter) -> Array:
    values, answers = _read_only(require_finite(request.values)), []
    for index, worker in workers:
        try:
            answers.append(worker.answer(request.op, request.round, values))
        except _AGENT_ERRORS as error:
            raise AgentError(index) from error
    meter.count_sum(8 * values.size, answers[0].size, narrow)
    try:
        if (totals := fixedpoint.exact_sum(answers, narrow)) is not None:
            return totals
        meter.count_sum(0, answers[0].size, 0)
        return exact_sum(answers)
    except LocalError:
        for (index, _), answer in zip(workers, answers, strict=True):
            try:
                fixedpoint.require_in_range(answer)
            except LocalError as error:
                raise AgentError(index) from error
        raise


def _read_only(values: Array) -> Array:
    view = values.view()
    view.flags.writeable = False
    return view


def exact_sum(answers: Sequence[Array], narrow: int = 0) -> Array:
    """Return the very floats that a masked ring sum of the answers gives."""
    totals = fixedpoint.exact_sum(answers, narrow)
    return exact_sum(answers) if totals is None else totals
