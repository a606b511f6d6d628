"""Read the files and names in one term, leaving only numbers."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from ..agents.arrays import Array
from ..agents.errors import InputError
from ..agents.settings import Column, Coupling
from ..agents.terms.term import TableSource
from .arrays import as_matrix, as_vector, names_file, read_array
from .files import locate
from .messages import at, shown, unknown
from .schema import CLASSIFIERS, UNBOUNDED_KEYS, VECTOR_KEYS

if TYPE_CHECKING:
    from .tables.text import Table

# A count, or names. Among names, "" is a variable that has none.
Variables = tuple[str, ...] | int
Indices = NDArray[np.intp]

_READ_HERE = ("type", "on", "matrix", "data", "target", "decimal")


@dataclass(frozen=True)
class Scope:
    """What a term can name: variables, the files in a folder, and the agreed columns."""

    variables: Variables
    folder: Path
    columns: Mapping[str, Column] = field(default_factory=dict)
    # Under differential privacy every column needs bounds, and is clipped to them.
    private: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        """The names of the variables, if all have one."""
        variables = self.variables
        return () if isinstance(variables, int) or not all(variables) else variables

    def narrowed(self, on: Indices | None) -> "Scope":
        variables = self.variables
        if on is not None:
            variables = len(on) if isinstance(variables, int) else tuple(variables[i] for i in on)
        return replace(self, variables=variables)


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


def count(variables: Variables) -> int:
    return variables if isinstance(variables, int) else len(variables)


def read_point(value: object, scope: Scope) -> Array:
    array = read_array(value, scope.folder, columns=scope.names)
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
    linear = read_operands({"type": "contribution", **keys}, scope)
    if isinstance(keys.get("matrix"), float | int):
        # A number is repeated to fit, in the rows too.
        matrix = np.repeat(linear.matrix, coupling.size, axis=0)
        linear = replace(linear, matrix=matrix, size=coupling.size)
    if linear.size != coupling.size:
        key, what = ("matrix", "rows") if "matrix" in keys else ("on", "variables")
        raise InputError(f"{key}: expected {coupling.size} {what} ({of}), got {linear.size}")
    return linear, constant


def read_operands(term: Mapping[str, Any], scope: Scope, legacy: Path | None = None) -> Operands:
    """Read a term that schema.py has checked."""
    if legacy is not None:
        scope = Scope(scope, legacy)  # type: ignore[arg-type]
    if not count(scope.variables):
        raise InputError("there is no variable to act on; list the agent's own in `private`")
    with at("on"):
        on = _indices(term["on"], scope.variables) if "on" in term else None
    scope = scope.narrowed(on)
    variables, names, folder = scope.variables, scope.names, scope.folder
    kind, decimal = term["type"], term.get("decimal")
    size, of = count(variables), "one for each variable" + ("" if on is None else " in `on`")
    keys = {key: value for key, value in term.items() if key not in _READ_HERE}
    matrix, source = None, None
    if "data" in term:
        matrix, columns = _read_data(term, names, folder)
        keys.update(columns)
        source = _source(term, scope)
    elif "matrix" in term:
        with at("matrix"):
            array = read_array(term["matrix"], folder, decimal=decimal, columns=names)
            matrix = as_matrix(array, size, of)
    if matrix is not None:
        size, of, names = matrix.shape[0], "one for each row", ()
    for key, value in keys.items():
        with at(key):
            if key == "hessian":
                keys[key] = _hessian(value, folder, decimal, names, size, of)
            elif key in VECTOR_KEYS:
                infinite = key in UNBOUNDED_KEYS
                array = read_array(value, folder, decimal=decimal, infinite=infinite, columns=names)
                if kind == "closest" and key == "weights":
                    keys[key] = as_vector(array, len(term["sets"]), "one for each set")
                else:
                    keys[key] = as_vector(array, size, of)
                if key == "labels":
                    keys[key] = _signs(keys[key], None, "")
    offset = keys.pop("offset", None)
    if kind == "closest":
        keys["sets"] = [
            _inner(f"sets[{index}]", inner, scope, on, offset)
            for index, inner in enumerate(keys["sets"])
        ]
        if "within" in keys:
            keys["within"] = _inner("within", keys["within"], scope, on, offset)
    return Operands(kind, on, matrix, offset, size, keys, source)


def _source(term: Mapping[str, Any], scope: Scope) -> TableSource:
    bounds = {name: column.bounds for name, column in scope.columns.items()} | {"intercept": (1, 1)}
    pairs = [bounds.get(name) for name in scope.names]
    known = np.array(pairs, float) if all(pairs) else None
    return TableSource(term["data"], 0, known, bounds.get(term.get("target", "")))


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


def _hessian(
    value: object, folder: Path, decimal: str | None, names: tuple[str, ...], size: int, of: str
) -> Any:
    array = read_array(value, folder, decimal=decimal, columns=names, square=True)
    if array.ndim == 0:
        return float(array)
    if array.ndim == 1 and size > 1:
        raise InputError(f"expected {size} rows of {size}; for a diagonal, use sum_squares")
    hessian = as_matrix(array, size, of)
    if hessian.shape[0] != size:
        raise InputError(f"expected {size} rows ({of}), got {hessian.shape[0]}")
    return hessian


def _read_data(
    term: Mapping[str, Any], names: tuple[str, ...], folder: Path
) -> tuple[Array, dict[str, Array]]:
    """Return the matrix, and the columns that other keys name."""
    from .tables.text import loose, read_table

    if not names:
        raise InputError(
            "data: columns are matched to variables by name, so `variables` must list names; "
            "with a count, give `matrix` and `offset`"
        )
    named = {
        key: term[key]
        for key in VECTOR_KEYS
        if isinstance(term.get(key), str) and not names_file(term[key])
    }
    if "target" in term:
        if term["target"] in names:
            raise InputError(
                f"target: {shown(term['target'])} is also a variable, and would explain itself; "
                "take it out of `variables` or `on`"
            )
        named["labels" if term["type"] in CLASSIFIERS else "offset"] = term["target"]
    ones = [name for name in names if loose(name) == "intercept"]
    measured = [name for name in names if name not in ones]
    hint = " (each variable needs a column; list in `on` those that this table has)"
    path = locate(folder, term["data"])
    table = read_table(
        path,
        [*measured, *named.values()],
        optional=ones,
        decimal=term.get("decimal"),
        hints=dict.fromkeys(measured, hint),
    )
    matrix = np.ones((len(table.rows), len(names)))
    positions = {name: index for index, name in enumerate(table.names)}
    with at(path):
        for index, name in enumerate(names):
            if name in positions:
                matrix[:, index] = table.values[:, positions[name]]
            if name in ones:
                _refuse(matrix[:, index] != 1, table, name, "the intercept is a column of ones")
        columns = {key: table.column(name) for key, name in named.items()}
        if "weights" in columns:
            _refuse(columns["weights"] < 0, table, named["weights"], "a weight cannot be negative")
        if "labels" in columns:
            columns["labels"] = _signs(columns["labels"], table, named["labels"])
    return matrix, columns


def _signs(labels: Array, table: "Table | None", column: str) -> Array:
    """Return −1/1 for labels that are −1/1 or 0/1."""
    negative = labels[(labels == 0) | (labels == -1)]
    low = negative[0] if negative.size else -1
    _refuse((labels != 1) & (labels != low), table, column, "labels are −1 and 1, or 0 and 1")
    return np.where(labels == 1, 1.0, -1.0)


def _refuse(bad: NDArray[np.bool_], table: "Table | None", column: str, cause: str) -> None:
    if bad.any():
        index = int(bad.argmax())
        place = f"row {table.rows[index]}, column {shown(column)}" if table else f"entry [{index}]"
        raise InputError(f"{place}: {cause}")
