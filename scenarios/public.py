"""The public keys of a scenario, to and from Settings."""

from collections.abc import Callable, Mapping
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..agents.arrays import Array
from ..agents.errors import InputError
from ..agents.settings import METHODS, Recovery, Schedule, Settings, Stop
from . import values
from .arrays import as_matrix, as_vector, is_sparse, read_array
from .messages import at, shown, table_of

PUBLIC_KEYS = ("format", "name", "variables", "method", "stop", "recovery")
MOST_VARIABLES = 10_000_000
_LONGEST_LABEL = 200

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


def parse_settings(tree: Mapping[str, Any], source: str, folder: str | Path) -> Settings:
    """Check the public keys. A caller whose file has other keys takes them out first."""
    with at(source):
        # A newer format explains unknown keys, so it is reported first.
        with at("format"):
            values.check_format(tree.get("format", values.FORMAT))
        table_of(tree, PUBLIC_KEYS)
        with at("name"):
            name = values.label(tree.get("name", "scenario"), _LONGEST_LABEL)
        with at("variables"):
            variables = _variables(tree.get("variables"))
        method_checks: Checks = {
            "name": partial(values.choice, what="method", known=("auto", *METHODS)),
            "gamma": partial(_schedule, scale=values.positive),
            "alpha": partial(_schedule, scale=partial(values.number, least=0, most=1)),
            "start": partial(_start, variables=variables, folder=Path(folder)),
            "order": partial(values.choice, what="order", known=("fixed", "shuffled")),
            "seed": partial(values.whole, least=0),
        }
        if isinstance(tree.get("method"), str):
            tree = {**tree, "method": {"name": tree["method"]}}
        method = _section(tree, "method", method_checks)
        return Settings(
            name,
            variables,
            method.pop("name", "auto"),
            **method,
            stop=Stop(**_section(tree, "stop", _STOP)),
            recovery=Recovery(**_section(tree, "recovery", _RECOVERY)),
        )


def settings_tree(settings: Settings) -> dict[str, Any]:
    """Return plain lists, numbers and strings from which parse_settings gives `settings` again."""
    method = {
        "name": settings.method,
        "gamma": settings.gamma and asdict(settings.gamma),
        "alpha": settings.alpha and asdict(settings.alpha),
        "start": None if settings.start is None else settings.start.tolist(),
        "order": settings.order,
        "seed": settings.seed,
    }
    sections = {
        "method": method,
        "stop": asdict(settings.stop),
        "recovery": asdict(settings.recovery),
    }
    variables = settings.variables
    return {
        "format": values.FORMAT,
        "name": settings.name,
        "variables": variables if isinstance(variables, int) else list(variables),
        **{
            title: {key: value for key, value in section.items() if value is not None}
            for title, section in sections.items()
        },
    }


def _section(tree: Mapping[str, Any], title: str, checks: Checks) -> dict[str, Any]:
    checked = {}
    with at(f"[{title}]"):
        for key, value in table_of(tree.get(title, {}), checks).items():
            if value is not None:
                with at(key):
                    checked[key] = checks[key](value)
    return checked


def _variables(value: object) -> tuple[str, ...] | int:
    if value is None or isinstance(value, str):
        got = "nothing" if value is None else shown(value)
        raise InputError(f"expected a list of names or a count, got {got}")
    if not isinstance(value, list | tuple):
        return values.whole(value, 1, MOST_VARIABLES)
    if not 1 <= len(value) <= MOST_VARIABLES:
        raise InputError(f"expected 1 to {MOST_VARIABLES:,} names, got {len(value):,}")
    seen: set[str] = set()
    for name in value:
        if values.label(name, _LONGEST_LABEL) in seen:
            raise InputError(f"{shown(name)} is listed twice")
        seen.add(name)
    return tuple(map(str, value))


def _schedule(value: object, scale: Callable[[Any], float]) -> Schedule:
    if isinstance(value, Schedule):
        value = asdict(value)
    if not isinstance(value, Mapping):
        return Schedule(scale(value))
    if "scale" not in table_of(value, ("scale", "power")):
        raise InputError("the key 'scale' is missing")
    with at("scale"):
        first = scale(value["scale"])
    with at("power"):
        # Far larger powers overflow (n + 1)^power.
        return Schedule(first, values.number(value.get("power", 0), least=0, most=16))


def _start(value: object, variables: tuple[str, ...] | int, folder: Path) -> Array:
    size = variables if isinstance(variables, int) else len(variables)
    array = read_array(value, folder, columns=() if isinstance(variables, int) else variables)
    # One line of a CSV file is one point; a list or array keeps the shape that it has.
    from_text = isinstance(value, str | Path) and not str(value).lower().endswith(".npy")
    if array.ndim < 2 or is_sparse(array) or (from_text and array.size == size):
        return as_vector(array, size, "one for each variable")
    return np.ascontiguousarray(as_matrix(array, size, "one for each variable"))
