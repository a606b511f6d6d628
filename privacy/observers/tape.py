"""The file in which one party keeps all that it saw. It lasts as long as its audit."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import msgpack
import numpy as np

from ...agents.arrays import Array
from ...protocol import codec
from ...protocol.errors import RemoteError
from ...protocol.messages import Ask, Lap, Partial, lap_of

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
    links: dict[str, list[bytes]] = {INBOUND: [], OUTBOUND: []}
    with path.open("rb") as file:
        for kind, data, *rest in msgpack.Unpacker(file, max_buffer_size=0):
            if kind == SHARE:
                key = (rest[0], rest[1])
                tape.shares[key], tape.masks[key] = np.frombuffer(data), rest[2]
            elif kind == TOTAL:
                tape.totals[rest[0], rest[1]] = np.frombuffer(data)
            else:
                tape.frames.append(data)
                if kind != OTHER:
                    links[kind].append(data)
    tape.inbound, tape.outbound = laps_on([links[INBOUND], links[OUTBOUND]])
    return tape


def laps_on(links: Sequence[Iterable[bytes]]) -> list[dict[Key, Lap]]:
    """Return the laps in each link's frames. A lap whose ask went ahead is made whole again."""
    messages = [list(map(read_frame, frames)) for frames in links]
    asks = {(m.epoch, m.number): m for link in messages for m in link if isinstance(m, Ask)}
    laps: list[dict[Key, Lap]] = [{} for _ in links]
    for link, found in zip(messages, laps, strict=True):
        for message in link:
            if isinstance(message, Lap):
                found[message.epoch, message.number] = message
            elif isinstance(message, Partial) and (key := (message.epoch, message.number)) in asks:
                found[key] = lap_of(asks[key], message.partial)
    return laps


def read_frame(frame: bytes) -> object | None:
    """Return the message in a frame, or None."""
    try:
        return codec.decode(frame, len(frame))[1]
    except RemoteError:
        return None
