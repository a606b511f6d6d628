"""The one pipe on which the parties of a local run, and their supervisor, report to the launcher.

A write to a pipe stays whole only up to PIPE_BUF bytes, which is 512 on macOS. So an event travels
in pieces of at most that size, each marked with its sender.
"""

import os
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, BinaryIO

import msgpack

ATOMIC_BYTES = 512
_MARK_BYTES = 32


def send_event(pipe: int, party: int, *event: object) -> None:
    # A file's name in a message need not be valid Unicode.
    data = msgpack.packb([party, *event], unicode_errors="backslashreplace")
    sender, size = threading.get_native_id(), ATOMIC_BYTES - _MARK_BYTES
    with suppress(BrokenPipeError):
        for start in range(0, len(data), size):
            os.write(pipe, msgpack.packb([os.getpid(), sender, data[start : start + size]]))


def read_events(pipe: BinaryIO) -> Iterator[list[Any]]:
    """Yield whole events until the pipe closes. One that a killed party left unfinished is lost."""
    pieces = msgpack.Unpacker()
    streams: defaultdict[tuple[int, int], Any] = defaultdict(
        lambda: msgpack.Unpacker(read_size=ATOMIC_BYTES)
    )
    while data := pipe.read(2**16):
        pieces.feed(data)
        for process, thread, piece in pieces:
            streams[process, thread].feed(piece)
            yield from streams[process, thread]
