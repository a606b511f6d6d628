"""Turns laps into a method's requests and back: the protocol's Role, without sockets."""

import struct
import time
from collections.abc import Callable
from hashlib import sha256
from typing import get_args

import msgspec
import numpy as np

from ...protocol.codec import pack_floats, unpack_floats
from ...protocol.errors import LocalError, RemoteError
from ...protocol.fixedpoint import Digits
from ...protocol.messages import ID_BYTES, NOBODY, Ask, Lap
from ...protocol.storage import pack_tree, unpack_tree
from ...protocol.sums import MOST_VALUES_A_LAP, MaskedSums
from ..arrays import Array, State
from ..methods.base import RELAY, Concluding, Laps, Lead, Outcome, OwnResult, Worker
from ..methods.catalog import make_lead
from ..settings import Settings
from .checkpoints import Checkpoints
from .history import History, pack_rows, pack_traffic, unpack_traffic
from .summary import Status, pack_struct, pack_summary, summarize, unpack_summary

# Asks for the next piece of a sum that is too long for one lap.
MORE = "more"
# Protocol 2's last lap. Its one value is the place of the status in _STATUSES.
CONCLUDE = "conclude"
_STATUSES: tuple[str, ...] = get_args(Status)
_TOLD = struct.Struct("<QQ?Q")


class AgentRole:
    """Answers each lap with this agent's worker. `rules` is a digest of the stopping rules."""

    def __init__(
        self,
        settings: Settings,
        worker: Worker,
        store: Checkpoints,
        make_sums: Callable[[bytes], MaskedSums],
        rules: str,
    ) -> None:
        self.settings, self.store = settings, store
        self._worker, self._make_sums, self._rules = worker, make_sums, rules
        self._first_state = pack_tree(worker.state())
        self._unsent = np.empty(0)
        self._prepared: tuple[Ask, Digits | RemoteError] | None = None
        self.ask_ahead: Callable[[Ask], None] = lambda ask: None
        self.epoch = store.note.epoch
        self._has_begun = False
        # Under other stopping rules a finished run goes on from its last checkpoint.
        self.result = store.note.result if store.note.rules == rules else None

    def checkpoints(self) -> list[bytes]:
        return self.store.ids(self.settings.stop.last_round)

    def begin(self, epoch: bytes, salt: bytes, checkpoint: bytes | None) -> None:
        if checkpoint is not None and checkpoint not in self.checkpoints():
            raise RemoteError("a start from a checkpoint that was not offered")
        round, state = self.store.resume(checkpoint)
        note = self.store.note
        if note.epoch != NOBODY:
            note.recoveries = [*note.recoveries[-99:], round]
        self.epoch = note.epoch = epoch
        note.result, note.passed_on, note.own = None, False, None
        self._has_begun = True
        self.store.write_note()
        self._salt, self._sums, self._unsent = salt, self._make_sums(salt), np.empty(0)
        self._prepared = None
        self._restore(state)

    def _restore(self, state: State | None) -> None:
        self._worker.restore(state["worker"] if state else unpack_tree(self._first_state))

    def _state(self) -> State:
        return {"worker": self._worker.state()}

    def prepare(self, ask: Ask) -> None:
        if self._prepared is None and ask.op != RELAY:
            self.ask_ahead(ask)
            try:
                self._prepared = ask, self._share(ask)
            except RemoteError as error:
                # Raised when the lap comes, so that no agent is blamed for an ask it passed on.
                self._prepared = ask, error

    def turn(self, lap: Lap | None) -> Lap | bytes:
        assert lap is not None
        return self._answer(lap, lap.partial)

    def _answer(self, lap: Lap, partial: bytes | None) -> Lap:
        number, op, round, save = lap.number, lap.op, lap.round, lap.save
        if self._prepared:
            (ask, share), self._prepared = self._prepared, None
            if isinstance(share, RemoteError):
                raise share
            if (ask.op, ask.round, ask.values, ask.save) != (op, round, lap.values, save):
                raise RemoteError("a lap that differs from its ask")
        elif op == RELAY:
            answer = pack_floats(self._worker.answer(op, round, self._take(lap)))
            return Lap(self.epoch, number, op, round, answer, b"", save)
        elif op == CONCLUDE and self.settings.protocol > 1:
            self._keep_own_result(_status_in(lap))
            self.store.write_note()
            return lap
        else:
            share = self._share(lap)
        return Lap(self.epoch, number, op, round, lap.values, self._sums.add(partial, share), save)

    def _take(self, request: Ask | Lap) -> Array:
        """Return the request's values, after the checkpoint that it may call for."""
        values = unpack_floats(request.values)
        if request.save:
            checkpoint = sha256(self._salt + request.number.to_bytes(8, "little")).digest()
            self.store.save(checkpoint[:ID_BYTES], request.round, self._state())
        return values

    def _share(self, request: Ask | Lap) -> Digits:
        values, op, round = self._take(request), request.op, request.round
        if op != MORE:
            self._unsent = self._worker.answer(op, round, values)
        elif not self._unsent.size:
            raise RemoteError("a request for more of a sum that is complete")
        piece, self._unsent = self._unsent[:MOST_VALUES_A_LAP], self._unsent[MOST_VALUES_A_LAP:]
        head = _TOLD.pack(request.number, round, request.save, len(request.values))
        return self._sums.share(piece, head + request.values + op.encode())

    def _keep_own_result(self, status: str) -> None:
        own = self._worker.conclude(status) if isinstance(self._worker, Concluding) else None
        self.store.note.own = own and pack_struct(own)

    def own_result(self) -> OwnResult | None:
        packed = self.store.note.own
        return msgspec.msgpack.decode(packed, type=OwnResult) if packed else None

    def finish(self, result: bytes) -> None:
        summary = unpack_summary(result, self.settings)
        # An agent that was started again after the last lap has lost the state to conclude from,
        # which is why protocol 2 concludes in a lap.
        if self.settings.protocol == 1 and self._has_begun:
            self._keep_own_result(summary.status)
        note = self.store.note
        note.result, note.rules = result, self._rules
        self.store.write_note()
        self.result = result


