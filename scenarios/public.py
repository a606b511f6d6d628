"""The public settings of a scenario or a ring file, to and from Settings."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..agents.arrays import Array
from ..agents.errors import InputError
from ..agents.settings import (
    LOSSES_WITH_ERRORS,
    METHODS,
    CallableSchedule,
    Coupling,
    Privacy,
    Recovery,
    Schedule,
    Settings,
    Stop,
)
from . import values
from .arrays import as_matrix, as_vector, is_sparse, read_array
from .messages import at, shown, table_of
from .tables.columns import parse_columns

PUBLIC_KEYS = (
    *("format", "name", "variables", "method", "stop", "recovery"),
    *("couplings", "inference", "columns", "privacy", "fit", "describe"),
)

Checks = Mapping[str, Callable[[Any], Any]]

_count = partial(values.whole, least=1)
_STOP: Checks = {
    "max_rounds": _count,
    "rounds": _count,
    "seconds": values.positive,
    "tolerance": values.positive,
    "objective_change": values.positive,
    "residual": values.positive,
    "measure_every": _count,
}
_RECOVERY: Checks = {
    "patience": values.positive,
    "checkpoint_seconds": partial(values.number, least=0),
    "restarts": partial(values.whole, least=0),
}
_COUPLING: Checks = {
    "name": values.label,
    "size": partial(values.whole, least=1, most=values.MOST_VARIABLES),
    "sense": partial(values.choice, what="sense", known=("==", "<=")),
}
_PRIVACY: Checks = {"epsilon": values.positive, "delta": values.probability, "honest": _count}


def parse_settings(
    tree: Mapping[str, Any], source: str, folder: str | Path, sites: Sequence[str] = ()
) -> Settings:
    """Check the public settings. A caller whose file has other keys takes them out first.

    `sites` are the agents' names as they are listed, for which `site` stands in a formula.
    """
    with at(source):
        # A newer format explains unknown keys, so it is reported first.
        with at("format"):
            values.check_format(tree.get("format", values.FORMAT))
        return _settings(table_of(tree, PUBLIC_KEYS), Path(folder), sites)


def parse_privacy(tree: object) -> Privacy:
    return Privacy(**_checked(tree, _PRIVACY, required=("epsilon", "delta")))


def settings_tree(settings: Settings) -> dict[str, Any]:
    """Return plain lists, numbers and strings from which parse_settings gives `settings` again.

    A callable step size is only described, and what follows from the agents' parts is left out.
    """
    method = {
        "name": settings.method,
        "gamma": _schedule_tree(settings.gamma),
        "alpha": _schedule_tree(settings.alpha),
        "start": None if settings.start is None else settings.start.tolist(),
        "order": settings.order,
        "seed": settings.seed,
        "steps": None if settings.steps == "paper" else settings.steps,
        "pattern": None if settings.pattern == "relay" else settings.pattern,
    }
    columns = {
        name: {key: list(value) for key, value in asdict(column).items() if value}
        for name, column in settings.columns.items()
    }
    # Left out where unused, so that proxring 0.1 reads every file that it could run.
    optional = {
        "inference": settings.inference,
        "couplings": [asdict(coupling) for coupling in settings.couplings],
        "columns": columns,
        "privacy": settings.privacy and asdict(settings.privacy),
    }
    variables = settings.variables
    stated = {"variables": variables if isinstance(variables, int) else list(variables)}
    return {
        "format": values.FORMAT,
        "name": settings.name,
        **(study_tree(settings) or stated),
        "method": _given(method),
        "stop": _given(asdict(settings.stop)),
        "recovery": asdict(settings.recovery),
        **{key: value for key, value in optional.items() if value},
    }


def study_tree(settings: Settings) -> dict[str, Any]:
    """Return [fit] or [describe] as a file has them, or nothing where there is neither."""
    if describe := settings.describe:
        return {"describe": _given({"columns": list(describe.columns), "by": describe.by})}
    return {"fit": settings.fit.tree(), "inference": settings.inference} if settings.fit else {}


def require_writable(settings: Settings) -> None:
    for schedule in (settings.gamma, settings.alpha):
        if isinstance(schedule, CallableSchedule):
            raise InputError(
                f"{schedule.key}: a Python function cannot be written to a file; give a scale "
                "and a power, or compute the step size inside a method of your own"
            )


def _settings(tree: Mapping[str, Any], folder: Path, sites: Sequence[str]) -> Settings:
    with at("name"):
        name = values.label(tree.get("name", "scenario"), values.LONGEST_LABEL)
    is_study = _is_study(tree)
    with at("variables"):
        variables = () if is_study else values.variables(tree.get("variables"))
    with at("[columns]"):
        columns = parse_columns(tree.get("columns", {}), variables)
    with at("[privacy]"):
        privacy = parse_privacy(tree["privacy"]) if "privacy" in tree else None
    fit = describe = None
    if is_study:
        # Other scenarios do without these modules.
        from .formulas.keys import parse_describe, parse_fit

        if "fit" in tree:
            with at("[fit]"):
                model = parse_fit(tree["fit"], columns, sites, under_privacy=privacy is not None)
            fit, variables = model.fit, model.names
        else:
            with at("[describe]"):
                describe = parse_describe(tree["describe"], columns)
    method_checks: Checks = {
        "name": partial(values.choice, what="method", known=("auto", *METHODS)),
        "gamma": partial(_schedule, key="gamma", scale=values.positive),
        "alpha": partial(_schedule, key="alpha", scale=partial(values.number, least=0, most=1)),
        "start": partial(_start, variables=variables, folder=folder),
        "order": partial(values.choice, what="order", known=("fixed", "shuffled")),
        "seed": partial(values.whole, least=0),
        "steps": values.steps,
        "pattern": partial(values.choice, what="pattern", known=("relay", "average")),
        "object": _refuse_code,
    }
    with at("[method]"):
        method = _checked(method_table(tree), method_checks)
    with at("[stop]"):
        stop = Stop(**_checked(tree.get("stop", {}), _STOP))
    with at("[recovery]"):
        recovery = Recovery(**_checked(tree.get("recovery", {}), _RECOVERY))
    with at("inference"):
        has_errors = fit is not None and fit.loss in LOSSES_WITH_ERRORS and privacy is None
        inference = values.flag(tree.get("inference", has_errors))
    return Settings(
        name,
        variables,
        method.pop("name", "auto"),
        **method,
        stop=stop,
        recovery=recovery,
        couplings=_couplings(tree.get("couplings", ())),
        inference=inference,
        columns=columns,
        privacy=privacy,
        fit=fit,
        describe=describe,
    )


def _is_study(tree: Mapping[str, Any]) -> bool:
    stated = [key for key in ("variables", "[fit]", "[describe]") if key.strip("[]") in tree]
    if len(stated) > 1:
        raise InputError(f"give `{stated[0]}` or `{stated[1]}`, not both")
    return "fit" in tree or "describe" in tree


def method_table(tree: Mapping[str, Any]) -> Mapping[str, Any]:
    """Return [method], which may be given as a name alone, or in Python as a step."""
    method = tree.get("method", {})
    if isinstance(method, str):
        return {"name": method}
    return method if isinstance(method, Mapping) else {"object": values.step(method)}


def _checked(tree: object, checks: Checks, required: Collection[str] = ()) -> dict[str, Any]:
    checked = {}
    for key, value in _given(table_of(tree, checks)).items():
        with at(key):
            checked[key] = checks[key](value)
    for key in required:
        if key not in checked:
            raise InputError(f"the key {key!r} is missing")
    return checked


def _given(table: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in table.items() if value is not None}


def _refuse_code(_: object) -> None:
    """A scenario hands its step to the agents first; a ring file is written by another party."""
    raise InputError(
        "a ring file may not name code to run; name your own copy in part.toml, under [method]"
    )


def _couplings(entries: object) -> tuple[Coupling, ...]:
    if not isinstance(entries, list | tuple):
        raise InputError("couplings: begin each coupling with [[couplings]], in double brackets")
    couplings: dict[str, Coupling] = {}
    for index, entry in enumerate(entries):
        with at(f"couplings[{index}]"):
            table = asdict(entry) if isinstance(entry, Coupling) else entry
            coupling = Coupling(**_checked(table, _COUPLING, required=("name", "size")))
            if couplings.setdefault(coupling.name, coupling) is not coupling:
                raise InputError(f"the name {shown(coupling.name)} is used twice")
    if sum(coupling.size for coupling in couplings.values()) > values.MOST_VARIABLES:
        raise InputError(f"couplings: more than the limit of {values.MOST_VARIABLES:,} entries")
    return tuple(couplings.values())


def _schedule(value: Any, key: str, scale: Callable[[Any], float]) -> Schedule | CallableSchedule:
    if isinstance(value, CallableSchedule):
        value = value.function
    if callable(value):
        schedule = CallableSchedule(key, value)
        schedule.at(0)
        return schedule
    if isinstance(value, Schedule):
        value = asdict(value)
    if not isinstance(value, Mapping):
        return Schedule(scale(value))
    # Far larger powers overflow (n + 1)^power.
    checks: Checks = {"scale": scale, "power": partial(values.number, least=0, most=16)}
    return Schedule(**_checked(value, checks, required=("scale",)))


def _schedule_tree(schedule: Schedule | CallableSchedule | None) -> object:
    return (
        str(schedule) if isinstance(schedule, CallableSchedule) else schedule and asdict(schedule)
    )


def _start(value: object, variables: tuple[str, ...] | int, folder: Path) -> Array:
    size = variables if isinstance(variables, int) else len(variables)
    array = read_array(value, folder, columns=() if isinstance(variables, int) else variables)
    # One line of a CSV file is one point; a list or array keeps the shape that it has.
    from_text = isinstance(value, str | Path) and not str(value).lower().endswith(".npy")
    if array.ndim < 2 or is_sparse(array) or (from_text and array.size == size):
        return as_vector(array, size, "one for each variable")
    return np.ascontiguousarray(as_matrix(array, size, "one for each variable"))
