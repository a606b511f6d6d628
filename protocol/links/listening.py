"""A party's one port, and the links of the peers that dial it."""

import socket as system_socket
from collections import deque

import zmq
from zmq.utils import z85

from ..errors import LocalError
from ..peer import LinkState
from ..refusals import Refusals
from ..roster import Member
from .link import Link
from .switchboard import Switchboard

_REFUSED = {
    int(zmq.EVENT_HANDSHAKE_FAILED_AUTH): "its key is not that of {peers}",
    int(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL): "no CURVE handshake for this key",
}
_CLOSED = "a connection closed: its peer left, or broke the rules on frames"
_EVENTS = (
    sum(_REFUSED)
    | zmq.EVENT_ACCEPTED
    | zmq.EVENT_DISCONNECTED
    | zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL
)
# A peer's last frames may be read this much later than the news that it has left.
_BEATS_BEFORE_A_CLOSE_COUNTS = 4


class Port:
    """Listens, and admits the keys of `peers`."""

    def __init__(self, board: Switchboard, listen: str | int, kind: int, *peers: Member) -> None:
        self.address = listen if isinstance(listen, str) else _address_of(listen)
        self.socket = board.new_socket(self.address, kind)
        self._board = board
        self._names = " or ".join(dict.fromkeys(peer.name for peer in peers))
        self._refusals, self._last_refusal = Refusals(), ""
        self._last_event = 0
        self._closed_at: float | None = None
        board.admit_only(self.socket, *peers)
        self._monitor = board.monitor(self.socket, _EVENTS)
        if kind == zmq.ROUTER:
            # A dialler that comes back must not wait until its old connection is found dead.
            self.socket.router_handover = True
        if isinstance(listen, int):
            self.socket.use_fd = listen
        try:
            self.socket.bind(f"tcp://{self.address}")
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno or 0)
            raise LocalError(f"cannot listen on {self.address}: {cause}") from None

    def log_events(self, now: float, *, run_ended: bool) -> None:
        """A close is worth a line if the peer dials again, or if the run goes on without it."""
        with self._board.lock:
            for event in self._monitor.events():
                if event in _REFUSED:
                    self._last_refusal = _REFUSED[event].format(peers=self._names)
                    self._refusals.note(f"refused a connection: {self._last_refusal}")
                elif event == zmq.EVENT_ACCEPTED:
                    self._log_close()
                elif event == zmq.EVENT_DISCONNECTED and self._last_event in (
                    0,
                    zmq.EVENT_ACCEPTED,
                ):
                    self._closed_at = now
                # Any other close follows a handshake that failed.
                self._last_event = 0 if event == zmq.EVENT_DISCONNECTED else event
            waited = _BEATS_BEFORE_A_CLOSE_COUNTS * self._board.wait_seconds
            if not run_ended and self._closed_at is not None and now - self._closed_at > waited:
                self._log_close()

    def _log_close(self) -> None:
        if self._closed_at is not None:
            self._closed_at = None
            self._refusals.note(_CLOSED)

    def describe(self, own_name: str, has_connected: bool) -> str:
        link = f"it dials {own_name}, which listens on {self.address}"
        if has_connected:
            return f"{link}, and nothing arrives any more"
        if self._last_refusal:
            return f"{link} and refused a connection: {self._last_refusal}"
        return f"{link}, and no connection came: it is not running, or cannot reach that port"


def _address_of(descriptor: int) -> str:
    listening = system_socket.socket(fileno=descriptor)
    host, port = listening.getsockname()
    listening.detach()
    return f"{host}:{port}"


class _Answered(Link):
    """A link that the peer dials."""

    def __init__(self, board: Switchboard, port: Port, peer: Member) -> None:
        super().__init__(board, port.socket, peer)
        self._port = port

    def watch(
        self, own_name: str, heard_at: float | None, now: float, *, run_ended: bool
    ) -> LinkState:
        self._port.log_events(now, run_ended=run_ended)
        has_connected = heard_at is not None
        description = self._port.describe(own_name, has_connected)
        return LinkState(self._fragment_at, description, is_awaited=not has_connected)


class Listener(_Answered):
    """A port for one peer."""

    def __init__(self, board: Switchboard, listen: str | int, peer: Member) -> None:
        super().__init__(board, Port(board, listen, zmq.DEALER, peer), peer)


class Extension(_Answered):
    """One of several links through one port.

    A caller's routing id is `line`, which tells two links of one peer apart, and then random
    bytes. They keep one peer from taking over another's connection.
    """

    def __init__(
        self, board: Switchboard, port: Port, peer: Member, line: bytes, others: list["Extension"]
    ) -> None:
        super().__init__(board, port, peer)
        self._caller = (z85.encode(peer.key.link).decode(), line)
        self._routing_id: bytes | None = None
        self._inbox: deque[bytes] = deque(maxlen=int(port.socket.rcvhwm))
        self._extensions = others
        others.append(self)
        self._put, self._get = self._route, self._sort

    def has_backlog(self) -> bool:
        return bool(self._inbox)

    def _route(self, frame: bytes, flags: int) -> None:
        if self._routing_id is not None:
            self.socket.send_multipart((self._routing_id, frame), flags)

    def _sort(self, flags: int) -> bytes:
        if not self._inbox:
            routing_id, body, *_ = self.socket.recv_multipart(flags, copy=False)
            # Only the key that the handshake proved says who this is.
            caller = (body.get("User-Id"), routing_id.bytes[:1])
            for extension in self._extensions:
                if extension._caller == caller:
                    extension._routing_id = routing_id.bytes
                    extension._inbox.append(body.bytes)
        if not self._inbox:
            raise zmq.Again
        return self._inbox.popleft()
