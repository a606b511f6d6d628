"""Carries a link's bytes between its ZeroMQ socket and the relay.

The ZeroMQ socket talks to a Unix socket in a private folder, so the party opens no port. Each
connection to the relay carries one CURVE session: when either ends, both start anew.
"""

import asyncio
import logging
import os
import random
import socket
import ssl
import tempfile
import threading
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from websockets.asyncio.client import ClientConnection, connect
from websockets.exceptions import (
    ConnectionClosed,
    InvalidProxy,
    InvalidStatus,
    ProxyError,
    WebSocketException,
)

from ..errors import LocalError, RemoteError
from ..keys import SecretKey
from . import admission
from .admission import End
from .lookup import reason
from .websocket import OPTIONS, keep_alive, receive

# Four of the relay's keepalives.
SILENCE_SECONDS = 20.0
_SHORTEST_PAUSE, _LONGEST_PAUSE = 0.05, 2.0
# For a party's last frames to get to the relay.
_FLUSH_SECONDS = 2.0
# A relay that merely restarts is not worth a line.
_SECONDS_BEFORE_LOG = 3.0
_ABSENT = "it is not at the relay: it is not running, or cannot reach the relay"

log = logging.getLogger("proxring")


class Tunnels:
    """The thread that runs one switchboard's tunnels."""

    def __init__(self, secret: SecretKey) -> None:
        try:
            self._folder = tempfile.TemporaryDirectory(prefix="proxring-")
        except OSError:
            raise LocalError("a link through the relay needs a writable TMPDIR") from None
        self.secret = secret
        self._tunnels: list[Tunnel] = []
        self._tls: ssl.SSLContext | None = None
        self._logged: dict[Tunnel, str] = {}
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, name="tunnels", daemon=True)
        self._thread.start()

    def prepare(self, url: str, end: End) -> "Tunnel":
        if url.startswith("wss:") and self._tls is None:
            self._tls = ssl.create_default_context()
        path = Path(self._folder.name) / str(len(self._tunnels))
        tls = self._tls if url.startswith("wss:") else None
        self._tunnels.append(Tunnel(self, url, tls, end, path))
        return self._tunnels[-1]

    def start(self, tunnel: "Tunnel") -> None:
        asyncio.run_coroutine_threadsafe(tunnel.run(), self._loop)

    def note(self, tunnel: "Tunnel", trouble: str) -> None:
        """Log a trouble with the relay once, however many tunnels have it, and its end."""
        if trouble:
            if trouble not in self._logged.values():
                log.warning("cannot use the relay at %s, and keeps trying: %s", tunnel.url, trouble)
            self._logged[tunnel] = trouble
        elif self._logged.pop(tunnel, "") and not self._logged:
            log.info("reached the relay at %s", tunnel.url)

    def close(self) -> None:
        """Call after the ZeroMQ sockets are closed."""
        asyncio.run_coroutine_threadsafe(self._finish(), self._loop).result()
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
        for tunnel in self._tunnels:
            tunnel.close()
        self._folder.cleanup()

    async def _finish(self) -> None:
        for tunnel in self._tunnels:
            tunnel.is_wanted = False
        if copying := [tunnel.task for tunnel in self._tunnels if tunnel.is_copying]:
            await asyncio.wait(copying, timeout=_FLUSH_SECONDS)
        tasks = asyncio.all_tasks() - {asyncio.current_task()}
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


