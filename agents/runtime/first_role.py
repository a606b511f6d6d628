"""The first agent's role: it runs the method's lead, starts every lap and gets every total."""

import time
from collections import deque
from collections.abc import Callable

import numpy as np

from ...protocol.codec import pack_floats, unpack_floats
from ...protocol.errors import LocalError, RemoteError
from ...protocol.messages import MORE, MOST_LAPS_IN_FLIGHT, Ask, Lap
from ...protocol.sums import MaskedSums
from ..arrays import Array, State
from ..methods.base import RELAY, Concluding, Laps, Lead, Outcome, Worker
from ..methods.catalog import make_lead
from ..settings import Settings
from .checkpoints import Checkpoints
from .history import History, pack_rows
from .roles import CONCLUDE, WIDER, AgentRole
from .summary import STATUSES, pack_summary, summarize
from .traffic import Meter


class FirstAgentRole(AgentRole):
    def __init__(
        self,
        settings: Settings,
        worker: Worker,
        store: Checkpoints,
        make_sums: Callable[[bytes], MaskedSums],
        rules: str,
        *,
        agents: int,
        watched: bool,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        super().__init__(settings, worker, store, make_sums, rules)
        self._agents, self._clock = agents, clock
        self._capabilities = settings.capabilities
        self.history = History(watched)
        self.round = 0

    def make_lead(self) -> Lead:
        return make_lead(self.settings, self._agents, self.history)

    def _restore(self, state: State | None) -> None:
        super()._restore(state)
        self.meter = Meter(self._capabilities, self._agents)
        self.history = History(self.history.watched, lambda row: self.meter.mark(row.round))
        self._lead = self.make_lead()
        if state:
            self._lead.restore(state["lead"])
            self.history.restore(state["history"])
            self.meter.restore(state)
        self._laps: Laps = self._lead.run()
        self._number = 0
        # The laps on their way round, and the totals of the pieces that are back.
        self._in_flight: deque[Lap] = deque()
        self._totals: list[Array | None] = []
        self._outcome: Outcome | None = None
        self._saved_at = self._clock()

    def _state(self) -> State:
        parts = {"lead": self._lead.state(), "history": self.history.state()}
        return super()._state() | parts | self.meter.state()

    def turn(self, lap: Lap | None) -> Lap | bytes | None:
        if self._outcome:
            return self._summarize(self._outcome)
        if lap is None:
            return self._advance(None)
        if not self._in_flight:
            raise RemoteError("a lap that nobody began")
        sent = self._in_flight.popleft()
        if len(lap.values) != len(sent.values):
            raise RemoteError("values of the wrong length")
        if sent.save:
            self._saved_at = self._clock()
        if sent.op == RELAY:
            self.meter.count_relay(len(lap.values))
            return self._advance(unpack_floats(lap.values))
        self._totals.append(self._sums.total(lap.partial))
        if self._in_flight or self._shared < self._held.size:
            return self.next_piece()
        self.meter.count_sum(len(self._request.values), self._held.size, self._request.narrow)
        totals = [piece for piece in self._totals if piece is not None]
        overflowed, self._totals = len(totals) < len(self._totals), []
        if overflowed:
            return self._open(WIDER)
        return self._advance(totals[0] if len(totals) == 1 else np.concatenate(totals))

    def next_piece(self) -> Lap | None:
        most = MOST_LAPS_IN_FLIGHT if self._capabilities.pipelined_sums else 1
        if self._shared >= self._held.size or len(self._in_flight) >= most:
            return None
        return self._open(MORE, narrow=max(self._request.narrow - self._shared, 0))

    def _advance(self, returned: Array | None) -> Lap | bytes:
        """Give the lead what has come back, and begin its next request."""
        try:
            request = next(self._laps) if returned is None else self._laps.send(returned)
        except StopIteration as end:
            if not (self._capabilities.concluding_lap and isinstance(self._worker, Concluding)):
                return self._summarize(end.value)
            self._outcome = end.value
            return self._open(CONCLUDE, pack_floats(np.array([STATUSES.index(end.value.status)])))
        self.round, wait = request.round, self.settings.recovery.checkpoint_seconds
        save = request.resumable and self._clock() - self._saved_at >= wait
        may_narrow = self._capabilities.narrow_sums and request.op != RELAY
        narrow = int(request.narrow) if may_narrow else 0
        return self._open(request.op, pack_floats(request.values), save, narrow)

    def _open(self, op: str, values: bytes = b"", save: bool = False, narrow: int = 0) -> Lap:
        self._number += 1
        lap = Lap(self.epoch, self._number, op, self.round, values, b"", save, narrow)
        if op != MORE:
            self._request = lap
        # Pieces that follow each other closely keep all agents at work without an ask.
        if op not in (RELAY, CONCLUDE) and (op != MORE or not self._capabilities.pipelined_sums):
            self.prepare(Ask(self.epoch, self._number, op, self.round, values, save, narrow))
        self._in_flight.append(lap)
        try:
            return self._answer(lap, None)
        except RemoteError as error:
            raise LocalError(f"it made {error}") from error

    def _summarize(self, outcome: Outcome) -> bytes:
        note, meter = self.store.note, self.meter
        note.history = pack_rows(self.history.up_to(outcome.rounds))
        note.traffic = meter.packed_marks(outcome.rounds)
        traffic, seconds = (meter.laps, meter.payload_bytes), self.history.seconds()
        recoveries, protocol = tuple(note.recoveries), self.settings.protocol
        return pack_summary(summarize(outcome, seconds, traffic, recoveries, protocol))
