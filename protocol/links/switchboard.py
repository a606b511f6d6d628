"""Makes a party's sockets, with their limits and their keys."""

import itertools
import threading
from contextlib import suppress
from typing import TYPE_CHECKING

import zmq
from zmq.auth.thread import ThreadAuthenticator
from zmq.utils import z85

from ..fixedpoint import BYTES_PER_VALUE
from ..keys import SecretKey
from ..messages import MOST_LAPS_IN_FLIGHT
from ..roster import Member
from ..sums import MOST_VALUES_A_LAP
from .fragments import FRAGMENT_BYTES

if TYPE_CHECKING:
    from .tunnel import Tunnels

QUEUE_LENGTH = 256
_FLUSH_MILLISECONDS = 500
# A handshake gets most of the patience, within these bounds.
_HANDSHAKE_SECONDS = (10.0, 120.0)
_MOST_EVENTS_AT_ONCE = 10_000


class _OnlyKeys:
    def __init__(self, peers: tuple[Member, ...]) -> None:
        self._keys = {z85.encode(peer.key.link) for peer in peers}

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self._keys


class Switchboard:
    """Owns a party's sockets. One lock lets a second thread send beats during a long step.

    `wait_seconds` is the time between beats. With `fragments`, long frames are sent in parts.
    """

    def __init__(
        self,
        secret: SecretKey,
        frame_limit: int,
        wait_seconds: float,
        *,
        patience: float = 120.0,
        fragments: bool = False,
    ) -> None:
        self.lock = threading.Lock()
        self.context: zmq.Context[zmq.Socket[bytes]] = zmq.Context()
        self.wait_seconds, self.fragments = wait_seconds, fragments
        # Up to twice the limit a frame is refused by name.
        self.longest_frame = 2 * frame_limit
        self._secret, self.public = secret, secret.public
        least, most = _HANDSHAKE_SECONDS
        self._handshake_seconds = min(max(0.75 * patience, least), most)
        self._authenticator: ThreadAuthenticator | None = None
        self._tunnels: Tunnels | None = None
        self._serials = itertools.count()

    @property
    def tunnels(self) -> "Tunnels":
        if self._tunnels is None:
            # Here, so that a ring without a relay does not load `websockets`.
            from .tunnel import Tunnels

            self._tunnels = Tunnels(self._secret)
        return self._tunnels

    def new_socket(self, address: str, kind: int = zmq.DEALER) -> zmq.Socket[bytes]:
        socket = self.context.socket(kind)
        socket.maxmsgsize, queue_length = self.longest_frame, QUEUE_LENGTH
        if self.fragments:
            # Room for a request and for all the pieces of its sum, twice over.
            pieces = MOST_LAPS_IN_FLIGHT * MOST_VALUES_A_LAP * BYTES_PER_VALUE
            queue_length += (self.longest_frame + 2 * pieces) // FRAGMENT_BYTES
            socket.maxmsgsize = 2 * FRAGMENT_BYTES
        socket.sndhwm = socket.rcvhwm = queue_length
        socket.rcvtimeo = max(1, round(1000 * self.wait_seconds))
        socket.linger = _FLUSH_MILLISECONDS
        socket.ipv6 = "[" in address
        socket.connect_timeout = 5_000
        socket.handshake_ivl = round(1000 * self._handshake_seconds)
        socket.tcp_maxrt = 20_000
        socket.tcp_keepalive, socket.tcp_keepalive_idle, socket.tcp_keepalive_intvl = 1, 10, 5
        return socket

    def admit_only(self, socket: zmq.Socket[bytes], *peers: Member) -> None:
        # Without a running authenticator CURVE lets every key in, so it starts before the bind.
        if self._authenticator is None:
            self._authenticator = ThreadAuthenticator(self.context)
            self._authenticator.start()
        domain = f"proxring-{next(self._serials)}"
        self._authenticator.configure_curve_callback(domain, _OnlyKeys(peers))
        socket.curve_secretkey = self._secret.link
        socket.curve_server = True
        socket.zap_domain = domain.encode()
        # A draft option that most builds lack; the domain above is what calls the authenticator.
        with suppress(zmq.ZMQError):
            socket.set(zmq.ZAP_ENFORCE_DOMAIN, 1)

    def trust_only(self, socket: zmq.Socket[bytes], peer: Member) -> None:
        socket.curve_secretkey = self._secret.link
        socket.curve_publickey = self.public.link
        socket.curve_serverkey = peer.key.link

    def monitor(self, socket: zmq.Socket[bytes], events: int) -> "Monitor":
        address = f"inproc://events-{next(self._serials)}"
        socket.monitor(address, events)
        return Monitor(self.context.socket(zmq.PAIR), address)

    def close(self) -> None:
        if self._authenticator:
            self._authenticator.stop()
        self.context.destroy()
        if self._tunnels:
            self._tunnels.close()


class Monitor:
    """What becomes of one socket's connections."""

    def __init__(self, reader: zmq.Socket[bytes], address: str) -> None:
        self._reader = reader
        # A full monitor queue would block the I/O thread.
        reader.rcvhwm = 0
        reader.connect(address)

    def events(self) -> list[int]:
        events = []
        with suppress(zmq.Again):
            for _ in range(_MOST_EVENTS_AT_ONCE):
                header, _endpoint = self._reader.recv_multipart(zmq.NOBLOCK)
                events.append(memoryview(header)[:2].cast("H")[0])
        return events

    def close(self) -> None:
        self._reader.close(linger=0)
