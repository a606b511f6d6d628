"""The lead's record of figures, and its clock."""

import math
import struct
import time
from collections.abc import Callable, Sequence
from typing import overload

import numpy as np

from ...protocol.errors import RemoteError
from ..arrays import State
from ..methods.base import Figures, Unmet

MOST_ROWS = 20_000
_ROW = struct.Struct(f"<{len(Figures._fields)}d")

# The round of a row, and the laps and bytes that it took to get there.
Traffic = tuple[int, int, int]


class PackedFigures(Sequence[Figures]):
    """Rows that stay packed. As tuples they would take five times the memory."""

    def __init__(self, packed: bytes = b"") -> None:
        self.packed = bytearray(packed)

    def __len__(self) -> int:
        return len(self.packed) // _ROW.size

    @overload
    def __getitem__(self, index: int) -> Figures: ...

    @overload
    def __getitem__(self, index: slice) -> list[Figures]: ...

    def __getitem__(self, index: int | slice) -> Figures | list[Figures]:
        if isinstance(index, slice):
            return [self[position] for position in range(len(self))[index]]
        return _figures(_ROW.unpack_from(self.packed, range(len(self))[index] * _ROW.size))


class History:
    """A Journal. Past MOST_ROWS it drops every other row, so that memory stays bounded."""

    def __init__(self, watched: bool, listener: Callable[[Figures], None] | None = None) -> None:
        self.watched = watched
        self.stop_round: int | None = None
        self.rows = PackedFigures()
        self.unmet: tuple[Unmet, ...] = ()
        self._listener = listener
        self._began = time.monotonic()

    def record(self, figures: Figures, unmet: tuple[Unmet, ...] = ()) -> None:
        self.unmet = unmet
        self.keep(figures._replace(seconds=self.seconds()))

    def keep(self, row: Figures) -> None:
        if len(self.rows) >= MOST_ROWS:
            self.rows = PackedFigures(pack_rows(self.rows[::2]))
        self.rows.packed += pack_rows([row])
        if self._listener:
            self._listener(row)

    def seconds(self) -> float:
        return time.monotonic() - self._began

    def up_to(self, last_round: int) -> list[Figures]:
        return [row for row in self.rows if row.round <= last_round]

    def state(self) -> State:
        return {"rows": self.rows.packed, "seconds": self.seconds()}

    def restore(self, state: State) -> None:
        self.rows = PackedFigures(state["rows"])
        self._began = time.monotonic() - state["seconds"]


def pack_rows(rows: Sequence[Figures]) -> bytes:
    """Return the rows as little-endian doubles, with NaN for a figure that nobody measured."""
    return np.array(rows, dtype="<f8").tobytes()


def unpack_rows(data: bytes) -> list[Figures]:
    if len(data) % _ROW.size:
        raise RemoteError("a history of the wrong length")
    table = np.frombuffer(data, "<f8").reshape(-1, len(Figures._fields))
    if not np.isfinite(table[:, [0, -1]]).all():
        raise RemoteError("a history whose rounds or times are not finite")
    return [_figures(row) for row in table.tolist()]


def _figures(row: Sequence[float]) -> Figures:
    return Figures._make([int(row[0]), *(v if math.isfinite(v) else None for v in row[1:])])
