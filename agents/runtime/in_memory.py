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

_VALUES_A_PASS = 2**16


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
            carried(figures.round, history.laps, history.payload_bytes)

    history = History(operator, watch)
    workers = []
    for position, (index, part) in enumerate(ring_order(list(enumerate(parts)), settings)):
        attending(index)
        try:
            workers.append((index, seated_worker(settings, part, position, len(parts), None)))
        except (InputError, LocalError, UserCodeError) as error:
            raise AgentError(index) from error
    laps = make_lead(settings, len(parts), history).run()
    try:
        with np.errstate(all="ignore"):
            outcome = _run(laps, workers, history)
            for index, worker in workers:
                attending(index)
                if (own := _conclude(index, worker, outcome.status)) and concluded:
                    concluded(index, own)
        if carried:
            carried(outcome.rounds, history.laps, history.payload_bytes)
        return outcome, history.up_to(outcome.rounds)
    except LocalError as error:
        raise AgentError(workers[0][0]) from error
    except AgentError as error:
        error.history = history.rows[:]
        raise


def _run(laps: Laps, workers: list[tuple[int, Worker]], history: History) -> Outcome:
    try:
        request = next(laps)
        while True:
            returned = _lap(workers, request)
            history.laps += 1
            history.payload_bytes += request.values.nbytes
            if request.op != RELAY:
                history.payload_bytes += (returned.size + 1) * fixedpoint.BYTES_PER_VALUE
            request = laps.send(returned)
    except StopIteration as end:
        outcome: Outcome = end.value
        return outcome


def _conclude(index: int, worker: Worker, status: str) -> OwnResult | None:
    try:
        return worker.conclude(status) if isinstance(worker, Concluding) else None
    except (InputError, LocalError, UserCodeError) as error:
        raise AgentError(index) from error


def _lap(workers: list[tuple[int, Worker]], request: Request) -> Array:
    op, round, values = request.op, request.round, request.values
    require_finite(values)
    answers = []
    for index, worker in workers:
        try:
            values = values.view()
            values.flags.writeable = False
            answer = worker.answer(op, round, values)
            if op == RELAY:
                values = require_finite(answer)
            else:
                fixedpoint.require_in_range(answer)
                answers.append(answer)
        except (InputError, LocalError, UserCodeError) as error:
            raise AgentError(index) from error
    return values if op == RELAY else exact_sum(answers)


def exact_sum(answers: Sequence[Array]) -> Array:
    """Return the very floats that a masked ring sum of the answers gives."""
    total = np.empty(answers[0].size)
    width = max(1, _VALUES_A_PASS // len(answers))
    for start in range(0, total.size, width):
        piece = slice(start, start + width)
        digits = fixedpoint.encode(np.concatenate([answer[piece] for answer in answers]))
        digits = digits.reshape(fixedpoint.LIMBS, len(answers), -1)
        total[piece] = fixedpoint.decode(digits.sum(axis=1))
    return total
