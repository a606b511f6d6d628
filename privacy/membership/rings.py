"""A ring in memory, which is run many times over."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...agents.arrays import Array
from ...agents.errors import UserCodeError
from ...agents.local.part import Part
from ...agents.methods.base import RELAY, Request
from ...agents.methods.catalog import make_lead, make_worker
from ...agents.runtime.history import History
from ...agents.settings import Settings
from ...protocol.errors import LocalError, RemoteError
from ...protocol.storage import pack_tree, unpack_tree


class RepeatedRing:
    """The workers of a method without noise, which go back to their first state for each run."""

    def __init__(self, settings: Settings, parts: Sequence[Part]) -> None:
        self._workers = [make_worker(settings, part) for part in parts]
        self._first_states = [pack_tree(worker.state()) for worker in self._workers]

    def run(self, lead_settings: Settings) -> Iterator[Array]:
        """Yield what comes back to the first agent in each lap of a new run."""
        for worker, state in zip(self._workers, self._first_states, strict=True):
            worker.restore(unpack_tree(state))
        laps = make_lead(lead_settings, len(self._workers), History(False)).run()
        try:
            request = next(laps)
            while True:
                returned = self._lap(request)
                yield returned
                request = laps.send(returned.copy())
        except (StopIteration, LocalError, RemoteError, UserCodeError):
            # A start that a cheater has chosen may well break the run.
            return

    def _lap(self, request: Request) -> Array:
        op, round, values = request.op, request.round, request.values
        if op != RELAY:
            return np.asarray(np.sum([w.answer(op, round, values) for w in self._workers], axis=0))
        for worker in self._workers:
            values = worker.answer(op, round, values)
        return values
