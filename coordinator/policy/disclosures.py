"""disclosures.jsonl: one line for each run that a site was asked to join.

A run's line is written before its first answer leaves, and is brought up to date as the run goes
on. Each write replaces the file whole, so a crash leaves the old line or the new one.
"""

import json
import logging
import os
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from ...protocol.errors import LocalError
from ...protocol.storage import Shelf, write_atomically
from .files import exclusive, now, read_or_empty
from .rules import Refusal, refusal

DISCLOSURES_FILE = "disclosures.jsonl"
FORMAT = 1
# The outcome of a run that goes on, or whose process died.
UNFINISHED = "unfinished"
# That of a study which awaits approval. The study's next line takes this one's place.
WAITING = "waiting"
# In the state folder: the run's id, by which a restarted agent finds its line.
_RUN_ID = "disclosure"
# The most that the counts on disk lag behind. A write for each answer would slow every hop.
_FLUSH_SECONDS = 2.0

Line = dict[str, Any]

log = logging.getLogger("proxring")


def new_line(facts: Line, outcome: str) -> Line:
    head = {"format": FORMAT, "run": os.urandom(8).hex(), "time": now()}
    return {**head, **facts, "ops": {}, "values": 0, "epsilon": None, "outcome": outcome}


def write_line(path: Path, line: Line) -> None:
    """Put the line in the place of its run's, or at the end. All others stay byte for byte."""
    path = path.resolve()
    with exclusive(path):
        lines, text = read_or_empty(path).splitlines(), json.dumps(line).encode()
        place, last = _place_of(line["run"], lines), _parsed(b"".join(lines[-1:]))
        is_awaited = last.get("outcome") == WAITING and last.get("folder") == line.get("folder")
        if is_awaited and place == len(lines):
            place -= 1
        lines[place : place + 1] = [text]
        write_atomically(path, b"\n".join(lines), b"\n")


def _place_of(run: str, lines: list[bytes]) -> int:
    mark = run.encode()
    places = (k for k, text in enumerate(lines) if mark in text and _parsed(text).get("run") == run)
    return next(places, len(lines))


def _parsed(text: bytes) -> Line:
    """Return nothing for a line that is damaged, or of a later format."""
    with suppress(ValueError):
        line = json.loads(text)
        if isinstance(line, dict) and line.get("format") == FORMAT and "run" in line:
            return line
    return {}


def close_unfinished(folder: Path, outcome: str) -> None:
    """Give an outcome to the last run in a party's folder, if it has none yet."""
    path = folder / DISCLOSURES_FILE
    with suppress(OSError):
        last = _parsed(b"".join(read_or_empty(path).splitlines()[-1:]))
        if last.get("outcome") in (UNFINISHED, WAITING):
            write_line(path, last | {"outcome": outcome, "ended": now()})


def unwritable(path: Path, cause: str) -> Refusal:
    return refusal(
        "record",
        f"{path} cannot be written ({cause}), and a site with a policy answers only on record",
        "Make the folder writable, or free some space",
    )


class RunRecord:
    """Keeps one run's line. `required` makes a line that cannot be written stop the agent."""

    def __init__(
        self,
        path: Path | None,
        facts: Line,
        shelf: Shelf,
        before_answering: Callable[[], None],
        *,
        required: bool,
    ) -> None:
        self._path, self._shelf, self._required = path, shelf, required
        self._before_answering = before_answering
        self._line = new_line(facts, UNFINISHED)
        self._ops: dict[str, int] = {}
        self._spent: Callable[[], float | None] = lambda: None
        self._has_answered = self._is_stale = self._has_warned = False
        self._due = 0.0

    def open(self, spent: Callable[[], float | None], *, resumes: bool, is_over: bool) -> None:
        self._spent = spent
        earlier = self._earlier_line() if resumes else {}
        if is_over and earlier.get("outcome") != UNFINISHED:
            # Showing a stored result again is no run.
            self._path = None
        if self._path is None:
            return
        if earlier:
            self._line |= {key: earlier[key] for key in ("run", "time") if key in earlier}
            self._ops = dict(earlier.get("ops", {}))
        try:
            self._shelf.write(_RUN_ID, self._line["run"].encode())
            self._write()
        except OSError as error:
            if self._required:
                raise unwritable(self._path, error.strerror or str(error)) from None
            self._warn(error)

    def _earlier_line(self) -> Line:
        with suppress(OSError, ValueError):
            lines = read_or_empty(self._path).splitlines() if self._path else []
            place = _place_of(self._shelf.read(_RUN_ID).decode(), lines)
            return _parsed(b"".join(lines[place : place + 1]))
        return {}

    def count(self, op: str, values: int) -> None:
        if self._has_answered:
            self._ops[op], self._is_stale = self._ops.get(op, 0) + values, True
            return
        try:
            self._before_answering()
        except Refusal as error:
            log.error("%s", error)
            self.close("refused", error.rule)
            raise LocalError("it refused to take part") from None
        self._ops[op] = self._ops.get(op, 0) + values
        self._save()
        self._has_answered = True

    def flush(self) -> None:
        if self._is_stale and time.monotonic() >= self._due:
            self._save()

    def close(self, outcome: str, rule: str | None = None) -> None:
        if self._line["outcome"] != UNFINISHED:
            return
        self._line |= {"outcome": outcome, "ended": now(), **({"rule": rule} if rule else {})}
        try:
            self._write()
        except OSError as error:
            self._warn(error)

    def _save(self) -> None:
        try:
            self._write()
        except OSError as error:
            self._warn(error)
            if self._required:
                raise

    def _write(self) -> None:
        self._is_stale, self._due = False, time.monotonic() + _FLUSH_SECONDS
        counts = {"ops": self._ops, "values": sum(self._ops.values()), "epsilon": self._spent()}
        if self._path:
            write_line(self._path, self._line | counts)

    def _warn(self, error: OSError) -> None:
        if not self._has_warned:
            self._has_warned = True
            log.warning("warning: %s cannot be written: %s", self._path, error.strerror)
