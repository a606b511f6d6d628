"""The public settings of a run, as short texts that parties compare before the first round.

A setting that proxring 0.1 lacks is declared only where it is used, so that the digests in
released checkpoints still match, and released parties still agree.
"""

from contextlib import suppress
from dataclasses import asdict, astuple
from hashlib import sha256

import msgspec

from ...protocol.fixedpoint import BYTES_PER_VALUE
from ...protocol.messages import Declaration, declare_members
from ...protocol.roster import Roster
from ...protocol.sums import MOST_VALUES_A_LAP
from ..errors import InputError
from ..methods.base import DENSE_LIMIT, Figures
from ..methods.paper.conditions import chooses_steps, step_sizes
from ..settings import CallableSchedule, Schedule, Settings
from .history import MOST_ROWS

# The longest list of indices in a request.
MOST_INDICES = 2**20
# The operator has no copy of a user's method, so it compares all but this.
METHOD_CODE = "the method's code"
# Code cannot be compared, so a schedule that is a callable is declared by its values here.
_SAMPLED_ROUNDS = (*range(32), *(10**power for power in range(2, 7)))
_LONGEST_SHOWN = 60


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
    if settings.method not in ("consensus", "noisy"):
        gamma, alpha = step_sizes(settings)
        declaration |= {"gamma": _schedule(gamma), "alpha": _schedule(alpha)}
    return declaration | newer_settings(settings)


def _schedule(schedule: Schedule | CallableSchedule) -> str:
    if isinstance(schedule, Schedule):
        return f"{float(schedule.scale)!r} / (n + 1)^{float(schedule.power)!r}"
    values = []
    # A later round than the run has may be outside the callable's domain.
    with suppress(InputError):
        for n in _SAMPLED_ROUNDS:
            values.append(float(schedule.at(n)))
    return f"a callable, {digest(values)}"


def newer_settings(settings: Settings) -> Declaration:
    """Declare the settings in use that proxring 0.1 lacks."""
    couplings = [astuple(coupling) for coupling in settings.couplings]
    columns = [
        (name, column.levels, column.bounds and [float(bound) for bound in column.bounds])
        for name, column in sorted(settings.columns.items())
    ]
    codes = [
        (name, [code if isinstance(code, str) else float(code) for code in column.missing])
        for name, column in sorted(settings.columns.items())
        if column.missing
    ]
    privacy = settings.privacy
    texts = {
        "steps": settings.steps if chooses_steps(settings) else "",
        "pattern": "" if settings.pattern == "relay" else settings.pattern,
        METHOD_CODE: settings.method_digest,
        "couplings": f"{len(couplings)}, {digest(couplings)}" if couplings else "",
        "private variables": "yes" if settings.private_variables else "",
        "inference": "yes" if settings.inference else "",
        "columns": f"{len(columns)}, {digest(columns)}" if columns else "",
        "privacy": f"ε {float(privacy.epsilon)!r}, δ {float(privacy.delta)!r}, "
        f"honest {privacy.honest}"
        if privacy
        else "",
    }
    texts["missing codes"] = f"{len(codes)}, {digest(codes)}" if codes else ""
    return {key: text for key, text in texts.items() if text} | declare_study(settings)


def declare_study(settings: Settings) -> Declaration:
    """Declare [fit] or [describe] key by key, so that a disagreement names the key."""
    if describe := settings.describe:
        return {"describe": _brief(", ".join(describe.columns), astuple(describe))}
    if (fit := settings.fit) is None:
        return {}
    texts = {f"fit.{key}": _brief(str(value), value) for key, value in fit.tree().items()}
    # The terms count too: another version of the parser might read the same text otherwise.
    return texts | {"fit.formula": _brief(fit.formula.text, astuple(fit.formula))}


def _brief(text: str, value: object) -> str:
    if text == value and len(text) <= _LONGEST_SHOWN:
        return text
    shortened = text if len(text) <= _LONGEST_SHOWN else f"{text[:_LONGEST_SHOWN]}..."
    return f"{shortened} ({digest(value)})"


def declare_stop(settings: Settings, roster: Roster) -> Declaration:
    rules = {
        f"stop.{key}": repr(float(value)).removesuffix(".0")
        for key, value in asdict(settings.stop).items()
        if value is not None
    }
    return rules | {"operator": "yes" if roster.operator else "no"}


def declare_run(settings: Settings, roster: Roster) -> Declaration:
    is_declared = settings.capabilities.declared_format
    protocol = {"ring file format": str(settings.protocol)} if is_declared else {}
    members = {"members": roster.digest()}
    if settings.capabilities.member_entries:
        members = declare_members(roster.agents)
    return declare_problem(settings) | declare_stop(settings, roster) | members | protocol


def public_size(settings: Settings) -> int:
    """Return the number of shared variables and coupling entries."""
    return settings.size + sum(coupling.size for coupling in settings.couplings)


def frame_limit(settings: Settings) -> int:
    """Return the size in bytes of the largest frame that an honest party can send."""
    size = public_size(settings)
    values = max(4 * settings.first_point.size, 4 * size, min(size, DENSE_LIMIT) ** 2) + 64
    if settings.capabilities.result_details:
        # A result holds a covariance as large as any request, beside x, prices and the like.
        values = max(values, MOST_INDICES + 64) + 4 * size
    partial_sum = (MOST_VALUES_A_LAP + 1) * BYTES_PER_VALUE
    history = MOST_ROWS * len(Figures._fields) * 8
    return 8 * values + max(partial_sum, history) + 2**16
