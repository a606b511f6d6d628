"""The result of a run as it travels round the ring and to the operator."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal, cast, get_args

import msgspec
import numpy as np

from ...protocol.capabilities import NEWEST_PROTOCOL, Capabilities, capabilities_of
from ...protocol.codec import MOST_ITEMS, pack_floats, unpack_floats, unpack_limited
from ...protocol.errors import RemoteError
from ...protocol.messages import Failure
from ..arrays import Array
from ..methods.base import Details, Figures, Outcome, OwnResult
from ..methods.study.describe import unpack_table
from ..settings import Settings
from .declaration import public_size
from .history import Traffic

Status = Literal["solved", "settled", "completed", "limit", "infeasible", "unbounded", "estimated"]
STATUSES: tuple[str, ...] = get_args(Status)
_LONGEST_SENTENCES = 2**14
_NO_DETAILS = Details()
_EXTENDED = Details.__struct_fields__[Details.__struct_fields__.index("unmet") :]


class Summary(msgspec.Struct, frozen=True, omit_defaults=True):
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
    # Never sent under protocol 1.
    details: Details = _NO_DETAILS

    def point(self, settings: Settings) -> Array | None:
        if self.x is None:
            return None
        return np.array(unpack_floats(self.x)).reshape(settings.first_point.shape)


def summarize(
    outcome: Outcome,
    seconds: float,
    traffic: tuple[int, int] = (0, 0),
    recoveries: tuple[int, ...] = (),
    protocol: int = NEWEST_PROTOCOL,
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
        _sendable(outcome.details, capabilities_of(protocol)),
    )


def _sendable(details: Details, capabilities: Capabilities) -> Details:
    if not capabilities.result_details:
        return _NO_DETAILS
    if capabilities.extended_details:
        return details
    return msgspec.structs.replace(details, **{key: getattr(_NO_DETAILS, key) for key in _EXTENDED})


def pack_summary(summary: Summary) -> bytes:
    return pack_struct(summary)


def pack_struct(struct: msgspec.Struct) -> bytes:
    """NumPy's numbers and arrays are packed as plain numbers and lists."""
    return msgspec.msgpack.encode(struct, enc_hook=lambda value: value.tolist())


def unpack_summary(data: bytes, settings: Settings) -> Summary:
    most_items = MOST_ITEMS + 4 * public_size(settings)
    tree = unpack_limited(data, most_items, _LONGEST_SENTENCES)
    try:
        summary = msgspec.convert(tree, Summary, builtin_types=(bytes,))
    except msgspec.ValidationError:
        raise RemoteError("a result that is not well formed") from None
    if summary.x is not None and unpack_floats(summary.x).size != settings.first_point.size:
        raise RemoteError("a result of the wrong length")
    figures = (summary.objective, summary.violation, summary.seconds)
    if not all(figure is None or math.isfinite(figure) for figure in figures):
        raise RemoteError("a result that is not finite")
    if not _fits(summary.details, settings):
        raise RemoteError("a result whose details do not fit the problem")
    return summary


def _fits(details: Details, settings: Settings) -> bool:
    size, sizes = settings.size, {coupling.name: coupling.size for coupling in settings.couplings}
    prices = details.prices or {}
    numbers: list[Any] = [details.degrees_of_freedom, details.epsilon, details.delta]
    numbers += [details.log_likelihood, details.deviance, details.aic]
    numbers += [figure for test in details.unmet for figure in (test.value, test.allowed)]
    if details.summary is not None:
        try:
            unpack_table(details.summary, settings)
        except ValueError:
            return False
    counts = (details.rows, details.clusters, details.events)
    for listed in (*prices.values(), *(details.steps or {}).values()):
        numbers += listed if isinstance(listed, list) else [listed]
    return (
        all(len(listed) == sizes.get(name) for name, listed in prices.items())
        and all(0 <= count < 2**63 for count in counts if count is not None)
        and all(0 <= index < size for index in details.undetermined or ())
        and (details.covariance is None or len(details.covariance) == 8 * size**2)
        and all(math.isfinite(number) for number in numbers if isinstance(number, float))
    )


@dataclass(frozen=True)
class Ending:
    """A summary or a failure. Only the first agent and the operator have a history."""

    summary: Summary | None
    failure: Failure | None
    history: list[Figures]
    # What this agent learnt for itself.
    own: OwnResult | None = None
    # The first agent's count, for each row of the history.
    traffic: list[Traffic] = field(default_factory=list)
