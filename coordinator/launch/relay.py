"""The network's view: a TCP relay on each link of the audit's own ring, which keeps the bytes."""

import selectors
import socket
import threading
from collections.abc import Iterator
from contextlib import suppress
from types import TracebackType

_GREETING_BYTES = 64
_LONG_FRAME = 0x02
_SEND_SECONDS = 5.0


class Relay:
    """`streams` holds, by the name of the listening party, each direction of each connection."""

    def __init__(self) -> None:
        self.streams: dict[str, list[bytearray]] = {}
        self._selector = selectors.DefaultSelector()
        self._sockets: list[socket.socket] = []
        self._stopping = threading.Event()
        self._thread = threading.Thread(target=self._serve, daemon=True)

    def route(self, name: str, address: str) -> str:
        """Return the address of a new relay to a party of this ring."""
        listener = socket.create_server(("127.0.0.1", 0))
        self._sockets.append(listener)
        self.streams[name] = []
        port = int(address.rpartition(":")[2])
        self._selector.register(listener, selectors.EVENT_READ, (self._accept, name, port))
        return f"127.0.0.1:{listener.getsockname()[1]}"

    def __enter__(self) -> "Relay":
        self._thread.start()
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: object, trace: TracebackType | None
    ) -> None:
        self._stopping.set()
        self._thread.join()
        self._selector.close()
        for each in self._sockets:
            each.close()

    def _serve(self) -> None:
        while not self._stopping.is_set():
            for key, _ in self._selector.select(0.05):
                handle, *details = key.data
                # A party that leaves resets its connections.
                with suppress(OSError):
                    handle(key.fileobj, *details)

    def _accept(self, listener: socket.socket, name: str, port: int) -> None:
        near = listener.accept()[0]
        self._sockets.append(near)
        far = socket.create_connection(("127.0.0.1", port))
        self._sockets.append(far)
        for source, target in ((near, far), (far, near)):
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            source.settimeout(_SEND_SECONDS)
            self.streams[name].append(kept := bytearray())
            self._selector.register(source, selectors.EVENT_READ, (self._copy, target, kept))

    def _copy(self, source: socket.socket, target: socket.socket, kept: bytearray) -> None:
        try:
            data = source.recv(2**18)
        except OSError:
            data = b""
        if data:
            kept += data
            target.sendall(data)
        else:
            self._selector.unregister(source)
            target.shutdown(socket.SHUT_WR)


def frames_in(stream: bytes) -> Iterator[bytes]:
    """Yield the bodies of the ZMTP 3 frames in one direction of a connection."""
    at = _GREETING_BYTES
    while at < len(stream):
        body = at + (9 if stream[at] & _LONG_FRAME else 2)
        at = body + int.from_bytes(stream[at + 1 : body])
        if at <= len(stream):
            yield stream[body:at]
