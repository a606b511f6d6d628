"""The file in which one party keeps all that it saw. It lasts as long as its audit."""

import os
from dataclasses import dataclass, field
from pathlib import Path

import msgpack
import numpy as np

from ...agents.arrays import Array
from ...protocol import codec
from ...protocol.errors import RemoteError
from ...protocol.messages import Lap

# (epoch, number) of a lap.
Key = tuple[bytes, int]
INBOUND, OUTBOUND, OTHER, SHARE, TOTAL = "inbound", "outbound", "other", "share", "total"


class TapeWriter:
    """Unbuffered, since a party ends by a signal, and appending, since it may be restarted."""

    def __init__(self, path: Path) -> None:
        self._descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)

    def write(self, *entry: object) -> None:
        data = msgpack.packb(entry)
        if os.write(self._descriptor, data) != len(data):
            raise OSError("no room for the recording")


@dataclass(eq=False)
class Tape:
    frames: list[bytes] = field(default_factory=list)
    # The laps from the predecessor, and those to the successor.
    inbound: dict[Key, Lap] = field(default_factory=dict)
    outbound: dict[Key, Lap] = field(default_factory=dict)
    # This agent's own contribution to each sum, and the mask that it shares with the victim.
    shares: dict[Key, Array] = field(default_factory=dict)
    masks: dict[Key, bytes] = field(default_factory=dict)
    # The first agent's alone.
    totals: dict[Key, Array] = field(default_factory=dict)


def read_tape(path: Path) -> Tape:
    tape = Tape()
    if not path.exists():
        return tape
    with path.open("rb") as file:
        for kind, data, *rest in msgpack.Unpacker(file, max_buffer_size=0):
            if kind == SHARE:
                key = (rest[0], rest[1])
                tape.shares[key], tape.masks[key] = np.frombuffer(data), rest[2]
            elif kind == TOTAL:
                tape.totals[rest[0], rest[1]] = np.frombuffer(data)
            else:
                tape.frames.append(data)
                if kind != OTHER and isinstance(lap := read_frame(data), Lap):
                    laps = tape.inbound if kind == INBOUND else tape.outbound
                    laps[lap.epoch, lap.number] = lap
    return tape


def read_frame(frame: bytes) -> object | None:
    """Return the message in a frame, or None."""
    try:
        return codec.decode(frame, len(frame))[1]
    except RemoteError:
        return None
