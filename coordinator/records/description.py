"""The public settings of a run, as its record keeps them and its report shows them."""

from dataclasses import asdict
from typing import Any

from ...agents.methods.paper.conditions import PAPER_METHODS, chooses_steps, step_sizes
from ...agents.settings import CallableSchedule, Schedule, Settings

_LONGEST_LISTED_START = 100


def describe(settings: Settings) -> dict[str, Any]:
    """Return plain values under the keys of a scenario file, with the defaults filled in."""
    fit = settings.fit
    tree = {
        "method": _method(settings),
        "stop": _given(settings.stop),
        "recovery": _given(settings.recovery),
        "couplings": [_given(coupling) for coupling in settings.couplings],
        "private_variables": settings.private_variables,
        "inference": settings.inference,
        "columns": {name: _given(column) for name, column in settings.columns.items()},
        "privacy": settings.privacy and _given(settings.privacy),
        "fit": fit and fit.tree() | ({"sites": list(fit.sites)} if fit.sites else {}),
        "describe": settings.describe and _given(settings.describe),
    }
    return {key: value for key, value in tree.items() if value}


def _given(record: Any) -> dict[str, Any]:
    pairs = ((key, value) for key, value in asdict(record).items() if value is not None)
    return {key: list(value) if isinstance(value, tuple) else value for key, value in pairs}


def _method(settings: Settings) -> dict[str, Any]:
    method: dict[str, Any] = {"name": settings.method}
    if settings.method in PAPER_METHODS:
        method["steps"] = settings.steps
    if settings.method == "python":
        method |= {"pattern": settings.pattern, "digest": settings.method_digest}
    if settings.method in (*PAPER_METHODS, "python"):
        # What steps = "auto" chooses is part of the result.
        schedules = (
            (settings.gamma, settings.alpha) if chooses_steps(settings) else step_sizes(settings)
        )
        for key, schedule in zip(("gamma", "alpha"), schedules, strict=True):
            if schedule is not None:
                method[key] = _schedule(schedule)
    if (start := settings.start) is not None:
        is_short = start.size <= _LONGEST_LISTED_START
        method["start"] = start.tolist() if is_short else f"an array of shape {start.shape}"
    method["order"] = settings.order
    if settings.order == "shuffled":
        method["seed"] = settings.seed
    return method


def _schedule(schedule: Schedule | CallableSchedule) -> object:
    return str(schedule) if isinstance(schedule, CallableSchedule) else asdict(schedule)
