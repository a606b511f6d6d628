"""One agent's side of the ring protocol, without sockets or clocks.

A run is a series of epochs. Each opens with a Hello lap and a Start lap, which agree on the
settings, on fresh randomness and on a checkpoint that all agents hold. A lost lap is sent again;
a restarted agent breaks the epoch, and the next one goes back to the checkpoint.
"""

import os
from collections.abc import Callable, Sequence
from hashlib import sha256

from .capabilities import Capabilities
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
    Partial,
    Start,
    differences,
    is_lap_of,
    lap_of,
)
from .outbox import Outbox
from .peer import Peer, Standing, beat_interval
from .role import Role

# How many beats a party that is leaving waits for its neighbours to take note.
_PARTING_BEATS = 6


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
        capabilities: Capabilities,
    ) -> None:
        self.name = names[position]
        self.failure: Failure | None = None
        # True once nothing is left to do but exit.
        self.ended = False
        before, after = names[position - 1], names[(position + 1) % len(names)]
        self.predecessor = Peer(before, send_back, self._standing, frame_limit, now)
        self.successor = Peer(after, send_on, self._standing, frame_limit, now)
        self._names, self._position = names, position
        self._declaration, self._role = declaration, role
        self._patience, self._capabilities = patience, capabilities
        self._parting_seconds = _PARTING_BEATS * beat_interval(patience)
        self._parting_since = self._ticked_at = now
        self._epoch, self._lap = NOBODY, 0
        # The epoch last proposed, and the nonce that this agent gave it.
        self._proposed, self._nonce = NOBODY, NOBODY
        self._came_back = capabilities.progress_reports and role.epoch != NOBODY
        # For the first agent: the positions of those that came back into this epoch.
        self.restarted: list[int] = []
        self._control: Hello | Start | Broken | None = None
        self._outbox = Outbox(self.successor)
        # Whether laps flow, so that only the predecessor matters.
        self.is_running = False
        # The latest asks that the predecessor and the successor know too.
        self._ask_before: Ask | None = None
        self._ask_after: Ask | None = None
        role.ask_ahead = self._ask_ahead
        if role.result is not None:
            self._pass_result(role.result, now)
        elif position == 0:
            self._propose()

    def _standing(self) -> Standing:
        return self._epoch, self._lap, self._role.result is not None, self.failure

    def from_predecessor(self, frame: bytes, now: float) -> None:
        message = self.predecessor.open(frame, now)
        # Every hop comes by here, and `isinstance` is slow on messages.
        if type(message) is Beat:
            self._heed(message, now)
        elif message is not None and self.failure is None and self._role.result is None:
            try:
                if type(message) is Lap:
                    self._take_lap(message, now)
                elif type(message) is Partial:
                    self._take_partial(message, now)
                elif type(message) is Ask and self._position > 0:
                    self._take_ask(message)
                else:
                    self._take_other(message, now)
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
        for peer, other in ((self.successor, self.predecessor), (self.predecessor, self.successor)):
            # A neighbour is not to blame for the time in which this agent did not listen.
            peer.heard_at = min(now, peer.heard_at + max(busy, 0.0))
            # A successor that has the result may leave while that is still on its way here.
            may_leave = peer is self.successor and peer.has_ended
            if not may_leave and (fault := peer.fault(now, self._patience)):
                self.fail(self._own_fault(other) or fault, now)
            if self._capabilities.link_news and not self._own_fault(other):
                peer.unreached = _news_from(other)
            else:
                peer.unreached = None
            peer.send_beat()
        if self._position == 0 and self._control and self.failure is None:
            self.successor.send(self._control)
        self._consider_leaving(now)

    def unreached(self) -> Failure | None:
        """Return the news of any party that cannot be dialled."""
        return _news_from(self.successor) or _news_from(self.predecessor)

    def _own_fault(self, witness: Peer) -> Failure | None:
        """Return the news, from round the ring, that this agent is the one nobody can dial."""
        news = witness.beat.unreached if witness.beat else None
        return news if news and news.culprit == self.name else None

    def fail(self, failure: Failure, now: float) -> None:
        """End the run and tell both neighbours, unless the result is already here."""
        if self.failure is None and self._role.result is None:
            self.failure = failure.shortened()
            self._parting_since, self.is_running = now, False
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
            passed_on = not self._outbox.sent or self._is_past_telling(self.successor, now)
            self.ended = passed_on and (waited or self.predecessor.beat is not None)

    def _is_past_telling(self, peer: Peer, now: float) -> bool:
        return peer.has_ended or now - peer.heard_at > self._patience

    def _take_lap(self, lap: Lap, now: float) -> None:
        if lap.epoch != self._epoch:
            self.predecessor.refuse("a lap of another epoch")
            if self._epoch == NOBODY and self._position > 0:
                self._send_control(Broken(lap.epoch))
        elif lap.number == self._lap + 1:
            self._lap += 1
            self._turn(lap, now)
        elif lap.number > self._lap:
            self.predecessor.refuse("a lap out of turn")

    def _take_partial(self, message: Partial, now: float) -> None:
        """Where the ask was lost, the lap will come again as a whole."""
        ask = self._ask_before
        if ask is not None and ask.number == message.number and ask.epoch == message.epoch:
            self._take_lap(lap_of(ask, message.partial), now)

    def _take_ask(self, ask: Ask) -> None:
        if ask.epoch == self._epoch != NOBODY and ask.number == self._lap + 1:
            self._ask_before = ask
            self._role.prepare(ask)

    def _take_other(self, message: Message, now: float) -> None:
        if isinstance(message, Hello | Start | Broken):
            if self._position == 0:
                self._take_returned(message, now)
            else:
                self._join(message, now)
        elif isinstance(message, Finish) and self._position and message.epoch == self._role.epoch:
            self._finish(message.result, now)
        else:
            self.predecessor.refuse("a message that does not belong to this link or epoch")

    def _ask_ahead(self, ask: Ask) -> None:
        self._ask_after = ask
        if self._position == 0:
            self._ask_before = ask
        # The last agent's successor is the first, who made the ask.
        if self._position < len(self._names) - 1:
            self.successor.send(ask)

    def _turn(self, lap: Lap | None, now: float) -> None:
        following = self._role.turn(lap)
        if isinstance(following, bytes):
            self._finish(following, now)
            return
        while following is not None:
            ask, self.is_running = self._ask_after, True
            if ask is not None and self._capabilities.pipelined_sums and is_lap_of(ask, following):
                self._outbox.post(following, Partial(ask.epoch, ask.number, following.partial))
            else:
                self._outbox.post(following)
            following = self._role.next_piece() if self._position == 0 else None

    def _finish(self, result: bytes, now: float) -> None:
        self._role.finish(result)
        self.predecessor.send_beat()
        self._pass_result(result, now)
        self._consider_leaving(now)

    def _pass_result(self, result: bytes, now: float) -> None:
        self._control, self._parting_since = None, now
        self._stop_laps()
        if self._position < len(self._names) - 1:
            self._outbox.post(Finish(self._role.epoch, result))

    def _stop_laps(self) -> None:
        self._outbox.sent.clear()
        self._ask_before = self._ask_after = None
        self.is_running = False

    def _send_again(self, beat: Beat, now: float) -> None:
        if self.successor.is_new and self._control:
            self.successor.send(self._control)
        if self._outbox.send_again(beat, now) > self._patience:
            cause = f"did not take the message from {self.name} for {self._patience:g} s"
            self.fail(Failure(self.successor.name, cause), now)
            self.ended = self._role.result is not None

    def _send_control(self, message: Hello | Start | Broken) -> None:
        self._control = message
        self.successor.send(message)

    def _propose(self) -> None:
        self._epoch, self._lap = NOBODY, 0
        self._stop_laps()
        self._proposed, self._nonce = os.urandom(ID_BYTES), os.urandom(ID_BYTES)
        held, restarted = self._role.checkpoints(), [0] * self._came_back
        self._send_control(Hello(self._proposed, self._declaration, [self._nonce], held, restarted))

    def _take_returned(self, message: Hello | Start | Broken, now: float) -> None:
        """The first agent's part: each control lap that comes back starts the next."""
        if isinstance(message, Hello):
            if message.epoch == self._proposed:
                newest = message.checkpoints[0] if message.checkpoints else None
                start = Start(message.epoch, message.nonces, newest)
                if self._is_mine(start):
                    self.restarted = message.restarted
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
                restarted = message.restarted + [self._position] * self._came_back
                hello = Hello(message.epoch, message.declaration, nonces, common, restarted)
                self._send_control(hello)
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
        self._epoch, self._lap, self._proposed = start.epoch, 0, NOBODY
        self._came_back = False
        self._stop_laps()
        self._send_control(start)
        salt = sha256(b"".join([start.epoch, *start.nonces, start.checkpoint or b""])).digest()
        self._role.begin(start.epoch, salt, start.checkpoint)


def _news_from(peer: Peer) -> Failure | None:
    """Return the party, on this peer's side of the ring, that cannot be dialled."""
    if peer.link.is_unreachable:
        return Failure(peer.name, f"cannot be reached; {peer.link.description}").shortened()
    return peer.beat.unreached if peer.beat else None
