"""The keys of an agent's private part, and a check of them that opens no file."""

import os
from collections.abc import Callable, Collection, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from ..agents.errors import InputError
from ..agents.terms.atoms import Atom
from ..agents.terms.functions import FUNCTIONS
from ..agents.terms.keys import Key
from ..agents.terms.sets import SETS
from . import values
from .arrays import names_file, numbers
from .messages import at, shown, table_of, unknown
from .policy import check_policy
from .public import parse_privacy
from .scenario import AgentSpec
from .tables.frames import as_frame, as_table_frame

PRIVATE_KEYS = (
    *("objective", "constraints", "anchor", "bound"),
    *("private", "contributions", "model", "budget", "method", "table", "policy"),
)
_STATED_BY_A_MODEL = (
    *("objective", "constraints", "anchor", "bound", "private", "contributions", "table"),
)
LEDGER_SUFFIX = ".ledger.json"

# The two types that no class declares: a user's own code, and a set made of other sets.
_OWN_CODE = {"object": Key(required=True)}
_CLOSEST = {"sets": Key(required=True), "weights": Key("vector"), "within": Key()}
FUNCTION_KEYS = {kind: function.keys() for kind, function in FUNCTIONS.items()}
FUNCTION_KEYS["python"] = {**_OWN_CODE, "scale": Key()}
SET_KEYS = {kind: convex_set.keys() for kind, convex_set in SETS.items()}
SET_KEYS |= {"closest": _CLOSEST, "python": _OWN_CODE}

_AFFINE_KEYS = {"matrix": Key("matrix"), "offset": Key("vector")}
_TABLE_KEYS = ("target", "missing", "sheet")
SOURCE_KEYS = ("type", "on", "matrix", "data", "decimal", *_TABLE_KEYS)
ARRAY_KEYS = {
    name
    for keys in (_AFFINE_KEYS, *FUNCTION_KEYS.values(), *SET_KEYS.values())
    for name, key in keys.items()
    if key.form in ("vector", "matrix")
}


def declared_keys(kind: str) -> dict[str, Key]:
    """Return the keys of a type that hold numbers, `matrix` and `offset` among them."""
    return _AFFINE_KEYS | SET_KEYS.get(kind, {}) | FUNCTION_KEYS.get(kind, {})


def target_key(kind: str) -> str:
    """Return the key that a table's target column fills."""
    return (FUNCTIONS.get(kind) or Atom).target_key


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
            return _array(value)
        case "bound":
            return _term(value, "set", SETS)
        case "private":
            own = values.variables(value)
            return own if isinstance(own, int) else list(own)
        case "budget":
            return _budget(value, agent)
        case "table":
            return _table(value)
        case "policy":
            return check_policy(value)
        case "method":
            if not isinstance(value, Mapping) or "object" not in value:
                raise InputError('expected your copy of the step, as object = "module:name"')
            with at("object"):
                return {"object": values.reference(table_of(value, ["object"])["object"])}
        case _:
            return values.reference(value)


def _table(value: object) -> dict[str, Any]:
    """Take a path or a frame, alone or as the `file` of a table of keys."""
    # From Python, a dictionary of columns is a frame.
    has_keys = isinstance(value, Mapping) and (
        value.keys() <= {"file", "sheet", "decimal"}
        or any(isinstance(entry, str) for entry in value.values())
    )
    keys = table_of(value, ("file", "sheet", "decimal")) if has_keys else {"file": value}
    if keys.get("file") is None:
        raise InputError("the key 'file' is missing")
    checked = {"file": _value("data", keys["file"], {})}
    for key in ("sheet", "decimal"):
        if keys.get(key) is not None:
            with at(key):
                checked[key] = _value(key, keys[key], {})
    return checked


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
                checked[key] = _array(value)
            else:
                checked[key] = _value(key, value, _AFFINE_KEYS)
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
    own = (FUNCTION_KEYS if role == "function" else SET_KEYS)[kind]
    declared = _AFFINE_KEYS | own
    table_of(term, [*declared, *SOURCE_KEYS])
    checked = {key: value for key, value in term.items() if value is not None}
    for name, key in own.items():
        if key.required and name not in checked and name != target_key(kind):
            raise InputError(f"{kind} needs the key {name!r}")
    _check_sources(kind, checked)
    for key, value in checked.items():
        if key == "sets":
            checked[key] = _terms(key, value, "set", SETS)
            if not checked[key]:
                raise InputError("sets: closest needs at least one set")
        elif key != "type":
            with at(key):
                checked[key] = _value(key, value, declared, has_table="data" in checked)
    return checked


