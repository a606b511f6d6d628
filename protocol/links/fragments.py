"""Long frames in parts, so that a slow link shows signs of life while one arrives."""

import os
import struct
from collections.abc import Iterator

from ..errors import RemoteError

FRAGMENT_BYTES = 2**16
# The one byte that msgpack never uses, so no whole frame starts with it.
MARK = b"\xc1"
# The mark, a random name for the frame, its length, and this part's offset.
_HEADER = struct.Struct("<c8sQQ")


def cut(frame: bytes) -> Iterator[bytes]:
    name, whole = os.urandom(8), memoryview(frame)
    for offset in range(0, len(frame), FRAGMENT_BYTES):
        yield _HEADER.pack(MARK, name, len(frame), offset) + whole[offset : offset + FRAGMENT_BYTES]


class Assembly:
    """Joins parts. A frame that has lost one is dropped, and the protocol sends it again."""

    def __init__(self, longest: int) -> None:
        self._longest = longest
        self._parts: list[memoryview] = []
        self._expected = (b"", 0, 0)

    def add(self, fragment: bytes) -> bytes | None:
        """Return the frame that this part completes."""
        if len(fragment) <= _HEADER.size:
            raise RemoteError("a fragment that holds nothing")
        _, name, length, offset = _HEADER.unpack_from(fragment)
        part = memoryview(fragment)[_HEADER.size :]
        if length > self._longest:
            raise RemoteError("a fragment of a frame over twice the limit")
        if len(part) != min(FRAGMENT_BYTES, length - offset):
            raise RemoteError("a fragment of the wrong length")
        if not offset:
            self._parts = []
        elif (name, length, offset) != self._expected:
            return None
        self._parts.append(part)
        self._expected = (name, length, offset + len(part))
        if offset + len(part) < length:
            return None
        parts, self._parts = self._parts, []
        return b"".join(parts)