def _status_in(lap: Lap) -> str:
    places = unpack_floats(lap.values).tolist()
    if len(places) != 1 or places[0] not in range(len(_STATUSES)):
        raise RemoteError("a status that does not exist")
    return _STATUSES[int(places[0])]


class FirstAgentRole(AgentRole):
    """Also runs the method's lead, which starts every lap and gets every total."""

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
        self.history = History(watched)
        self.round = 0

    def make_lead(self) -> Lead:
        return make_lead(self.settings, self._agents, self.history)

    def _restore(self, state: State | None) -> None:
        super()._restore(state)
        self.history = History(self.history.watched)
        self._lead = self.make_lead()
        if state:
            self._lead.restore(state["lead"])
            self.history.restore(state["history"])
            self.history.laps, self.history.payload_bytes = state["traffic"]
        self._laps: Laps = self._lead.run()
        self._pieces: list[Array] = []
        self._outcome: Outcome | None = None
        self._saved_at = self._clock()

    def _state(self) -> State:
        return super()._state() | {
            "lead": self._lead.state(),
            "history": self.history.state(),
            "traffic": [self.history.laps, self.history.payload_bytes],
        }

    def turn(self, lap: Lap | None) -> Lap | bytes:
        if self._outcome:
            return self._summarize(self._outcome)
        number = 1 if lap is None else lap.number + 1
        try:
            if lap is None:
                request = next(self._laps)
            elif (returned := self._collect(lap)) is None:
                return self._open(Lap(self.epoch, number, MORE, self.round, b"", b"", False))
            else:
                request = self._laps.send(returned)
        except StopIteration as end:
            if self.settings.protocol == 1 or not isinstance(self._worker, Concluding):
                return self._summarize(end.value)
            self._outcome = outcome = end.value
            status = pack_floats(np.array([_STATUSES.index(outcome.status)], float))
            return self._answer(
                Lap(self.epoch, number, CONCLUDE, self.round, status, b"", False), None
            )
        op, self.round, values = request.op, request.round, request.values
        wait = self.settings.recovery.checkpoint_seconds
        save = request.resumable and self._clock() - self._saved_at >= wait
        return self._open(Lap(self.epoch, number, op, self.round, pack_floats(values), b"", save))

    def _open(self, lap: Lap) -> Lap:
        if lap.op != RELAY:
            self.prepare(Ask(lap.epoch, lap.number, lap.op, lap.round, lap.values, lap.save))
        try:
            self._sent = self._answer(lap, None)
        except RemoteError as error:
            raise LocalError(f"it made {error}") from error
        return self._sent

    def _collect(self, lap: Lap) -> Array | None:
        """Return the iterate or the totals, or None while pieces of a sum are to come."""
        sent = self._sent
        if len(lap.values) != len(sent.values):
            raise RemoteError("values of the wrong length")
        self.history.laps += 1
        self.history.payload_bytes += len(lap.values) + len(lap.partial)
        if sent.save:
            self._saved_at = self._clock()
        if sent.op == RELAY:
            return unpack_floats(lap.values)
        self._pieces.append(self._sums.total(lap.partial))
        if self._unsent.size:
            return None
        pieces, self._pieces = self._pieces, []
        return pieces[0] if len(pieces) == 1 else np.concatenate(pieces)

    def _summarize(self, outcome: Outcome) -> bytes:
        self.store.note.history = pack_rows(self.history.up_to(outcome.rounds))
        kept = [
            entry for entry in unpack_traffic(self.history.traffic) if entry[0] <= outcome.rounds
        ]
        self.store.note.traffic = pack_traffic(kept)
        traffic = (self.history.laps, self.history.payload_bytes)
        recoveries = tuple(self.store.note.recoveries)
        seconds, protocol = self.history.seconds(), self.settings.protocol
        return pack_summary(summarize(outcome, seconds, traffic, recoveries, protocol))
