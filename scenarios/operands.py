"""Read the files and names in one term, leaving only numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..agents.arrays import Array
from ..agents.errors import InputError
from ..agents.settings import Column, Coupling
from ..agents.terms.functions import FUNCTIONS
from ..agents.terms.term import TableSource
from .arrays import as_matrix, as_vector, check_aligned, names_file, read_array
from .files import locate
from .messages import at, shown, unknown
from .schema import SOURCE_KEYS, declared_keys, target_key
from .tables.bounds import clip_to_bounds, outside_bounds
from .tables.design import Design, read_design
from .tables.summary import listed, weight_warnings

# A count, or names. Among names, "" is a variable that has none.
Variables = tuple[str, ...] | int
Indices = NDArray[np.intp]

_LIKELIHOODS = ("logistic", "poisson")
_SUBTRACTED = (
    "`offset` is subtracted from the linear predictor, while R's offset() is added. For that, "
    "negate it, or write offset(…) in the formula of [fit]; for a rate, use `exposure`"
)


@dataclass(frozen=True)
class Scope:
    """What a term can name: variables, the files in a folder, and the agreed columns."""

    variables: Variables
    folder: Path
    columns: Mapping[str, Column] = field(default_factory=dict)
    # Under differential privacy every column needs bounds, and is clipped to them.
    under_privacy: bool = False
    # Whether the result has standard errors.
    inference: bool = False

    @property
    def header(self) -> tuple[str, ...]:
        return () if isinstance(self.variables, int) else self.variables

    @cached_property
    def names(self) -> tuple[str, ...]:
        """The names of the variables, if all have one."""
        return self.header if all(self.header) else ()

    def narrowed(self, on: Indices | None) -> "Scope":
        if on is None:
            return self
        header = self.header
        return replace(self, variables=tuple(header[i] for i in on) if header else len(on))


@dataclass(frozen=True)
class Operands:
    """A term that acts on r = matrix · x[on] − offset, where None is all, identity or zero."""

    kind: str
    on: Indices | None
    matrix: Any
    offset: Array | None
    # The length of r.
    size: int
    # The type's own keys. Those of closest hold Operands in `sets` and `within`.
    keys: dict[str, Any]
    table: TableSource | None = None
    design: Design | None = None
    # How many values of a column lay outside its public bounds.
    outside: Mapping[str, int] = field(default_factory=dict)
    # For the owner, where the term may not mean what was intended.
    warnings: tuple[str, ...] = ()


def count(variables: Variables) -> int:
    return variables if isinstance(variables, int) else len(variables)


def read_point(value: object, scope: Scope) -> Array:
    array = read_array(value, scope.folder, columns=scope.header)
    return as_vector(array, count(scope.variables), "one for each variable")


def read_contribution(
    entry: Mapping[str, Any], coupling: Coupling, scope: Scope
) -> tuple[Operands | None, Array]:
    """Return matrix · x[on], which may be absent, and the constant."""
    of = f"one for each entry of the coupling {coupling.name!r}"
    with at("constant"):
        array = read_array(entry.get("constant", 0), scope.folder, decimal=entry.get("decimal"))
        constant = as_vector(array, coupling.size, of)
    if "on" not in entry and "matrix" not in entry:
        return None, constant
    keys = {key: entry[key] for key in ("on", "matrix", "decimal") if key in entry}
    linear = read_operands({"type": "", **keys}, scope)
    if isinstance(keys.get("matrix"), float | int) and coupling.size > 1:
        if linear.matrix.size == coupling.size:
            raise InputError(
                "matrix: one number could mean a diagonal or a full matrix here; write out the "
                "rows, or name a file that holds them"
            )
        matrix = np.repeat(linear.matrix, coupling.size, axis=0)
        linear = replace(linear, matrix=matrix, size=coupling.size)
    if linear.size != coupling.size:
        key, what = ("matrix", "rows") if "matrix" in keys else ("on", "variables")
        raise InputError(f"{key}: expected {coupling.size} {what} ({of}), got {linear.size}")
    return linear, constant


def read_operands(term: Mapping[str, Any], scope: Scope) -> Operands:
    """Read a term that schema.py has checked."""
    if not count(scope.variables):
        raise InputError("there is no variable to act on; list the agent's own in `private`")
    with at("on"):
        on = _indices(term["on"], scope.variables) if "on" in term else None
    warnings = _left_out(term, scope, on)
    scope, kind = scope.narrowed(on), term["type"]
    size, of = count(scope.variables), "one for each variable" + ("" if on is None else " in `on`")
    read = partial(read_array, folder=scope.folder, decimal=term.get("decimal"))
    keys = {key: value for key, value in term.items() if key not in SOURCE_KEYS}
    matrix, design, source, outside = None, None, None, {}
    if "data" in term:
        design = _read_data(term, scope)
        matrix, source = design.matrix, _source(term, design, scope)
        outside = outside_bounds(design)
        if scope.under_privacy:
            clip_to_bounds(design)
    elif "matrix" in term:
        with at("matrix"):
            matrix = as_matrix(read(term["matrix"], columns=scope.header), size, of)
    if matrix is None:
        read = partial(read, columns=scope.header)
    else:
        size, of = matrix.shape[0], "one for each row"
    declared = declared_keys(kind)
    for key, value in keys.items():
        with at(key):
            if design is not None and key in design.extra:
                continue
            if declared[key].form == "matrix":
                keys[key] = _square(read(value, square=True), size, of)
            elif kind == "closest" and key == "weights":
                keys[key] = as_vector(read(value), len(term["sets"]), "one for each set")
            elif declared[key].form == "vector":
                check_aligned(term.get("data", term.get("matrix")), value)
                array = read(value, infinite=declared[key].infinite)
                keys[key] = _row_values(array, design) if design else as_vector(array, size, of)
    keys |= design.extra if design else {}
    if scope.under_privacy and design and "trials" in keys:
        keys["labels"] = np.clip(keys["labels"], 0, keys["trials"])
    offset = keys.pop("offset", None)
    if kind in _LIKELIHOODS:
        warnings += [_SUBTRACTED] * (offset is not None)
        warnings += (
            weight_warnings(keys["weights"]) if scope.inference and "weights" in keys else []
        )
    if kind == "closest":
        keys["sets"] = [
            _inner(f"sets[{index}]", inner, scope, on, offset)
            for index, inner in enumerate(keys["sets"])
        ]
        if "within" in keys:
            keys["within"] = _inner("within", keys["within"], scope, on, offset)
    return Operands(kind, on, matrix, offset, size, keys, source, design, outside, tuple(warnings))


def _left_out(term: Mapping[str, Any], scope: Scope, on: Indices | None) -> list[str]:
    if on is None or "target" not in term or term["type"] not in FUNCTIONS:
        return []
    names = (
        [shown(name) for name in np.delete(np.array(scope.names, object), on)]
        if scope.names
        else []
    )
    if not names:
        return []
    return [
        f"`on` leaves out {listed(names)}, which counts as 0 in every row of this table; that "
        "biases the fit unless it is true"
    ]


def _row_values(array: Any, design: Design) -> Array:
    """Take one number for each row of the table, and leave out those of the dropped rows."""
    return as_vector(array, len(design.kept) + design.dropped, "one for each row")[design.kept]


def _indices(entries: Any, variables: Variables) -> Indices:
    size = count(variables)
    if isinstance(entries, list) and any(isinstance(entry, str) for entry in entries):
        if isinstance(variables, int):
            raise InputError("`variables` is a count, so use indices from 0, not names")
        positions = {name: index for index, name in enumerate(variables) if name}
        for entry in entries:
            if isinstance(entry, str) and entry not in positions:
                raise unknown("variable", entry, positions)
        entries = [positions.get(entry, entry) for entry in entries]
    on = np.asarray(entries, dtype=np.intp)
    if on.max() >= size:
        raise InputError(f"index {on.max()} is out of range: the indices are 0 to {size - 1}")
    ordered = np.sort(on)
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    if twice.size:
        name = f"index {twice[0]}" if isinstance(variables, int) else shown(variables[twice[0]])
        raise InputError(f"{name} is listed twice")
    return on


def _inner(
    place: str,
    term: Mapping[str, Any],
    scope: Scope,
    on: Indices | None,
    offset: Array | None,
) -> Operands:
    """Restate a set of x[on] − offset as a set of x."""
    with at(place):
        inner = read_operands(term, scope)
    own_offset = inner.offset
    if offset is not None:
        shift = offset if inner.on is None else offset[inner.on]
        shift = shift if inner.matrix is None else inner.matrix @ shift
        own_offset = shift if own_offset is None else own_offset + shift
    if inner.on is not None:
        on = inner.on if on is None else on[inner.on]
    return replace(inner, on=on, offset=own_offset)


def _square(array: Any, size: int, of: str) -> Any:
    if array.ndim == 0:
        return float(array)
    if array.ndim == 1 and size > 1:
        raise InputError(f"expected {size} rows of {size}; for a diagonal, use sum_squares")
    square = as_matrix(array, size, of)
    if square.shape[0] != size:
        raise InputError(f"expected {size} rows ({of}), got {square.shape[0]}")
    return square


def _read_data(term: Mapping[str, Any], scope: Scope) -> Design:
    """Read the matrix, and the columns that `target` and other keys name."""
    if not scope.names:
        raise InputError(
            "data: columns are matched to variables by name, so `variables` must list names; "
            "with a count, give `matrix` and `offset`"
        )
    named = {
        key: term[key]
        for key in _row_keys(term)
        if isinstance(term[key], str) and not names_file(term[key])
    }
    if "target" in term:
        _refuse_target_among_variables(term["target"], scope)
        named[target_key(term["type"])] = term["target"]
    data = term["data"]
    return read_design(
        locate(scope.folder, data) if isinstance(data, str) else data,
        scope.names,
        scope.columns,
        extra=named,
        sheet=term.get("sheet"),
        missing=term.get("missing"),
        decimal=term.get("decimal"),
        under_privacy=scope.under_privacy,
        observations=term["type"] in FUNCTIONS,
    )


def _row_keys(term: Mapping[str, Any]) -> list[str]:
    declared = declared_keys(term["type"])
    return [key for key in term if key in declared and declared[key].form == "vector"]


def _refuse_target_among_variables(target: str, scope: Scope) -> None:
    for name in scope.names:
        if name == target or name.startswith(f"{target}="):
            raise InputError(
                f"target: {shown(target)} is also a variable, and would explain itself; "
                f"take {shown(name)} out of `variables` or `on`"
            )


def _source(term: Mapping[str, Any], design: Design, scope: Scope) -> TableSource:
    """Describe the table with its public bounds. Only `dropped_rows` depends on the rows."""
    target, data = target_key(term["type"]), term["data"]
    key_bounds = {
        key: bounds for key, name in design.extra_names.items() if (bounds := design.bounds[name])
    }
    for key in _row_keys(term):
        if isinstance(term[key], int | float):
            key_bounds[key] = (term[key], term[key])
        elif scope.under_privacy and key not in design.extra:
            raise InputError(
                f"{key}: under [privacy] each row must carry its own value; name a column of "
                "the table, or give one number"
            )
    pairs = [design.bounds[name] for name in design.variables]
    is_file = isinstance(data, str)
    return TableSource(
        data if is_file else design.source,
        design.dropped,
        np.array(pairs, dtype=float) if all(pairs) else None,
        key_bounds.pop(target, None),
        origin=str(locate(scope.folder, data).resolve()) if is_file else "",
        key_bounds=key_bounds,
    )
