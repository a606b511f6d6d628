"""A function or a set of r = matrix · x[on] − offset."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from . import checks
from .atoms import ConvexSet, Function
from .checks import Indices, Matrix


class Affine:
    """r = matrix · x[on] − offset. The matrix is shared with the caller, not copied."""

    def __init__(
        self,
        size: int,
        *,
        on: ArrayLike | None = None,
        matrix: Matrix | None = None,
        offset: ArrayLike | None = None,
    ) -> None:
        self.size = checks.count("the number of variables", size)
        self.on: Indices | None = None if on is None else checks.indices("on", on, self.size)
        self.columns = self.size if self.on is None else len(self.on)
        self.matrix: Matrix = (
            None if matrix is None else checks.matrix("matrix", matrix, self.columns)
        )
        self.rows: int = self.columns if self.matrix is None else self.matrix.shape[0]
        self.offset = None if offset is None else checks.vector("offset", offset, self.rows)

    def linear(self, x: Array) -> Array:
        """Return matrix · x[on]."""
        if self.on is not None:
            x = x.take(self.on, axis=-1)
        return x if self.matrix is None else (self.matrix @ x.T).T

    def apply(self, x: Array) -> Array:
        """Return r."""
        r = self.linear(x)
        return r if self.offset is None else r - self.offset

    def adjoint(self, r: Array) -> Array:
        """Apply the transpose of `linear`; the offset plays no part."""
        if self.matrix is not None:
            r = r @ self.matrix
        if self.on is None:
            return r
        x = np.zeros((*r.shape[:-1], self.size))
        x[..., self.on] = r
        return x

    @cached_property
    def row_norms(self) -> Array:
        if self.matrix is None:
            return np.broadcast_to(1.0, self.rows)
        if checks.is_sparse(self.matrix):
            squares = self.matrix.power(2).sum(axis=1)
        else:
            squares = np.einsum("ij,ij->i", self.matrix, self.matrix)
        return np.asarray(np.sqrt(squares))


@dataclass(frozen=True, eq=False)
class TableSource:
    """The table that a term's rows came from."""

    name: str
    dropped_rows: int = 0
    # Public bounds, where the parties agreed on them: (lower, upper) for each column of the matrix.
    column_bounds: Array | None = None
    target_bounds: tuple[float, float] | None = None
    # Public bounds of the weights, exposure and trials, by key.
    key_bounds: Mapping[str, tuple[float, float]] = field(default_factory=dict)
    # Equal for terms that read the same file; empty for data in memory.
    origin: str = ""
    # No row is left of it. A term cannot be empty, so it holds one row that must not count.
    is_empty: bool = False


@dataclass(frozen=True, eq=False)
class NamedRows:
    """One constraint of a model, among the rows of a term that holds several."""

    label: str
    # In the shape of the constraint.
    rows: Indices
    # What turns the term's multipliers of these rows into the constraint's own.
    factors: float | Array = 1.0


@dataclass(frozen=True, eq=False)
class Term:
    """g(r) in an objective, or r ∈ C among constraints."""

    atom: Function | ConvexSet
    affine: Affine
    table: TableSource | None = None
    # What its owner calls it, such as "constraints[0]".
    label: str = ""
    named_rows: tuple[NamedRows, ...] = ()
    # Where rows were combined: takes the multipliers (u⁺, u⁻) to those of the named rows.
    origin: Matrix = None

    def __post_init__(self) -> None:
        size = getattr(self.atom, "size", self.affine.rows)
        if size != self.affine.rows:
            name = type(self.atom).__name__
            raise InputError(f"{name} has size {size}, but r has length {self.affine.rows}")

    @property
    def function(self) -> Function:
        if not isinstance(self.atom, Function):
            raise InputError(f"{type(self.atom).__name__} is a set; put it among the constraints")
        return self.atom

    @property
    def set(self) -> ConvexSet:
        if not isinstance(self.atom, ConvexSet):
            raise InputError(f"{type(self.atom).__name__} is a function; put it in the objective")
        return self.atom

    def by_label(self, multipliers: Array) -> dict[str, Array]:
        """Return the multipliers of the rows, sorted into the constraints that the owner wrote."""
        if self.origin is not None:
            multipliers = self.origin @ np.maximum(np.r_[multipliers, -multipliers], 0.0)
        if self.named_rows:
            return {own.label: own.factors * multipliers[own.rows] for own in self.named_rows}
        return {self.label: multipliers} if self.label else {}

    def duplicates(self, other: "Term") -> bool:
        """Return whether both are the same kind of set, with exactly the same arguments."""
        if type(self.atom) is not type(other.atom):
            return False
        if self.atom is not other.atom and not self.atom.__module__.startswith(f"{__package__}."):
            return False
        keys = [key for key in vars(self.atom) if not key.startswith("_")]
        return all(_equal(getattr(self.atom, k), getattr(other.atom, k)) for k in keys) and all(
            _equal(getattr(self.affine, k), getattr(other.affine, k))
            for k in ("on", "offset", "matrix")
        )


def _equal(a: Matrix, b: Matrix) -> bool:
    if a is b or a is None or b is None:
        return a is b
    if checks.is_sparse(a) and checks.is_sparse(b):
        return bool(a.shape == b.shape and (a != b).nnz == 0)
    return not (checks.is_sparse(a) or checks.is_sparse(b)) and np.array_equal(a, b)
