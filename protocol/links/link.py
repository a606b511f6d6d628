"""One end of a link: frames in and out, whoever made the connection."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable

import zmq

from ..errors import RemoteError
from ..peer import LinkState
from ..refusals import Refusals
from ..roster import Member
from .fragments import FRAGMENT_BYTES, MARK, Assembly, cut
from .switchboard import QUEUE_LENGTH, Switchboard

NOBLOCK = int(zmq.NOBLOCK)


class Link(ABC):
    def __init__(self, board: Switchboard, socket: zmq.Socket[bytes], peer: Member) -> None:
        self.lock = board.lock
        self._use(socket)
        self._board, self._peer = board, peer
        self._refusals = Refusals()
        self._assembly = Assembly(board.longest_frame)
        self._fragment_at = -float("inf")

    @abstractmethod
    def watch(
        self, own_name: str, heard_at: float | None, now: float, *, run_ended: bool
    ) -> LinkState:
        """Call once a beat. Logs what goes wrong with connections, and mends what it can.

        `heard_at` is None until the peer has been heard.
        """

    def send(self, frame: bytes) -> None:
        """A frame that cannot be queued is dropped; the protocol sends it again."""
        with self.lock:
            try:
                if len(frame) > FRAGMENT_BYTES and self._board.fragments:
                    for fragment in cut(frame):
                        self._put(fragment, NOBLOCK)
                else:
                    self._put(frame, NOBLOCK)
            except zmq.Again:
                pass

    def receive(self, flags: int = 0) -> bytes | None:
        """Wait for a frame, for the switchboard's `wait_seconds` at most."""
        with self.lock:
            try:
                frame = self._get(flags)
                return self._assemble(frame) if frame[:1] == MARK else frame
            except zmq.Again:
                return None

    def waiting(self) -> list[bytes]:
        """Return frames that have arrived; a bounded number, so that a flood cannot hold us."""
        frames: list[bytes] = []
        while len(frames) < QUEUE_LENGTH and (frame := self.receive(NOBLOCK)) is not None:
            frames.append(frame)
        return frames

    def has_backlog(self) -> bool:
        """Whether frames wait here that a poll of the socket would not show."""
        return False

    def _use(self, socket: zmq.Socket[bytes]) -> None:
        self.socket = socket
        # Bound once, and below pyzmq's Python wrapper, since every hop pays for these calls.
        self._put: Callable[[bytes, int], object] = super(zmq.Socket, socket).send
        self._get: Callable[[int], bytes] = socket.recv

    def _assemble(self, fragment: bytes) -> bytes | None:
        try:
            frame = self._assembly.add(fragment)
        except RemoteError as error:
            self._refusals.note(f"refused from {self._peer.name}: {error}")
            return None
        self._fragment_at = time.monotonic()
        return frame


def wait_for_any(links: list[Link], seconds: float) -> None:
    if not any(link.has_backlog() for link in links):
        with links[0].lock:
            watched = [(link.socket, zmq.POLLIN) for link in links]
            zmq.zmq_poll(watched, max(1, round(1000 * seconds)))
