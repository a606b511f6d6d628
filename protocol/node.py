"""One agent's side of the ring protocol, without sockets or clocks.

A run is a series of epochs. Each opens with a Hello lap and a Start lap, which agree on the
settings, on fresh randomness and on a checkpoint that all agents hold. A lost lap is sent again;
a restarted agent breaks the epoch, and the next one goes back to the checkpoint.
"""

import os
from collections.abc import Callable, Sequence
from hashlib import sha256
from typing import Protocol

from .errors import LocalError, RemoteError
from .messages import (
    ID_BYTES,
    NOBODY,
    Ask,
    Beat,
    Broken,
    Declaration,
    Failure,
    Finish,
    Hello,
    Lap,
    Message,
    Start,
    differences,
)
from .peer import Peer, Standing, beat_interval

# How many beats a party that is leaving waits for its neighbours to take note.
_PARTING_BEATS = 6
_LONGEST_CAUSE = 500


class Role(Protocol):
    """What an agent does with laps. `epoch` and `result` outlive the process."""

    # Set by the node: sends a request on, ahead of its lap.
    ask_ahead: Callable[[Ask], None]

    @property
    def epoch(self) -> bytes: ...

    @property
    def result(self) -> bytes | None: ...

    def checkpoints(self) -> list[bytes]:
        """Return the ids of the usable checkpoints, newest first."""

    def begin(self, epoch: bytes, salt: bytes, checkpoint: bytes | None) -> None: ...

    def prepare(self, ask: Ask) -> None:
        """Get ready for the next lap. A repeat changes nothing."""

    def turn(self, lap: Lap | None) -> Lap | bytes:
        """Return the lap to send on. The first agent starts from None, and ends with the result."""

    def finish(self, result: bytes) -> None: ...


