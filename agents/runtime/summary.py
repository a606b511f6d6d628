"""The result of a run as it travels round the ring and to the operator."""

import math
from dataclasses import dataclass
from typing import Literal, cast

import msgspec
import numpy as np

from ...protocol.codec import pack_floats, unpack_floats, unpack_limited
from ...protocol.errors import RemoteError
from ...protocol.messages import Failure
from ..arrays import Array
from ..methods.base import Figures, Outcome
from ..settings import Settings

Status = Literal["solved", "settled", "completed", "limit", "infeasible", "unbounded"]


class Summary(msgspec.Struct, frozen=True):
    status: Status
    # Little-endian doubles.
    x: bytes | None
    rounds: int
    objective: float | None
    violation: float | None
    seconds: float
    # Laps on the way to the result, and the bytes of values and sums that one link carried in them.
    laps: int
    payload_bytes: int
    # For each recovery, the round that the ring went back to; the latest hundred.
    recoveries: tuple[int, ...]

    def point(self, settings: Settings) -> Array | None:
        if self.x is None:
            return None
        return np.array(unpack_floats(self.x)).reshape(settings.first_point.shape)


def summarize(
    outcome: Outcome,
    seconds: float,
    traffic: tuple[int, int] = (0, 0),
    recoveries: tuple[int, ...] = (),
) -> Summary:
    return Summary(
        cast(Status, outcome.status),
        None if outcome.x is None else pack_floats(outcome.x.ravel()),
        int(outcome.rounds),
        None if outcome.objective is None else float(outcome.objective),
        None if outcome.violation is None else float(outcome.violation),
        seconds,
        *traffic,
        recoveries,
    )


def pack_summary(summary: Summary) -> bytes:
    return msgspec.msgpack.encode(summary)


def unpack_summary(data: bytes, settings: Settings) -> Summary:
    try:
        summary = msgspec.convert(unpack_limited(data), Summary, builtin_types=(bytes,))
    except msgspec.ValidationError:
        raise RemoteError("a result that is not well formed") from None
    if summary.x is not None and unpack_floats(summary.x).size != settings.first_point.size:
        raise RemoteError("a result of the wrong length")
    figures = (summary.objective, summary.violation, summary.seconds)
    if not all(figure is None or math.isfinite(figure) for figure in figures):
        raise RemoteError("a result that is not finite")
    return summary


@dataclass(frozen=True)
class Ending:
    """A summary or a failure. Only the first agent and the operator have a history."""

    summary: Summary | None
    failure: Failure | None
    history: list[Figures]
