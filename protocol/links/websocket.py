"""How both the relay and a party use a WebSocket."""

import asyncio
import logging
from contextlib import suppress
from typing import Any

from websockets.asyncio.connection import Connection
from websockets.exceptions import ConnectionClosed

from ..errors import RemoteError
from . import admission

# The library would log a traceback for each stranger's garbage.
_silent = logging.Logger("proxring.websockets")
_silent.disabled = True

OPTIONS: dict[str, Any] = {
    "logger": _silent,
    # Encrypted bytes do not shrink.
    "compression": None,
    # On a slow link a pong waits behind the data, so here any message is a sign of life.
    "ping_interval": None,
    "max_size": admission.LONGEST_MESSAGE,
    "max_queue": 4,
    "write_limit": admission.LONGEST_MESSAGE,
}


async def receive(connection: Connection, seconds: float) -> bytes:
    """Raises TimeoutError after that long a silence."""
    async with asyncio.timeout(seconds):
        message = await connection.recv()
    if isinstance(message, str):
        raise RemoteError("text in place of bytes")
    return message


def keep_alive(connection: Connection) -> asyncio.Task[None]:
    async def repeat() -> None:
        with suppress(ConnectionClosed):
            while True:
                await asyncio.sleep(admission.KEEPALIVE_SECONDS)
                await connection.send(admission.KEEPALIVE)

    return asyncio.create_task(repeat())
