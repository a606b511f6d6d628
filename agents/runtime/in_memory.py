"""Runs a method in one process, with the same arithmetic as the ring and no sockets."""

from collections.abc import Callable, Sequence

import numpy as np

from ...protocol import fixedpoint
from ...protocol.codec import require_finite
from ...protocol.errors import LocalError
from ..arrays import Array
from ..errors import InputError, UserCodeError
from ..local.part import Part
from ..methods.base import RELAY, Figures, Outcome, Request, Worker
from ..methods.catalog import make_lead, make_worker
from ..methods.paper.settling import has_settled
from ..settings import Settings
from .history import History
from .order import ring_order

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
) -> tuple[Outcome, list[Figures]]:
    """Return the outcome and the history. Raises AgentError where a ring would end `failed`."""

    def watch(figures: Figures) -> None:
        if history.stop_round is None and has_settled(figures, history.rows[0], settings.stop):
            history.stop_round = figures.round
        if listener:
            listener(figures)

    history = History(operator, watch)
    workers = []
    for index, part in ring_order(list(enumerate(parts)), settings):
        try:
            workers.append((index, make_worker(settings, part)))
        except (InputError, LocalError, UserCodeError) as error:
            raise AgentError(index) from error
    laps = make_lead(settings, len(parts), history).run()
    try:
        with np.errstate(all="ignore"):
            request = next(laps)
            while True:
                request = laps.send(_lap(workers, request))
    except StopIteration as end:
        return end.value, history.up_to(end.value.rounds)
    except LocalError as error:
        raise AgentError(workers[0][0]) from error
    except AgentError as error:
        error.history = history.rows[:]
        raise


def _lap(workers: list[tuple[int, Worker]], request: Request) -> Array:
    op, round, values, _ = request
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