class Node:
    def __init__(
        self,
        names: Sequence[str],
        position: int,
        declaration: Declaration,
        role: Role,
        *,
        send_back: Callable[[bytes], None],
        send_on: Callable[[bytes], None],
        frame_limit: int,
        patience: float,
        now: float,
    ) -> None:
        self.name = names[position]
        self.failure: Failure | None = None
        # True once nothing is left to do but exit.
        self.ended = False
        before, after = names[position - 1], names[(position + 1) % len(names)]
        self.predecessor = Peer(before, send_back, self._standing, frame_limit, now)
        self.successor = Peer(after, send_on, self._standing, frame_limit, now)
        self._names, self._position, self._declaration, self._role = (
            names,
            position,
            declaration,
            role,
        )
        self._patience = patience
        self._parting_seconds = _PARTING_BEATS * beat_interval(patience)
        self._parting_since = self._ticked_at = now
        self._epoch, self._lap = NOBODY, 0
        # The epoch last proposed, and the nonce that this agent gave it.
        self._proposed, self._nonce = NOBODY, NOBODY
        self._control: Hello | Start | Broken | None = None
        self._outbox: Lap | Finish | None = None
        self._beats_before_sending = 0
        self._refused_since: float | None = None
        if position < len(names) - 1:
            role.ask_ahead = self.successor.send
        if role.result is not None:
            self._pass_result(role.result, now)
        elif position == 0:
            self._propose()

    @property
    def is_running(self) -> bool:
        return isinstance(self._outbox, Lap) and self.failure is None

    def _standing(self) -> Standing:
        return self._epoch, self._lap, self._role.result is not None, self.failure

    def from_predecessor(self, frame: bytes, now: float) -> None:
        message = self.predecessor.open(frame, now)
        if isinstance(message, Beat):
            self._heed(message, now)
        elif message is not None and self.failure is None and self._role.result is None:
            try:
                self._take(message, now)
            except RemoteError as error:
                self.predecessor.refuse(str(error))
                self.fail(Failure(self.predecessor.name, f"sent {error}"), now)
            except LocalError as error:
                self.fail(Failure(self.name, f"failed: {error}"), now)

    def from_successor(self, frame: bytes, now: float) -> None:
        message = self.successor.open(frame, now)
        if isinstance(message, Beat):
            self._heed(message, now)
            if self.failure is None:
                self._send_again(message, now)
        elif message is not None:
            self.successor.refuse("a message against the direction of the ring")

    def tick(self, now: float) -> None:
        """Call once a beat interval, after reading what has arrived."""
        busy = now - self._ticked_at - 2 * beat_interval(self._patience)
        self._ticked_at = now
        for peer in (self.predecessor, self.successor):
            # A neighbour is not to blame for the time in which this agent did not listen.
            peer.heard_at = min(now, peer.heard_at + max(busy, 0.0))
            if fault := peer.fault(now, self._patience):
                self.fail(fault, now)
            peer.send_beat()
        if self._position == 0 and self._control and self.failure is None:
            self.successor.send(self._control)
        self._consider_leaving(now)

    def fail(self, failure: Failure, now: float) -> None:
        """End the run and tell both neighbours, unless the result is already here."""
        if self.failure is None and self._role.result is None:
            self.failure = Failure(failure.culprit[:100], failure.cause[:_LONGEST_CAUSE])
            self._parting_since = now
            self.predecessor.send_beat()
            self.successor.send_beat()

    def _heed(self, beat: Beat, now: float) -> None:
        if beat.failure:
            self.fail(beat.failure, now)
        self._consider_leaving(now)

    def _consider_leaving(self, now: float) -> None:
        waited = now - self._parting_since > self._parting_seconds
        if self.failure:
            peers = (self.predecessor, self.successor)
            self.ended = waited or all(self._is_past_telling(peer, now) for peer in peers)
        elif self._role.result is not None:
            passed_on = self._outbox is None or self._is_past_telling(self.successor, now)
            self.ended = passed_on and (waited or self.predecessor.beat is not None)

    def _is_past_telling(self, peer: Peer, now: float) -> bool:
        knows = peer.beat is not None and (peer.beat.finished or peer.beat.failure is not None)
        return knows or now - peer.heard_at > self._patience

    def _take(self, message: Message, now: float) -> None:
        if isinstance(message, Lap):
            if message.epoch != self._epoch:
                self.predecessor.refuse("a lap of another epoch")
                if self._epoch == NOBODY and self._position > 0:
                    self._send_control(Broken(message.epoch))
            elif message.number == self._lap + 1:
                self._lap += 1
                self._turn(message, now)
            elif message.number > self._lap:
                self.predecessor.refuse("a lap out of turn")
        elif isinstance(message, Ask) and self._position > 0:
            if message.epoch == self._epoch != NOBODY and message.number == self._lap + 1:
                self._role.prepare(message)
        elif isinstance(message, Hello | Start | Broken):
            if self._position == 0:
                self._take_returned(message, now)
            else:
                self._join(message, now)
        elif isinstance(message, Finish) and self._position and message.epoch == self._role.epoch:
            self._finish(message.result, now)
        else:
            self.predecessor.refuse("a message that does not belong to this link or epoch")

    def _turn(self, lap: Lap | None, now: float) -> None:
        following = self._role.turn(lap)
        if isinstance(following, bytes):
            self._finish(following, now)
        else:
            self._post(following)

    def _finish(self, result: bytes, now: float) -> None:
        self._role.finish(result)
        self.predecessor.send_beat()
        self._pass_result(result, now)
        self._consider_leaving(now)

    def _pass_result(self, result: bytes, now: float) -> None:
        self._control, self._outbox, self._parting_since = None, None, now
        if self._position < len(self._names) - 1:
            self._post(Finish(self._role.epoch, result))

    def _post(self, message: Lap | Finish) -> None:
        self._outbox, self._refused_since = message, None
        self._beats_before_sending = self.successor.beats_sent
        self.successor.send(message)

    def _send_again(self, beat: Beat, now: float) -> None:
        """A link keeps order, so a message is lost once a later beat has arrived without it."""
        if self.successor.is_new and self._control:
            self.successor.send(self._control)
        message = self._outbox
        if message is None or beat.finished:
            return
        same_epoch = beat.epoch == message.epoch
        if isinstance(message, Lap) and same_epoch and beat.lap >= message.number:
            return
        if self.successor.is_new or beat.heard > self._beats_before_sending:
            since = now if self._refused_since is None or not same_epoch else self._refused_since
            self._post(message)
            self._refused_since = since
            if now - since > self._patience:
                cause = f"did not take the message from {self.name} for {self._patience:g} s"
                self.fail(Failure(self.successor.name, cause), now)
                self.ended = self._role.result is not None

    def _send_control(self, message: Hello | Start | Broken) -> None:
        self._control = message
        self.successor.send(message)

    def _propose(self) -> None:
        self._epoch, self._lap, self._outbox = NOBODY, 0, None
        self._proposed, self._nonce = os.urandom(ID_BYTES), os.urandom(ID_BYTES)
        hello = Hello(self._proposed, self._declaration, [self._nonce], self._role.checkpoints())
        self._send_control(hello)

    def _take_returned(self, message: Hello | Start | Broken, now: float) -> None:
        """The first agent's part: each control lap that comes back starts the next."""
        if isinstance(message, Hello):
            if message.epoch == self._proposed:
                newest = message.checkpoints[0] if message.checkpoints else None
                start = Start(message.epoch, message.nonces, newest)
                if self._is_mine(start):
                    self._begin(start)
        elif message.epoch != self._epoch:
            return
        elif isinstance(message, Broken):
            self._propose()
        elif self._control:
            self._control = None
            self._turn(None, now)

    def _join(self, message: Hello | Start | Broken, now: float) -> None:
        """Every other agent's part. A repeated message is passed on, and changes nothing."""
        if isinstance(message, Hello):
            if found := differences(self._declaration, message.declaration):
                self.fail(Failure(self.name, f"and {self._names[0]} disagree on {found}"), now)
            elif message.epoch != self._epoch:
                if message.epoch != self._proposed:
                    self._proposed, self._nonce = message.epoch, os.urandom(ID_BYTES)
                held = self._role.checkpoints()
                common = [checkpoint for checkpoint in message.checkpoints if checkpoint in held]
                nonces = [*message.nonces, self._nonce]
                self._send_control(Hello(message.epoch, message.declaration, nonces, common))
        elif isinstance(message, Broken) or message.epoch == self._epoch:
            self._send_control(message)
        elif self._is_mine(message):
            self._begin(message)
        else:
            self._send_control(Broken(message.epoch))

    def _is_mine(self, start: Start) -> bool:
        return (
            start.epoch == self._proposed != NOBODY
            and len(start.nonces) == len(self._names)
            and start.nonces[self._position] == self._nonce
        )

    def _begin(self, start: Start) -> None:
        self._epoch, self._lap, self._outbox, self._proposed = start.epoch, 0, None, NOBODY
        self._send_control(start)
        salt = sha256(b"".join([start.epoch, *start.nonces, start.checkpoint or b""])).digest()
        self._role.begin(start.epoch, salt, start.checkpoint)
