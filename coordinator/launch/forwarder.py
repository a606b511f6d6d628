"""A TCP forwarder on each link of a local ring, which can delay, throttle and keep the bytes."""

import asyncio
import socket
import threading
import time
from collections import deque
from collections.abc import Iterator
from types import TracebackType
from typing import cast

_GREETING_BYTES = 64
_LONG_FRAME = 0x02
# A throttled stream arrives in packets of about this duration, and not in one lump at the end.
_PACKET_SECONDS = 0.005
_SMALLEST_PACKET = 1500
# What waits for a throttled link, beyond the bytes in flight; then the sender has to wait.
_BUFFER_SECONDS = 0.1
_LARGEST_BUFFER = 2**26


class Forwarder:
    """`delay` is in seconds and `bandwidth` in bytes a second, for each direction of each link.

    With `keep`, `streams` holds each direction of each connection, by the listening party's name.
    """

    def __init__(
        self, delay: float = 0.0, bandwidth: float | None = None, *, keep: bool = True
    ) -> None:
        self.delay, self.bandwidth = delay, bandwidth
        self.streams: dict[str, list[bytearray]] = {}
        self._keep = keep
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._listeners: list[socket.socket] = []
        self._ends: set[_End] = set()
        self._joinings: set[asyncio.Task[None]] = set()

    def route(self, name: str, address: str) -> str:
        """Return the address of a new forwarder to a party of this ring."""
        listener = socket.create_server(("127.0.0.1", 0))
        listener.setblocking(False)
        self._listeners.append(listener)
        self.streams[name] = []
        port = int(address.rpartition(":")[2])
        self._loop.call_soon_threadsafe(
            self._loop.add_reader, listener, self._accept, listener, name, port
        )
        return f"127.0.0.1:{listener.getsockname()[1]}"

    def __enter__(self) -> "Forwarder":
        self._thread.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        asyncio.run_coroutine_threadsafe(self._hang_up(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    async def _hang_up(self) -> None:
        for listener in self._listeners:
            self._loop.remove_reader(listener)
            listener.close()
        await asyncio.gather(*self._joinings, return_exceptions=True)
        for end in list(self._ends):
            end.transport.abort()
        # A transport closes its socket in the loop's next turn.
        await asyncio.sleep(0)

    def _accept(self, listener: socket.socket, name: str, port: int) -> None:
        sockets = []
        try:
            sockets.append(listener.accept()[0])
            sockets.append(socket.create_connection(("127.0.0.1", port), timeout=1))
        except OSError:  # the dialling party sees a closed connection, and tries again
            for opened in sockets:
                opened.close()
            return
        joining = self._loop.create_task(self._join(name, sockets))
        self._joinings.add(joining)
        joining.add_done_callback(self._joinings.discard)

    async def _join(self, name: str, sockets: list[socket.socket]) -> None:
        kept = [bytearray(), bytearray()] if self._keep else []
        self.streams[name] += kept
        near, far = (_End(self, self._ends, stream) for stream in kept or (None, None))
        near.other, far.other = far, near
        # TCP's own handshake takes a round trip before the dialler's first byte leaves.
        near.idle_at, far.idle_at = (time.monotonic() + k * self.delay for k in (2, 3))
        for end, opened in zip((near, far), sockets, strict=True):
            opened.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            await self._loop.connect_accepted_socket(end.itself, opened)
        for end in (near, far):
            end.deliver()


class _End(asyncio.Protocol):
    """One socket of a forwarded connection. What it receives is on its way to the other one."""

    other: "_End"
    transport: asyncio.Transport

    def __init__(
        self, forwarder: Forwarder, open_ends: set["_End"], kept: bytearray | None
    ) -> None:
        self._delay, self._bandwidth = forwarder.delay, forwarder.bandwidth
        self._open_ends, self._kept = open_ends, kept
        self._packet = self._window = _LARGEST_BUFFER
        if self._bandwidth:
            self._packet = max(_SMALLEST_PACKET, int(self._bandwidth * _PACKET_SECONDS))
            self._window = int(self._bandwidth * (self._delay + _BUFFER_SECONDS))
        # (time of arrival, bytes); no bytes stand for the end of the stream.
        self._under_way: deque[tuple[float, bytes]] = deque()
        self._held = 0
        self._timer: asyncio.TimerHandle | None = None
        self._is_connected = self._is_blocked = False
        # When the link will have sent all that it was given.
        self.idle_at = 0.0

    def itself(self) -> "_End":
        return self

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport, self._is_connected = cast(asyncio.Transport, transport), True
        self._open_ends.add(self)

    def data_received(self, data: bytes) -> None:
        if self._kept is not None:
            self._kept += data
        for start in range(0, len(data), self._packet):
            self._send(data[start : start + self._packet])
        self.deliver()

    def connection_lost(self, error: Exception | None) -> None:
        self._open_ends.discard(self)
        self._send(b"")
        self.deliver()

    def pause_writing(self) -> None:
        self.other._is_blocked = True

    def resume_writing(self) -> None:
        self.other._is_blocked = False
        self.other.deliver()

    def _send(self, packet: bytes) -> None:
        sending = len(packet) / self._bandwidth if self._bandwidth else 0.0
        self.idle_at = max(self.idle_at, time.monotonic()) + sending
        self._under_way.append((self.idle_at + self._delay, packet))
        self._held += len(packet)

    def deliver(self) -> None:
        """Pass on what is due, and come back when the next packet is."""
        if not self.other._is_connected:
            return
        target, queue = self.other.transport, self._under_way
        while queue and queue[0][0] <= time.monotonic():
            packet = queue.popleft()[1]
            self._held -= len(packet)
            if not packet:
                target.close()
            elif not target.is_closing():
                target.write(packet)
        if self._timer:
            self._timer.cancel()
        loop = asyncio.get_running_loop()
        self._timer = loop.call_at(queue[0][0], self.deliver) if queue else None
        if self._is_blocked or self._held > self._window:
            self.transport.pause_reading()
        else:
            self.transport.resume_reading()


def frames_in(stream: bytes) -> Iterator[bytes]:
    """Yield the bodies of the ZMTP 3 frames in one direction of a connection."""
    at = _GREETING_BYTES
    while at < len(stream):
        body = at + (9 if stream[at] & _LONG_FRAME else 2)
        at = body + int.from_bytes(stream[at + 1 : body])
        if at <= len(stream):
            yield stream[body:at]