def _check_sources(kind: str, keys: Collection[str]) -> None:
    if kind == "closest" and ("matrix" in keys or "data" in keys):
        raise InputError("closest measures distance in x; give `matrix` or `data` to its sets")
    if "data" in keys and "matrix" in keys:
        raise InputError("give `data` or `matrix`, not both")
    if "target" in keys and "data" not in keys:
        raise InputError("`target` names a column of `data`, which is missing")
    for key in _TABLE_KEYS:
        if key in keys and "data" not in keys:
            raise InputError(f"`{key}` applies to a table, so it needs `data`")
    filled = target_key(kind)
    if "target" in keys and filled in keys:
        raise InputError(f"give `target` or `{filled}`, not both")
    if "target" not in keys and filled not in keys:
        if filled != "offset":
            raise InputError(f"{kind} needs `{filled}`, or `data` with a `target` column")
        if "data" in keys and (FUNCTIONS.get(kind) or Atom).needs_target:
            raise InputError("`data` needs `target`, its response column (or offset = 0 for none)")


def _value(key: str, value: Any, declared: Mapping[str, Key], *, has_table: bool = False) -> Any:
    form = declared.get(key, Key()).form
    if form in ("vector", "matrix"):
        may_name_column = has_table and form == "vector"
        return _array(value, may_name_column=may_name_column, infinite=declared[key].infinite)
    if form == "groups":
        if not isinstance(value, list | tuple | np.ndarray):
            raise InputError(f"expected lists of indices, got {shown(value)}")
        return [_selection(group, names=False) for group in value]
    match key:
        case "on":
            return _selection(value, names=True)
        case "data":
            is_path = isinstance(value, str | os.PathLike)
            return _path(value) if is_path else as_table_frame(value)
        case "missing":
            return values.choice(value, "choice", ("drop", "refuse"))
        case "sheet":
            # A sheet may be called 2024.
            return values.text(str(value) if type(value) is int else value)
        case "target":
            return values.text(value)
        case "decimal":
            if value not in (".", ","):
                raise InputError(f'expected "." or ",", got {shown(value)}')
            return value
        case "within":
            return _term(value, "set", SETS)
        case "object":
            return values.reference(value)
        case _:
            return values.number(value)


def _array(value: Any, *, may_name_column: bool = False, infinite: bool = False) -> Any:
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    if isinstance(value, str):
        if not names_file(value) and not may_name_column:
            raise InputError(
                f"expected numbers or the path of a .csv or .npy file, got {shown(value)}"
            )
        return value
    if (frame := as_frame(value)) is not None:
        # Its names are matched once the variables are known.
        return frame
    array = numbers(value, infinite=infinite)
    if isinstance(value, list):
        return value
    return float(array) if array.ndim == 0 else array


def _selection(value: Any, *, names: bool) -> Any:
    if isinstance(value, range):
        value = np.arange(value.start, value.stop, value.step)
    is_whole = isinstance(value, np.ndarray) and value.dtype.kind in "iu"
    if is_whole and value.ndim == 1 and value.size and value.min() >= 0:
        return value if names else value.tolist()
    value = values.plain(value)
    if not isinstance(value, list | tuple) or not value:
        what = "names or indices" if names else "indices"
        raise InputError(f"expected a list of {what} with at least one, got {shown(value)}")
    return [item if names and isinstance(item, str) else values.whole(item, 0) for item in value]
