"""The relay: joins two outgoing connections, and copies the bytes of the CURVE session inside."""

import asyncio
import socket
import ssl
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from websockets.asyncio.server import Server, ServerConnection, broadcast, serve
from websockets.exceptions import ConnectionClosed
from websockets.frames import CloseCode

from ..errors import RemoteError
from ..refusals import Refusals
from ..roster import Member
from . import admission
from .admission import End
from .websocket import OPTIONS, keep_alive, receive

# Copying waits at a far smaller one.
_LARGEST_BACKLOG = 16 * admission.LONGEST_MESSAGE


@dataclass(frozen=True)
class Limits:
    # Connections that have not yet proved a key.
    strangers: int = 256
    # For each of the TLS handshake, the WebSocket handshake and the proof.
    admission_seconds: float = 10.0
    # For a connection that sends nothing, not even keepalives, or that takes nothing.
    idle_seconds: float = 60.0
    # A key gets one connection for each member, as a standing ring's operator needs, and these.
    spare_connections: int = 8


class _Entrance(socket.socket):
    """A listening socket that drops its oldest stranger, so that idle ones lock no member out.

    It counts from `accept` on, because `websockets` learns of a connection only after TLS.
    """

    def __init__(self, listener: socket.socket, most: int) -> None:
        super().__init__(fileno=listener.detach())
        self._most = most
        self._strangers: list[socket.socket] = []

    def accept(self) -> tuple[socket.socket, Any]:
        accepted, address = super().accept()
        # asyncio sets this only where the socket names its protocol.
        with suppress(OSError):
            accepted.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._strangers = [one for one in self._strangers if one.fileno() >= 0] + [accepted]
        if len(self._strangers) > self._most:
            with suppress(OSError):
                self._strangers.pop(0).shutdown(socket.SHUT_RDWR)
        return accepted, address

    def admit(self, connection: ServerConnection) -> None:
        descriptor = connection.transport.get_extra_info("socket").fileno()
        self._strangers = [one for one in self._strangers if one.fileno() != descriptor]


class _Connection(ServerConnection):
    def data_received(self, data: bytes) -> None:
        """The library answers each ping at once, also to a client that reads no answers."""
        super().data_received(data)
        if self.transport.get_write_buffer_size() > _LARGEST_BACKLOG:
            self.transport.abort()


class _Place:
    """An admitted connection."""

    def __init__(self, connection: ServerConnection) -> None:
        self.connection = connection
        self.is_waiting = False
        self.partner: _Place | None = None
        # The code to close it with, once it must go.
        self.dismissal: asyncio.Future[int] = asyncio.get_running_loop().create_future()

    def dismiss(self, code: int = CloseCode.NORMAL_CLOSURE) -> None:
        if not self.dismissal.done():
            self.dismissal.set_result(code)


class Relay:
    """Use it on one event loop."""

    def __init__(self, members: Iterable[Member], limits: Limits | None = None) -> None:
        self.limits = limits or Limits()
        self._places: dict[End, _Place] = {}
        self._connections: Counter[bytes] = Counter()
        self._refusals = Refusals()
        self.admit_only(members)

    def admit_only(self, members: Iterable[Member]) -> None:
        """The links of a key that is no longer listed are closed."""
        self._names = {member.key.link: member.name for member in members}
        for end, place in self._places.items():
            if code := self._unlisted(end):
                place.dismiss(code)

    async def serve(self, listener: socket.socket, tls: ssl.SSLContext | None = None) -> Server:
        """Take over a listening socket."""
        self._entrance = _Entrance(listener, self.limits.strangers)
        return await serve(
            self._handle,
            sock=self._entrance,
            ssl=tls,
            open_timeout=self.limits.admission_seconds,
            server_header=None,
            create_connection=_Connection,
            **OPTIONS,
        )

    def _unlisted(self, end: End) -> int | None:
        if end.own not in self._names:
            return admission.UNKNOWN_KEY
        return None if end.peer in self._names else admission.UNKNOWN_PEER

    async def _handle(self, connection: ServerConnection) -> None:
        code: int = CloseCode.POLICY_VIOLATION
        try:
            challenge = admission.Challenge()
            await connection.send(challenge.message)
            end = challenge.verify(await receive(connection, self.limits.admission_seconds))
            code = self._refusal(end) or await self._host(connection, end)
        except RemoteError as error:
            self._refusals.note(f"refused a connection: {error}")
        except (ConnectionClosed, TimeoutError):
            pass
        # A close waits for the buffer to drain, which the other side may never allow.
        with suppress(TimeoutError):
            await asyncio.wait_for(connection.close(code), self.limits.idle_seconds)
        connection.transport.abort()

    def _refusal(self, end: End) -> int | None:
        code, name = self._unlisted(end), self._names.get(end.own)
        if code == admission.UNKNOWN_KEY:
            self._refusals.note("refused a connection: its key is not in the ring file")
        elif code:
            self._refusals.note(f"refused {name}: it asks for a key that is not in the ring file")
        elif self._connections[end.own] >= len(self._names) + self.limits.spare_connections:
            self._refusals.note(f"refused {name}: it has too many connections")
            return admission.TOO_MANY
        return code

    async def _host(self, connection: ServerConnection, end: End) -> int:
        """Keep an admitted connection until it or its partner ends. Return the close code."""
        if earlier := self._places.get(end):
            # A party that comes back must not wait until its old connection is found dead.
            earlier.dismiss(admission.REPLACED)
        place = self._places[end] = _Place(connection)
        self._connections[end.own] += 1
        tasks = [asyncio.create_task(self._copy(place, end)), keep_alive(connection)]
        try:
            return await place.dismissal
        finally:
            for task in tasks:
                task.cancel()
            self._connections -= Counter([end.own])
            if self._places.get(end) is place:
                del self._places[end]
            if place.partner:
                place.partner.dismiss()

    async def _copy(self, place: _Place, end: End) -> None:
        idle = self.limits.idle_seconds
        try:
            self._entrance.admit(place.connection)
            await place.connection.send(admission.ADMITTED)
            place.is_waiting = True
            other = self._places.get(end.opposite)
            if other and other.is_waiting and not other.dismissal.done():
                place.partner, other.partner = other, place
                place.is_waiting = other.is_waiting = False
                # Written to both at once, so that no bytes of one can overtake it.
                broadcast([place.connection, other.connection], admission.JOINED)
            while True:
                if message := await receive(place.connection, idle):
                    if place.partner is None:
                        raise RemoteError("bytes before the other end had come")
                    await self._pass(place.partner, message)
        except RemoteError as error:
            self._refusals.note(f"closed a connection of {self._names.get(end.own)}: {error}")
        except (ConnectionClosed, TimeoutError):
            pass
        finally:
            place.dismiss()

    async def _pass(self, place: _Place, message: bytes) -> None:
        """Wait while the receiver is behind. Meanwhile its sender is not read, and waits too."""
        # What a closed connection still has to say is copied before its partner is dismissed.
        with suppress(ConnectionClosed):
            async with asyncio.timeout(self.limits.idle_seconds):
                await place.connection.send(message)
