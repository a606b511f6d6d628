"""Files that only their owner reads, written whole or not at all."""

import fcntl
import io
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

_ARRAY, _OTHER = 1, 2
# The first byte of msgpack's "bin 32". The length follows in four bytes.
_BIN_32 = b"\xc6"


def pack_tree(tree: Any, other: Callable[[Any], bytes] | None = None) -> bytes:
    """Return msgpack for plain values and NumPy arrays; `other` packs anything else."""

    def extend(value: Any) -> Any:
        if isinstance(value, np.generic):
            return value.item()
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            buffer = io.BytesIO()
            np.save(buffer, value, allow_pickle=False)
            return msgpack.ExtType(_ARRAY, buffer.getvalue())
        if other is None:
            raise TypeError(f"cannot store a {type(value).__name__}")
        return msgpack.ExtType(_OTHER, other(value))

    packed: bytes = msgpack.packb(tree, default=extend)
    return packed


def pack_in_pieces(tree: Any) -> Iterator[bytes | bytearray]:
    """Yield a tree's msgpack, one value of a dict at a time. A bytearray is not copied.

    Packed at once, a tree takes several times its size, and the allocator keeps that memory.
    """
    if isinstance(tree, dict):
        yield msgpack.Packer().pack_map_header(len(tree))
        for key, value in tree.items():
            yield pack_tree(key)
            yield from pack_in_pieces(value)
    elif isinstance(tree, bytearray):
        yield _BIN_32 + len(tree).to_bytes(4, "big")
        yield tree
    else:
        yield pack_tree(tree)


def unpack_tree(data: bytes | memoryview, other: Callable[[bytes], Any] | None = None) -> Any:
    def restore(code: int, payload: bytes) -> Any:
        if code == _OTHER and other:
            return other(payload)
        return np.load(io.BytesIO(payload), allow_pickle=False)

    return msgpack.unpackb(data, ext_hook=restore)


def write_atomically(
    path: Path, *pieces: bytes | bytearray, mode: int = 0o600, durable: bool = True
) -> None:
    """A reader sees the old file or the new one; with `durable`, also after a power cut."""
    draft = path.with_name(f".{path.name}.tmp")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, mode), "wb") as file:
            file.writelines(pieces)
            if durable:
                file.flush()
                _flush_to_disk(file.fileno())
        draft.replace(path)
    except BaseException:
        # A draft may hold private state, and would keep a full disk full.
        with suppress(OSError):
            draft.unlink()
        raise
    if durable:
        folder = os.open(path.parent, os.O_RDONLY)
        try:
            _flush_to_disk(folder)
        finally:
            os.close(folder)


def _flush_to_disk(descriptor: int) -> None:
    """On macOS fsync stops at the drive's cache. Not every file system there can do better."""
    if (full_sync := getattr(fcntl, "F_FULLFSYNC", None)) is not None:
        with suppress(OSError):
            fcntl.fcntl(descriptor, full_sync)
            return
    os.fsync(descriptor)


class Shelf:
    """A private folder of named byte strings."""

    def __init__(self, folder: Path, *, durable: bool = True) -> None:
        self.folder = folder
        self._durable = durable

    def names(self) -> list[str]:
        return sorted(path.name for path in self.folder.glob("[!.]*"))

    def read(self, name: str) -> bytes:
        return (self.folder / name).read_bytes()

    def write(self, name: str, *pieces: bytes | bytearray) -> None:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        write_atomically(self.folder / name, *pieces, durable=self._durable)

    def remove_drafts(self) -> None:
        """Remove what a process that was killed in the middle of a write has left."""
        for draft in self.folder.glob(".*.tmp"):
            draft.unlink(missing_ok=True)

    def remove(self, name: str) -> None:
        (self.folder / name).unlink(missing_ok=True)
