"""ZeroMQ sockets: each is CURVE-encrypted, talks to one expected key, and never blocks a send."""

import socket as system_socket
import threading
from contextlib import suppress

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

from .errors import LocalError
from .keys import SecretKey
from .lookup import Lookup
from .refusals import Refusals
from .roster import Member

_DOMAIN = "proxring"
_QUEUE_LENGTH = 256
_FLUSH_MILLISECONDS = 500
_NOBLOCK = int(zmq.NOBLOCK)
_EVENTS = {
    zmq.EVENT_HANDSHAKE_FAILED_AUTH: "refused a connection: its key is not that of {peer}",
    zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL: "refused a connection: no CURVE handshake for this key",
    zmq.EVENT_DISCONNECTED: "a connection closed: its peer left, or broke the rules on frames",
}


class _OnlyKey:
    def __init__(self, key: bytes) -> None:
        self._key = z85.encode(key)

    def callback(self, domain: str, key: bytes) -> bool:
        return key == self._key


class Switchboard:
    """Owns a party's sockets. One lock lets a second thread send beats during a long step."""

    def __init__(self, secret: SecretKey, frame_limit: int, wait_seconds: float) -> None:
        self.lock = threading.Lock()
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self._secret = secret
        self._frame_limit = frame_limit
        self._wait_seconds = wait_seconds
        self._authenticator: ThreadAuthenticator | None = None

    def new_socket(self, address: str) -> zmq.Socket[bytes]:
        socket = self.context.socket(zmq.DEALER)
        # Up to twice the limit a frame is refused by name; past that libzmq drops the connection.
        socket.maxmsgsize = 2 * self._frame_limit
        socket.sndhwm = socket.rcvhwm = _QUEUE_LENGTH
        socket.rcvtimeo = max(1, round(1000 * self._wait_seconds))
        socket.linger = _FLUSH_MILLISECONDS
        socket.ipv6 = "[" in address
        socket.connect_timeout = 5_000
        socket.tcp_maxrt = 20_000
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 10, 5
        return socket

    def admit_only(self, socket: zmq.Socket[bytes], peer: Member) -> None:
        # Without a running authenticator CURVE lets every key in, so it starts before the bind.
        self._authenticator = ThreadAuthenticator(self.context)
        self._authenticator.start()
        self._authenticator.configure_curve_callback(_DOMAIN, _OnlyKey(peer.key.link))
        socket.curve_secretkey = self._secret.link
        socket.curve_server = True
        socket.zap_domain = _DOMAIN.encode()
        # A draft option that most builds lack; the domain above is what calls the authenticator.
        with suppress(zmq.ZMQError):
            socket.set(zmq.ZAP_ENFORCE_DOMAIN, 1)

    def trust_only(self, socket: zmq.Socket[bytes], peer: Member) -> None:
        socket.curve_secretkey = self._secret.link
        socket.curve_publickey = self._secret.public.link
        socket.curve_serverkey = peer.key.link

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()
        self.context.destroy()


class Link:
    def __init__(self, board: Switchboard, socket: zmq.Socket[bytes]) -> None:
        self.socket = socket
        self.lock = board.lock

    def send(self, frame: bytes) -> None:
        """A frame that cannot be queued is dropped; the protocol sends it again."""
        with self.lock:
            try:  # noqa: SIM105 - suppress() would cost a microsecond a hop
                self.socket.send(frame, _NOBLOCK)
            except zmq.Again:
                pass

    def receive(self, flags: int = 0) -> bytes | None:
        """Wait for a frame, for the switchboard's `wait_seconds` at most."""
        with self.lock:
            try:
                return self.socket.recv(flags)
            except zmq.Again:
                return None

    def waiting(self) -> list[bytes]:
        """Return frames that have arrived; a bounded number, so that a flood cannot hold us."""
        frames: list[bytes] = []
        while len(frames) < _QUEUE_LENGTH and (frame := self.receive(_NOBLOCK)) is not None:
            frames.append(frame)
        return frames


class Listener(Link):
    """Listens for one peer."""

    def __init__(self, board: Switchboard, listen: str | int, peer: Member) -> None:
        address = listen if isinstance(listen, str) else _address_of(listen)
        super().__init__(board, board.new_socket(address))
        self._peer_name = peer.name
        self._refusals = Refusals()
        board.admit_only(self.socket, peer)
        # An accepted connection is not logged; it shows that the close before it was not the last.
        self.socket.monitor("inproc://events", sum(_EVENTS) | zmq.EVENT_ACCEPTED)
        self._events = board.context.socket(zmq.PAIR)
        # A full monitor queue would block the I/O thread.
        self._events.rcvhwm = 0
        self._events.connect("inproc://events")
        if isinstance(listen, int):
            self.socket.use_fd = listen
        try:
            self.socket.bind(f"tcp://{address}")
        except zmq.ZMQError as error:
            raise LocalError(
                f"cannot listen on {address}: {zmq.strerror(error.errno or 0)}"
            ) from None

    def log_events(self, *, run_ended: bool = False) -> None:
        """Log what became of connections. Once the run has ended the peer is free to leave."""
        events = []
        with self.lock:
            with suppress(zmq.Again):
                for _ in range(10_000):
                    header, _endpoint = self._events.recv_multipart(_NOBLOCK)
                    events.append(zmq.Event(memoryview(header)[:2].cast("H")[0]))
            if run_ended and events[-1:] == [zmq.EVENT_DISCONNECTED]:
                events.pop()
            for event in events:
                if event in _EVENTS:
                    self._refusals.note(_EVENTS[event].format(peer=self._peer_name))


def _address_of(descriptor: int) -> str:
    listening = system_socket.socket(fileno=descriptor)
    host, port = listening.getsockname()
    listening.detach()
    return f"{host}:{port}"


class Dialer(Link):
    """Connects to one peer."""

    def __init__(self, board: Switchboard, peer: Member, now: float) -> None:
        self._board, self._peer, self._dialed_at = board, peer, now
        self._lookup = Lookup(peer.address)
        self._lookup.refresh()
        super().__init__(board, self._connect())

    def _connect(self) -> zmq.Socket[bytes]:
        socket = self._board.new_socket(self._peer.address)
        self._board.trust_only(socket, self._peer)
        self._dialed = self._lookup.numeric
        try:
            if self._dialed:
                socket.connect(f"tcp://{self._dialed}")
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno or 0)
            raise LocalError(f"cannot dial {self._peer.address}: {cause}") from None
        return socket

    def redial_if_silent(self, heard_at: float, now: float, silence: float) -> None:
        """A socket may never reconnect after a refused handshake or a peer's change of address."""
        if self._dialed is None or now - heard_at > silence:
            self._lookup.refresh()
        if self._lookup.numeric != self._dialed or now - max(heard_at, self._dialed_at) > silence:
            with self.lock:
                self.socket.close(linger=0)
                self.socket, self._dialed_at = self._connect(), now
