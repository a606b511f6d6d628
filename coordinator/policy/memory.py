"""Remembers which rows earlier runs used: two totals a few rows apart give those rows away.

It keeps no cell and nothing for any single row. A sketch of a column counts its values in 256
buckets, chosen by a hash, and adds up the hashes. The rows by which two runs differ are at least
those by which their buckets differ, so an error can only be a refusal too many.
"""

import hashlib
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Literal

import msgspec
import numpy as np

from ...agents.arrays import Array
from ...protocol.storage import write_atomically
from ...scenarios.messages import counted, shown
from .extracts import Extract
from .files import exclusive, now, read_or_empty
from .hashing import hashed
from .rules import refusal

MEMORY_FILE = "earlier-rows.json"
_BUCKETS = 256


class _Sketch(msgspec.Struct, frozen=True):
    # Little-endian, four bytes each.
    counts: bytes
    checksum: str

    @classmethod
    def of(cls, values: Array) -> "_Sketch":
        hashes = hashed(values)
        counts = np.bincount((hashes % np.uint64(_BUCKETS)).astype(np.intp), minlength=_BUCKETS)
        return cls(counts.astype("<u4").tobytes(), f"{int(hashes.sum()):016x}")

    def changes(self, other: "_Sketch") -> tuple[int, int]:
        """Return lower bounds on the values that only this one has, and that only the other has."""
        mine, theirs = (np.frombuffer(one.counts, "<u4").astype(np.int64) for one in (self, other))
        gained, lost = (int(np.maximum(gap, 0).sum()) for gap in (mine - theirs, theirs - mine))
        return (gained, lost) if gained or lost or self.checksum == other.checksum else (1, 1)


class RowSet(msgspec.Struct, frozen=True):
    time: str
    study: str
    # The file's name, and a digest of its bytes; empty for a frame.
    table: str
    digest: str
    rows: int
    # Of the rows' numbers in the file, and of each column, under its name and levels.
    numbers: _Sketch
    columns: dict[str, _Sketch]

    def distance(self, other: "RowSet") -> int | None:
        """Return a lower bound on the rows that differ; None for sets that share nothing."""
        shared = self.columns.keys() & other.columns.keys()
        # A corrected row is one value gained and one lost, and yet one person.
        bounds = [max(self.columns[name].changes(other.columns[name])) for name in shared]
        if self.digest and self.digest == other.digest:
            # The same numbers with other values are another sheet.
            return sum(self.numbers.changes(other.numbers)) or max(bounds, default=0)
        if self.table == other.table:
            bounds.append(abs(self.rows - other.rows))
        return max(bounds, default=None)


class _Content(msgspec.Struct):
    format: Literal[1]
    runs: list[RowSet]


def row_set(extract: Extract, study: str) -> RowSet:
    path, digest = Path(extract.source), ""
    if path.is_file():
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    # A level's index means another thing under another list of levels.
    columns = {
        " ".join([name, *_digest_of(extract.levels.get(name))]): _Sketch.of(values[extract.used])
        for name, values in extract.cells.items()
    }
    numbers = _Sketch.of(extract.file_rows[extract.used].astype(float))
    return RowSet(now(), study, path.name, digest, extract.rows, numbers, columns)


def _digest_of(levels: tuple[str, ...] | None) -> list[str]:
    return [hashlib.sha256(msgspec.json.encode(levels)).hexdigest()[:8]] if levels else []


class Memory:
    """The row sets in one file; with no path, none but those of the run at hand."""

    def __init__(self, path: Path | None, *, keeps: bool = True) -> None:
        self.path, self.keeps = path and path.resolve(), keeps

    def check(self, sets: Sequence[RowSet], least: int) -> None:
        _require_apart(sets, self._read(), least)

    def add(self, sets: Sequence[RowSet], least: int) -> None:
        """Check again, since another run may have begun in the meantime, and store durably."""
        if self.path is None or not self.keeps or not sets:
            return
        with exclusive(self.path):
            earlier = self._read()
            _require_apart(sets, earlier, least)
            known = {_identity(one) for one in earlier}
            if new := [one for one in sets if _identity(one) not in known]:
                write_atomically(self.path, msgspec.json.encode(_Content(1, earlier + new)), b"\n")

    def _read(self) -> list[RowSet]:
        try:
            if self.path is None or not self.path.exists():
                return []
            runs = msgspec.json.decode(read_or_empty(self.path), type=_Content).runs
            sketches = (one for run in runs for one in (run.numbers, *run.columns.values()))
            if any(len(sketch.counts) != 4 * _BUCKETS for sketch in sketches):
                raise msgspec.DecodeError("a sketch has the wrong length")
        except (OSError, msgspec.DecodeError) as error:
            raise refusal(
                "record",
                f"{self.path} cannot be read ({error}), so the rows of earlier runs are unknown",
                "Restore it from a copy, or upgrade proxring if a later version wrote it",
            ) from None
        return runs


def _identity(rows: RowSet) -> tuple[object, ...]:
    return rows.table, rows.digest, rows.numbers, *sorted(rows.columns.items())


def _require_apart(sets: Sequence[RowSet], earlier: Iterable[RowSet], least: int) -> None:
    for one in sets:
        for other in (*earlier, *sets):
            if 0 < (distance := one.distance(other) or 0) < least:
                which = f"the run {shown(other.study)} of {other.time}"
                raise refusal(
                    "min_count",
                    f"its rows of {one.table} differ from those of "
                    f"{'another of its terms' if other in sets else which} by as few as "
                    f"{counted(distance, 'row')}, and the policy asks for {least} or none, since "
                    "the difference of two results shows those rows",
                    "Use the same rows as that run, wait until more rows have changed, or "
                    "lower `min_count`",
                )
