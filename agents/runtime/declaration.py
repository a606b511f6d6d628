"""The public settings of a run, as short texts that parties compare before the first round."""

from dataclasses import asdict
from hashlib import sha256

import msgspec

from ...protocol.fixedpoint import BYTES_PER_VALUE
from ...protocol.messages import Declaration
from ...protocol.roster import Roster
from ...protocol.sums import MOST_VALUES_A_LAP
from ..methods.base import DENSE_LIMIT, Figures
from ..methods.paper.conditions import step_sizes
from ..settings import Settings
from .history import MOST_ROWS


def digest(value: object) -> str:
    return sha256(msgspec.msgpack.encode(value)).hexdigest()[:32]


def declare_problem(settings: Settings) -> Declaration:
    """What the iterates depend on. A checkpoint is good under any stopping rule."""
    names = "" if isinstance(settings.variables, int) else f", named {digest(settings.variables)}"
    declaration = {
        "variables": f"{settings.size}{names}",
        "method": settings.method,
        "start": digest(settings.first_point.astype("<f8").tobytes()),
    }
    if settings.method != "consensus":
        for key, schedule in zip(("gamma", "alpha"), step_sizes(settings), strict=True):
            declaration[key] = f"{float(schedule.scale)!r} / (n + 1)^{float(schedule.power)!r}"
    return declaration


def declare_stop(settings: Settings, roster: Roster) -> Declaration:
    rules = {key: value for key, value in asdict(settings.stop).items() if value is not None}
    declaration = {
        f"stop.{key}": repr(float(value)).removesuffix(".0") for key, value in rules.items()
    }
    return declaration | {"operator": "yes" if roster.operator else "no"}


def declare_run(settings: Settings, roster: Roster) -> Declaration:
    return declare_problem(settings) | declare_stop(settings, roster) | {"members": roster.digest()}


problem_terms, stop_terms = declare_problem, declare_stop


def frame_limit(settings: Settings) -> int:
    """Return the size in bytes of the largest frame that an honest party can send."""
    values = max(4 * settings.first_point.size, min(settings.size, DENSE_LIMIT) ** 2) + 64
    partial_sum = (MOST_VALUES_A_LAP + 1) * BYTES_PER_VALUE
    history = MOST_ROWS * len(Figures._fields) * 8
    return 8 * values + max(partial_sum, history) + 2**16
