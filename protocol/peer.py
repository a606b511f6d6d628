"""The party at the other end of one link: who it is now, and when it was last heard.

Each process draws a boot id when it starts. A frame must name the receiver's boot id, so nothing
recorded in another run, or sent to an earlier process, is ever taken.
"""

import os
from collections.abc import Callable
from typing import NamedTuple

from . import codec
from .errors import RemoteError, VersionError
from .messages import ID_BYTES, NOBODY, VERSION, Beat, Failure, Message
from .refusals import Refusals

# (epoch, lap, finished, failure): what a party says of itself in a beat.
Standing = tuple[bytes, int, bool, Failure | None]
# The party that dials knows why a link fails. This many beats give its word time to come round.
_BEATS_OF_GRACE = 6


class LinkState(NamedTuple):
    """What the sockets know of the link to a peer."""

    # When a part of a long frame last arrived.
    fragment_at: float = -float("inf")
    # Who dials whom, at which address, and what becomes of that.
    description: str = ""
    # This party dials, and fails.
    is_unreachable: bool = False
    # The peer dials, and has never got through.
    is_awaited: bool = False


def beat_interval(patience: float) -> float:
    return min(0.5, patience / 10)


class Peer:
    def __init__(
        self,
        name: str,
        send: Callable[[bytes], None],
        standing: Callable[[], Standing],
        frame_limit: int,
        now: float,
    ) -> None:
        self.name = name
        self.refusals = Refusals()
        self.heard_at = now
        self.beat: Beat | None = None
        # Whether `beat` came from a process that this one had not heard just before.
        self.is_new = False
        self.other_version: int | None = None
        self.beats_sent = 0
        self.link = LinkState()
        # For the beats to this peer: news of a party that cannot be dialled.
        self.unreached: Failure | None = None
        self._send = send
        self._standing = standing
        self._frame_limit = frame_limit
        self._own_boot = os.urandom(ID_BYTES)
        self._boot = NOBODY
        self._last_beat_frame: bytes | None = None

    @property
    def has_ended(self) -> bool:
        return self.beat is not None and (self.beat.finished or self.beat.failure is not None)

    def has_missed(self, beats_before: int) -> bool:
        """A link keeps order, so a message is lost once a later beat has arrived without it."""
        return self.is_new or (self.beat is not None and self.beat.heard > beats_before)

    def follow(self, link: LinkState) -> None:
        self.link, self.heard_at = link, max(self.heard_at, link.fragment_at)

    def send(self, message: Message) -> None:
        """Before the peer is known, the message is dropped."""
        if self.beat is not None:
            self._send(codec.encode(self._boot, message))

    def send_beat(self) -> None:
        self._last_beat_frame = self._beat_frame(self._boot)
        self._send(self._last_beat_frame)

    def repeat_beat(self) -> None:
        """Send the last beat again. Safe from another thread while this party computes."""
        if self._last_beat_frame:
            self._send(self._last_beat_frame)

    def _beat_frame(self, to: bytes) -> bytes:
        self.beats_sent += 1
        heard = self.beat.count if self.beat and to == self._boot else 0
        beat = Beat(self._own_boot, self.beats_sent, heard, *self._standing(), self.unreached)
        return codec.encode(to, beat)

    def open(self, frame: bytes, now: float) -> Message | None:
        """Return the message in a frame, or None where it is refused or out of date."""
        try:
            to, message = codec.decode(frame, self._frame_limit)
        except RemoteError as error:
            if isinstance(error, VersionError):
                self.other_version = error.version
            self.refuse(str(error))
            return None
        if type(message) is Beat:
            self.heard_at = now
            if to == self._own_boot:
                return self._take_beat(message)
            self._send(self._beat_frame(message.boot))
        elif to == self._own_boot:
            self.heard_at = now
            return message
        else:
            self.refuse("a message from another run, or for an earlier process")
        return None

    def _take_beat(self, beat: Beat) -> Beat | None:
        self.is_new = self.beat is None or beat.boot != self._boot
        if self.beat and not self.is_new and beat.count <= self.beat.count:
            return None
        self.beat, self._boot, self.other_version = beat, beat.boot, None
        if self.is_new:
            self.send_beat()
        return beat

    def refuse(self, what: str) -> None:
        self.refusals.note(f"refused from {self.name}: {what}")

    def fault(self, now: float, patience: float) -> Failure | None:
        """Return why this peer must be given up, if it must."""
        if self.other_version is not None and self.beat is None:
            cause = f"speaks protocol version {self.other_version}, and its neighbour {VERSION}"
            return Failure(self.name, cause)
        grace = _BEATS_OF_GRACE * beat_interval(patience) if self.link.is_awaited else 0.0
        if now - self.heard_at > patience + grace:
            details = f"; {self.link.description}" if self.link.description else ""
            return Failure(self.name, f"was not heard from for {patience:g} s{details}")
        return None
