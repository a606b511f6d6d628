"""Turns laps into a method's requests and back: the protocol's Role, without sockets."""

import struct
from collections.abc import Callable
from hashlib import sha256

import msgspec
import numpy as np

from ...protocol.codec import pack_floats, unpack_floats
from ...protocol.errors import RemoteError
from ...protocol.fixedpoint import Digits
from ...protocol.messages import ID_BYTES, MORE, NOBODY, Ask, Lap, is_lap_of
from ...protocol.storage import pack_tree, unpack_tree
from ...protocol.sums import MOST_VALUES_A_LAP, MaskedSums
from ..arrays import Array, State
from ..methods.base import RELAY, Concluding, OwnResult, Worker
from ..settings import Settings
from .checkpoints import Checkpoints
from .summary import STATUSES, pack_struct, unpack_summary

__all__ = ["CONCLUDE", "MORE", "WIDER", "AgentRole"]

# Protocol 2 only. Asks for the last answer again, with all its values wide.
WIDER = "wider"
# Protocol 2's last lap. Its one value is the place of the status in STATUSES.
CONCLUDE = "conclude"
_TOLD = struct.Struct("<QQ?Q")
_NOTHING = np.empty(0)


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
        # The worker's last answer to a sum, and how much of it has been shared.
        self._held, self._shared = _NOTHING, 0
        self._prepared: tuple[Ask, Digits | RemoteError] | None = None
        self.ask_ahead: Callable[[Ask], None] = lambda ask: None
        self.epoch = store.note.epoch
        self.has_begun = False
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
        self.store.write_note()
        self._salt, self._sums = salt, self._make_sums(salt)
        self._held, self._prepared, self.has_begun = _NOTHING, None, True
        self._restore(state)

    def _restore(self, state: State | None) -> None:
        self._worker.restore(state["worker"] if state else unpack_tree(self._first_state))

    def _state(self) -> State:
        return {"worker": self._worker.state()}

    def prepare(self, ask: Ask) -> None:
        if self._prepared is None and ask.op != RELAY:
            # The first release reserves a run's budget. The agents do so in turn, or two runs at
            # once could each get the last of it at another agent, and both fail.
            if not (self.settings.privacy and ask.round == 1):
                self.ask_ahead(ask)
            try:
                self._prepared = ask, self._share(ask)
            except RemoteError as error:
                # Raised when the lap comes, so that no agent is blamed for an ask it passed on.
                self._prepared = ask, error

    def turn(self, lap: Lap | None) -> Lap | bytes | None:
        assert lap is not None
        return self._answer(lap, lap.partial)

    def next_piece(self) -> Lap | None:
        return None

    def _answer(self, lap: Lap, partial: bytes | None) -> Lap:
        number, op, round, save = lap.number, lap.op, lap.round, lap.save
        self._refuse_narrow(lap)
        if self._prepared:
            (ask, share), self._prepared = self._prepared, None
            if isinstance(share, RemoteError):
                raise share
            if not is_lap_of(ask, lap):
                raise RemoteError("a lap that differs from its ask")
        elif op == RELAY:
            answer = pack_floats(self._worker.answer(op, round, self._take(lap)))
            return Lap(self.epoch, number, op, round, answer, b"", save)
        elif op == CONCLUDE and self.settings.capabilities.concluding_lap:
            self._keep_own_result(_status_in(lap))
            self.store.write_note()
            return lap
        else:
            share = self._share(lap)
        partial = self._sums.add(partial, share)
        return Lap(self.epoch, number, op, round, lap.values, partial, save, lap.narrow)

    def _refuse_narrow(self, request: Ask | Lap) -> None:
        """A narrow sum shows whether every single share fits, and one has too little noise."""
        if request.narrow and self.settings.privacy:
            raise RemoteError("a narrow sum, which a run with [privacy] does not answer")

    def _take(self, request: Ask | Lap) -> Array:
        """Return the request's values, after the checkpoint that it may call for."""
        values = unpack_floats(request.values)
        if request.save:
            checkpoint = sha256(self._salt + request.number.to_bytes(8, "little")).digest()
            self.store.save(checkpoint[:ID_BYTES], request.round, self._state())
        return values

    def _share(self, request: Ask | Lap) -> Digits:
        self._refuse_narrow(request)
        values, op, round, narrow = self._take(request), request.op, request.round, request.narrow
        if op == MORE or (op == WIDER and self.settings.capabilities.narrow_sums):
            start = self._shared if op == MORE else 0
            if start >= self._held.size:
                raise RemoteError("a request for more of a sum that is complete")
        else:
            # The old answer goes first, since a large one would add to the peak of memory.
            self._held, start = _NOTHING, 0
            self._held = self._worker.answer(op, round, values)
        self._shared = start + MOST_VALUES_A_LAP
        head = _TOLD.pack(request.number, round, request.save, len(request.values))
        # No text holds the byte 0xff.
        width = b"\xff" + narrow.to_bytes(8, "little") if narrow else b""
        told = b"".join((head, request.values, op.encode(), width))
        return self._sums.share(self._held[start : self._shared], told, narrow)

    def _keep_own_result(self, status: str) -> None:
        own = self._worker.conclude(status) if isinstance(self._worker, Concluding) else None
        self.store.note.own = None if own is None else pack_struct(own)

    def own_result(self) -> OwnResult | None:
        packed = self.store.note.own
        return msgspec.msgpack.decode(packed, type=OwnResult) if packed else None

    def finish(self, result: bytes) -> None:
        summary = unpack_summary(result, self.settings)
        # An agent that was started again after the last lap has lost the state to conclude from,
        # which is why protocol 2 concludes in a lap.
        if not self.settings.capabilities.concluding_lap and self.has_begun:
            self._keep_own_result(summary.status)
        note = self.store.note
        note.result, note.rules = result, self._rules
        self.store.write_note()
        self.result = result


def _status_in(lap: Lap) -> str:
    places = unpack_floats(lap.values).tolist()
    if len(places) != 1 or places[0] not in range(len(STATUSES)):
        raise RemoteError("a status that does not exist")
    return STATUSES[int(places[0])]
