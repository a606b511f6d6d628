"""The folders of a run: who may write where, and what is never overwritten."""

import fcntl
import json
import logging
import os
import re
import shutil
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ...agents.errors import InputError
from ...protocol.capabilities import NEWEST_PROTOCOL
from ...protocol.storage import write_atomically
from .files import FILES, PRIVATE_FILE, RESULT_FILE, read_run
from .result import Result

_PARTIES = "parties"
_LOCK = ".proxring-lock"
# Says how the checkpoints were begun. proxring 0.1 wrote none.
_BEGUN = "begun.json"

log = logging.getLogger("proxring")


@contextmanager
def locked(folder: Path, waiting: Callable[[], None] | None = None) -> Iterator[None]:
    """Keep a second process out of a folder. With `waiting` it says so, and waits its turn."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock = (folder / _LOCK).open("a")
    except OSError as error:
        raise InputError(f"{folder}: cannot write there: {str(error.strerror).lower()}") from None
    with lock:
        try:
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if waiting is None:
                raise InputError(
                    f"{folder}: another proxring process is using this folder"
                ) from None
            waiting()
            fcntl.flock(lock, fcntl.LOCK_EX)
        yield


@contextmanager
def claim_run_folder(out: Path | None, resume: bool) -> Iterator[None]:
    """A new run replaces a finished one, but no unfinished run and no file of the user's own."""
    if resume and out is None:
        raise InputError("--resume needs the --out folder of the run to continue")
    if out is None:
        yield
        return
    is_ours = (out / _LOCK).exists()
    if resume and not can_resume(out):
        raise InputError(f"{out}: there is no run to resume here")
    if not is_ours:
        for name in (*FILES, PRIVATE_FILE, _PARTIES):
            if (out / name).exists():
                raise InputError(f"{out / name} would be overwritten; choose another folder")
    with locked(out):
        if not resume:
            if any(out.glob(f"{_PARTIES}/*/state/checkpoint-*")) and not _has_finished(out):
                raise InputError(
                    f"{out} holds an unfinished run; add --resume, or delete the folder"
                )
            _clear_parties(out)
        yield


def make_way(out: Path, result: Result) -> bool:
    """Return whether the record may be written. That of a failure never replaces a result."""
    with suppress(InputError):
        if result.status == "failed" and read_run(out).status != "failed":
            log.warning("%s holds the result of an earlier run, which is kept", out)
            return False
    for path in out.glob(f"{_PARTIES}/*/{PRIVATE_FILE}"):
        path.unlink()
    return True


def _clear_parties(out: Path) -> None:
    """Their private values belong to the earlier result, and go only when that does."""
    for path in out.glob(f"{_PARTIES}/*"):
        has_values = not path.is_symlink() and (path / PRIVATE_FILE).exists()
        for entry in set(path.iterdir()) - {path / PRIVATE_FILE} if has_values else [path]:
            if entry.is_dir() and not entry.is_symlink():
                shutil.rmtree(entry, ignore_errors=True)
            else:
                entry.unlink()


def _has_finished(out: Path) -> bool:
    """Whether the record is a finished run's, and newer than all of the checkpoints."""
    record = out / RESULT_FILE
    if not record.exists() or read_run(out).status == "failed":
        return False
    written = record.stat().st_mtime
    return all(path.stat().st_mtime <= written for path in out.glob("*/*/state/checkpoint-*"))


def can_resume(out: Path) -> bool:
    """Whether a ring has begun a run here."""
    traces = (f"{_PARTIES}/{name}" for name in (_BEGUN, "*/state", "*/log"))
    return (out / _LOCK).exists() and any(any(out.glob(pattern)) for pattern in traces)


def note_beginning(out: Path, method: str, protocol: int) -> None:
    """Keep what a run that resumes must take over, also where no record gets written."""
    note = json.dumps({"method": method, "protocol": protocol})
    write_atomically(out / _PARTIES / _BEGUN, note.encode())


def read_beginning(out: Path) -> tuple[str | None, int]:
    """Return the method of the run in a folder, where that can be told, and its protocol."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        note = json.loads((out / _PARTIES / _BEGUN).read_bytes())
        return str(note["method"]), int(note["protocol"])
    with suppress(InputError):
        result = read_run(out)
        # proxring 0.1 recorded no settings, and spoke protocol 1.
        return result.method, 1 if result.settings is None else NEWEST_PROTOCOL
    return None, 1


def slug(name: str) -> str:
    """Return a form of a party's name that is safe in a path and as a host name."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower())[:40].strip("-") or "party"


def party_folder(root: Path, index: int, name: str) -> Path:
    folder = root.absolute() / _PARTIES / f"{index + 1:03}-{slug(name)}"
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    return folder


def keep_log(content: bytes) -> Path:
    """Store a failed agent's log where only the user can read it, for a run without a folder."""
    descriptor, name = tempfile.mkstemp(prefix="proxring-", suffix=".log")
    with os.fdopen(descriptor, "wb") as file:
        file.write(content)
    return Path(name)
