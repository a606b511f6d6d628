"""The keys of an agent's private part, and a check of them that opens no file."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from ..agents.errors import InputError
from . import values
from .arrays import names_file, numbers
from .messages import at, shown, table_of, unknown
from .public import parse_privacy
from .scenario import AgentSpec

PRIVATE_KEYS = (
    *("objective", "constraints", "anchor", "bound"),
    *("private", "contributions", "model", "budget", "method"),
)
_STATED_BY_A_MODEL = ("objective", "constraints", "anchor", "bound", "private", "contributions")
LEDGER_SUFFIX = ".ledger.json"

# Each type's own keys; True marks those without a default.
FUNCTION_KEYS: dict[str, dict[str, bool]] = {
    "l1": {"weights": False},
    "sum_squares": {"weights": False},
    "huber": {"weights": False, "delta": True},
    "quantile": {"weights": False, "tau": True},
    "hinge": {"weights": False, "labels": False},
    "logistic": {"weights": False, "labels": False},
    "neg_log": {"weights": False},
    "l2": {},
    "linf": {},
    "group_l2": {"groups": True},
    "total_variation": {},
    "linear": {"coefficients": True, "constant": False},
    "quadratic": {"hessian": True},
    "python": {"object": True},
}
SET_KEYS: dict[str, dict[str, bool]] = {
    "box": {"lower": False, "upper": False},
    "halfspace": {"normal": True, "bound": True},
    "hyperplane": {"normal": True, "value": True},
    "ball": {"radius": True},
    "l1_ball": {"radius": True},
    "simplex": {"total": False},
    "cone": {},
    "closest": {"sets": True, "weights": False, "within": False},
    "python": {"object": True},
}
SIMPLE_SETS = tuple(kind for kind in SET_KEYS if kind not in ("closest", "python"))
CLASSIFIERS = ("hinge", "logistic")

VECTOR_KEYS = ("offset", "weights", "labels", "coefficients", "lower", "upper", "normal")
MATRIX_KEYS = ("matrix", "hessian")
UNBOUNDED_KEYS = ("lower", "upper")
_SHARED_KEYS = ("type", "on", "matrix", "offset", "data", "target", "decimal")
_LOSSES = ("l1", "sum_squares", "huber", "quantile", "l2", "linf")


def agent_spec(
    name: object, private: Mapping[str, Any], folder: str | Path, source: str
) -> AgentSpec:
    """Check the types and keys of a private part. Sizes are checked when the part is built."""
    with at(f"{source}: agent name"):
        name = values.label(name)
    checked: dict[str, Any] = {}
    with at(f"{source}: agent {name!r}"):
        for key, value in table_of(private, PRIVATE_KEYS).items():
            if value is None:
                continue
            if key == "objective":
                checked[key] = _terms(key, value, "function", FUNCTION_KEYS)
            elif key == "constraints":
                checked[key] = _terms(key, value, "set", SET_KEYS)
            elif key == "contributions":
                checked[key] = _each(key, value, '{ to = "..." }', _contribution)
            else:
                with at(key):
                    checked[key] = _private_value(key, value, name)
        if not checked.get("private"):
            checked.pop("private", None)
        for key in _STATED_BY_A_MODEL if "model" in checked else ():
            if key in checked and not (isinstance(checked[key], list) and not checked[key]):
                raise InputError(f"a model states the whole part, so leave out `{key}`")
    return AgentSpec(name, checked, Path(folder).absolute(), source)


def _private_value(key: str, value: Any, agent: str) -> Any:
    match key:
        case "anchor":
            return _array(key, value, has_table=False)
        case "bound":
            return _term(value, "set", SIMPLE_SETS)
        case "private":
            own = values.variables(value)
            return own if isinstance(own, int) else list(own)
        case "budget":
            return _budget(value, agent)
        case "method":
            if not isinstance(value, Mapping) or "object" not in value:
                raise InputError('expected your copy of the step, as object = "module:name"')
            with at("object"):
                return {"object": values.reference(table_of(value, ["object"])["object"])}
        case _:
            return values.reference(value)


def _budget(value: object, agent: str) -> dict[str, Any]:
    limit = dict(table_of(value, ("epsilon", "delta", "honest", "ledger")))
    with at("ledger"):
        ledger = _path(limit.pop("ledger", quote(agent, safe="")[:200] + LEDGER_SUFFIX))
    return {**asdict(parse_privacy(limit)), "ledger": ledger}


def _contribution(entry: object) -> dict[str, Any]:
    table = table_of(entry, ("to", "on", "matrix", "constant", "decimal"))
    checked = {key: value for key, value in table.items() if value is not None}
    if "to" not in checked:
        raise InputError("the key 'to' is missing; it names one of the [[couplings]]")
    if not checked.keys() & {"on", "matrix", "constant"}:
        raise InputError("give `on`, `matrix` or `constant`; this contribution adds nothing")
    for key, value in checked.items():
        with at(key):
            if key == "to":
                checked[key] = values.label(value)
            elif key == "constant":
                checked[key] = _array(key, value, has_table=False)
            else:
                checked[key] = _value(key, value, has_table=False)
    return checked


def _path(value: object) -> str:
    return values.text(os.fspath(value) if isinstance(value, os.PathLike) else value)


def _terms(key: str, terms: object, role: str, kinds: Collection[str]) -> list[dict[str, Any]]:
    return _each(key, terms, '{ type = "..." }', lambda term: _term(term, role, kinds))


def _each(
    key: str, entries: object, sample: str, check: Callable[[object], dict[str, Any]]
) -> list[dict[str, Any]]:
    if isinstance(entries, Mapping):
        entries = [entries]
    if not isinstance(entries, list | tuple):
        raise InputError(f"{key}: expected a list such as [{sample}], got {shown(entries)}")
    checked = []
    for index, entry in enumerate(entries):
        with at(f"{key}[{index}]"):
            checked.append(check(entry))
    return checked


def _kind(term: Mapping[str, Any], role: str, kinds: Collection[str]) -> str:
    if "type" not in term:
        raise InputError(f"the key 'type' is missing; expected one of {', '.join(kinds)}")
    kind = term["type"]
    if not isinstance(kind, str) or (kind not in FUNCTION_KEYS and kind not in SET_KEYS):
        raise unknown(f"{role} type", kind, kinds)
    if kind in kinds:
        return kind
    if role == "function":
        raise InputError(f"{kind!r} is a set; it belongs in `constraints`")
    if kind not in SET_KEYS:
        raise InputError(f"{kind!r} is a function; it belongs in `objective`")
    raise InputError(f"{kind!r} cannot stand here; use one of {', '.join(kinds)}")


def _term(term: object, role: str, kinds: Collection[str]) -> dict[str, Any]:
    if not isinstance(term, Mapping):
        raise InputError(f'expected a {role} such as {{ type = "..." }}, got {shown(term)}')
    kind = _kind(term, role, kinds)
    own = {**FUNCTION_KEYS[kind], "scale": False} if role == "function" else SET_KEYS[kind]
    table_of(term, [*own, *_SHARED_KEYS])
    checked = {key: value for key, value in term.items() if value is not None}
    for key, required in own.items():
        if required and key not in checked:
            raise InputError(f"{kind} needs the key {key!r}")
    _check_sources(kind, checked)
    for key, value in checked.items():
        if key == "sets":
            checked[key] = _terms(key, value, "set", SIMPLE_SETS)
            if not checked[key]:
                raise InputError("sets: closest needs at least one set")
        elif key != "type":
            with at(key):
                checked[key] = _value(key, value, has_table="data" in checked)
    return checked


def _check_sources(kind: str, keys: Collection[str]) -> None:
    if kind == "closest" and ("matrix" in keys or "data" in keys):
        raise InputError("closest measures distance in x; give `matrix` or `data` to its sets")
    if "data" in keys and "matrix" in keys:
        raise InputError("give `data` or `matrix`, not both")
    if "target" in keys and "data" not in keys:
        raise InputError("`target` names a column of `data`, which is missing")
    filled = "labels" if kind in CLASSIFIERS else "offset"
    if "target" in keys and filled in keys:
        raise InputError(f"give `target` or `{filled}`, not both")
    if "target" not in keys and filled not in keys:
        if kind in CLASSIFIERS:
            raise InputError(f"{kind} needs `labels`, or `data` with a `target` column")
        if kind in _LOSSES and "data" in keys:
            raise InputError("`data` needs `target`, its response column (or offset = 0 for none)")


def _value(key: str, value: Any, *, has_table: bool) -> Any:
    if key in VECTOR_KEYS or key in MATRIX_KEYS:
        return _array(key, value, has_table=has_table and key in VECTOR_KEYS)
    match key:
        case "on":
            return _selection(value, names=True)
        case "groups":
            if not isinstance(value, list | tuple | np.ndarray):
                raise InputError(f"expected lists of indices, got {shown(value)}")
            return [_selection(group, names=False) for group in value]
        case "data":
            return _path(value)
        case "target":
            return values.text(value)
        case "decimal":
            if value not in (".", ","):
                raise InputError(f'expected "." or ",", got {shown(value)}')
            return value
        case "within":
            return _term(value, "set", SIMPLE_SETS)
        case "object":
            return values.reference(value)
        case _:
            return values.number(value)


def _array(key: str, value: Any, *, has_table: bool) -> Any:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, str):
        if not names_file(value) and not has_table:
            raise InputError(
                f"expected numbers or the path of a .csv or .npy file, got {shown(value)}"
            )
        return value
    array = numbers(value, infinite=key in UNBOUNDED_KEYS)
    if isinstance(value, list):
        return value
    return float(array) if array.ndim == 0 else array


def _selection(value: object, *, names: bool) -> Any:
    if isinstance(value, range):
        value = np.arange(value.start, value.stop, value.step)
    if isinstance(value, np.ndarray):
        if value.ndim == 1 and value.size and value.dtype.kind in "iu" and value.min() >= 0:
            return value if names else value.tolist()
        value = value.tolist()
    if not isinstance(value, list | tuple) or not value:
        what = "names or indices" if names else "indices"
        raise InputError(f"expected a list of {what} with at least one, got {shown(value)}")
    return [item if names and isinstance(item, str) else values.whole(item, 0) for item in value]
