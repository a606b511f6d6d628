"""Counts the laps of a run, and the bytes of values and sums that one link carries in them."""

import numpy as np

from ...protocol.capabilities import Capabilities
from ...protocol.fixedpoint import BYTES_PER_NARROW_VALUE, BYTES_PER_VALUE
from ...protocol.messages import MOST_LAPS_IN_FLIGHT
from ...protocol.sums import MOST_VALUES_A_LAP
from ..arrays import State
from .history import MOST_ROWS, Traffic

_MARK_BYTES = 24


class Meter:
    """The link is the one from the first agent to the second."""

    def __init__(self, capabilities: Capabilities, agents: int) -> None:
        self.laps = self.payload_bytes = 0
        pipelined = capabilities.pipelined_sums
        # Otherwise a request's values travel in its ask and again in its lap.
        self._copies = 1 if pipelined or agents == 1 else 2
        self._pieces_a_lap = MOST_LAPS_IN_FLIGHT if pipelined else 1
        self._marks = bytearray()

    def count_relay(self, value_bytes: int) -> None:
        self.laps += 1
        self.payload_bytes += value_bytes

    def count_sum(self, request_bytes: int, size: int, narrow: int) -> None:
        """Pieces that travel together count as one lap. Each ends with a check."""
        pieces, narrow = max(1, -(-size // MOST_VALUES_A_LAP)), min(narrow, size)
        self.laps += -(-pieces // self._pieces_a_lap)
        self.payload_bytes += self._copies * request_bytes + BYTES_PER_NARROW_VALUE * narrow
        self.payload_bytes += BYTES_PER_VALUE * (size - narrow + pieces)

    def mark(self, round: int) -> None:
        """Call for each row of the history. Marks are thinned out as its rows are."""
        if len(self._marks) >= MOST_ROWS * _MARK_BYTES:
            self._marks = bytearray(_table(self._marks)[::2].tobytes())
        self._marks += np.array([round, self.laps, self.payload_bytes], "<i8").tobytes()

    def packed_marks(self, last_round: int) -> bytes:
        table = _table(self._marks)
        return table[table[:, 0] <= last_round].tobytes()

    def state(self) -> State:
        return {"traffic": [self.laps, self.payload_bytes], "marks": self._marks}

    def restore(self, state: State) -> None:
        self.laps, self.payload_bytes = state["traffic"]
        # proxring 0.1 kept no marks.
        self._marks = bytearray(state.get("marks", b""))


def unpack_marks(data: bytes) -> list[Traffic]:
    return [(round, laps, size) for round, laps, size in _table(data).tolist()]


def _table(data: bytes | bytearray) -> np.ndarray:
    return np.frombuffer(bytes(data), "<i8").reshape(-1, 3)