class Tunnel:
    """A caller's ZeroMQ socket connects to `endpoint`, and an answerer's binds it."""

    task: asyncio.Task[None]

    def __init__(
        self, owner: Tunnels, url: str, tls: ssl.SSLContext | None, end: End, path: Path
    ) -> None:
        self.url, self.endpoint = url, f"ipc://{path}"
        # Why no bytes flow. The other parties may be told, so it never names the proxy.
        self.cause = "the relay has not answered"
        self.is_wanted, self.is_copying = True, False
        self._owner, self._tls, self._end, self._path = owner, tls, end, str(path)
        self._listener: socket.socket | None = None
        if end.calls:
            self._listener = _unix_socket()
            try:
                self._listener.bind(self._path)
            except OSError as error:
                raise LocalError(f"cannot make a socket in TMPDIR: {reason(error)}") from None
            self._listener.listen()

    def close(self) -> None:
        if self._listener:
            self._listener.close()

    async def run(self) -> None:
        task = asyncio.current_task()
        assert task is not None
        self.task, self._pause, self._admitted_at = task, _SHORTEST_PAUSE, time.monotonic()
        while self.is_wanted:
            try:
                await self._session()
            except Exception as error:  # whatever a proxy or a relay does, the party keeps trying
                self.cause = _explain(error)
                if isinstance(error, ConnectionClosed) and _close_code(error) in admission.REFUSALS:
                    self._pause = _LONGEST_PAUSE
                if time.monotonic() - self._admitted_at > _SECONDS_BEFORE_LOG:
                    self._owner.note(self, self.cause)
            if self.is_wanted:
                # Spread out, since all parties lose a relay at the same moment.
                await asyncio.sleep(self._pause * random.uniform(0.5, 1.0))
                self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    async def _session(self) -> None:
        relay = await connect(
            self.url, ssl=self._tls, open_timeout=SILENCE_SECONDS, user_agent_header=None, **OPTIONS
        )
        with ExitStack() as stack:
            stack.callback(relay.transport.abort)
            challenge = await receive(relay, SILENCE_SECONDS)
            await relay.send(admission.answer(challenge, self._owner.secret, self._end))
            if await receive(relay, SILENCE_SECONDS) != admission.ADMITTED:
                raise RemoteError("what answers there is no relay of this version")
            self._owner.note(self, "")
            stack.callback(self._note_leaving)
            stack.callback(keep_alive(relay).cancel)
            self.cause = _ABSENT
            while await receive(relay, SILENCE_SECONDS) != admission.JOINED:
                self._pause = _SHORTEST_PAUSE
            local = stack.enter_context(await self._local_socket())
            self.cause, self.is_copying, self._pause = "", True, _SHORTEST_PAUSE
            await _copy(local, relay)

    def _note_leaving(self) -> None:
        self._admitted_at, self.is_copying = time.monotonic(), False
        self.cause = self.cause or "the connection closed"

    async def _local_socket(self) -> socket.socket:
        loop = asyncio.get_running_loop()
        if self._listener is None:
            local = _unix_socket()
            try:
                await loop.sock_connect(local, self._path)
            except BaseException:
                local.close()
                raise
            return local
        async with asyncio.timeout(SILENCE_SECONDS):
            local, _ = await loop.sock_accept(self._listener)
        # ZeroMQ gave up all but its latest connection while it waited.
        with suppress(BlockingIOError):
            while True:
                later, _ = self._listener.accept()
                local.close()
                local = later
                local.setblocking(False)
        return local


def _unix_socket() -> socket.socket:
    made = socket.socket(socket.AF_UNIX)
    made.setblocking(False)
    return made


async def _copy(local: socket.socket, relay: ClientConnection) -> None:
    """Copy both ways until one side has no more to say. A failed write loses nothing unread."""
    loop = asyncio.get_running_loop()

    async def outward() -> None:
        with suppress(OSError):
            while chunk := await loop.sock_recv(local, admission.LONGEST_MESSAGE):
                with suppress(ConnectionClosed):
                    await relay.send(chunk)
        async with asyncio.timeout(SILENCE_SECONDS):
            await relay.close()

    async def inward() -> None:
        while True:
            chunk = await receive(relay, SILENCE_SECONDS)
            with suppress(OSError):
                await loop.sock_sendall(local, chunk)

    tasks = [asyncio.create_task(outward()), asyncio.create_task(inward())]
    try:
        done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
        done.pop().result()
    finally:
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)


def _close_code(error: ConnectionClosed) -> int:
    return error.rcvd.code if error.rcvd else 0


def _explain(error: Exception) -> str:
    if isinstance(error, ConnectionClosed):
        return admission.REFUSALS.get(_close_code(error), "the connection to the relay closed")
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"the relay's certificate is not trusted ({error.verify_message}); "
            "SSL_CERT_FILE can name its authority"
        )
    if isinstance(error, ssl.SSLError):
        return "the TLS handshake failed; a relay without --cert has a URL with ws://"
    if isinstance(error, InvalidProxy):
        # Its own text holds the proxy's password.
        return f"HTTPS_PROXY is not a URL such as http://host:port ({error.msg})"
    if isinstance(error, ProxyError | RemoteError):
        return str(error)
    if isinstance(error, InvalidStatus):
        return f"what answers there is no relay (HTTP {error.response.status_code})"
    if isinstance(error, WebSocketException):
        return "what answers there is no relay, or needs a URL with wss://"
    if isinstance(error, TimeoutError):
        return "no answer from the relay, as from a firewall or a host that is off"
    if isinstance(error, socket.gaierror):
        return f"the name of the relay or proxy could not be looked up ({reason(error)})"
    if isinstance(error, OSError):
        cause = os.strerror(error.errno).lower() if error.errno else "it failed"
        return f"no connection to the relay or proxy: {cause}"
    return f"the connection to the relay failed ({type(error).__name__})"
