"""What the two files of a site's record share."""

import fcntl
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")


def read_or_empty(path: Path) -> bytes:
    try:
        return path.read_bytes()
    except FileNotFoundError:
        return b""


def is_writable(path: Path) -> bool:
    """Whether the file can be replaced. Root could ignore a read-only mark, and does not."""
    places = [path.parent, *([path] if path.exists() else [])]
    is_file = path.is_file() or not path.exists()
    return is_file and all(os.access(p, os.W_OK) and p.stat().st_mode & 0o222 for p in places)


@contextmanager
def exclusive(path: Path) -> Iterator[None]:
    """Lock the file's folder: the file is replaced at each write, and would take its lock along."""
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        # Some network file systems lock no folders. A party's own lock still keeps out its twin.
        with suppress(OSError):
            fcntl.flock(folder, fcntl.LOCK_EX)
        yield
    finally:
        os.close(folder)
