"""Functions and sets for the Python API. Each returns the table that a scenario file would hold.

A term acts on r = matrix · x[on] − offset. So *the keys of r* are `on`, `matrix` and `offset`, or a
table in place of the last two: `data` and `target`, with `sheet`, `decimal` and `missing`. A
function is multiplied by `scale`. The keys are checked when the problem is built.
"""

# An export states only what a type checker and a reader need. Its class gives the rest.
# mypy: disable-error-code="empty-body"

# So that `help()` shows the annotations as written, and not NumPy's expansion of ArrayLike.
from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Sequence
from os import PathLike
from typing import Any, Literal, ParamSpec, Protocol, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .agents.terms.functions import FUNCTIONS
from .agents.terms.sets import SETS

__all__ = sorted([*FUNCTIONS, *SETS, "closest", "contribution", "function", "mapping"])


class _Sparse(Protocol):
    def tocsr(self) -> Any: ...


class _Frame(Protocol):
    """A pandas or Polars frame."""

    @property
    def columns(self) -> Any: ...


_Term = dict[str, Any]
_Keys = ParamSpec("_Keys")
# Numbers, the path of a file of them, or the name of a column of `data`.
_Vector = ArrayLike | PathLike[str]
_Matrix = _Vector | _Sparse | _Frame
_Variables = Sequence[int | str] | NDArray[np.integer[Any]]


class _Selection(TypedDict, total=False):
    on: _Variables
    offset: _Vector


class _Argument(_Selection, total=False):
    matrix: _Matrix
    data: str | PathLike[str] | _Frame
    target: str
    decimal: Literal[".", ","]
    missing: Literal["drop"]
    sheet: str | int


class _Scaled(_Argument, total=False):
    scale: float


class _Weighted(_Scaled, total=False):
    weights: _Vector


class _Labelled(_Weighted, total=False):
    labels: _Vector


class _Binomial(_Labelled, total=False):
    trials: _Vector


class _Counted(_Weighted, total=False):
    counts: _Vector
    exposure: _Vector


def _given(**keys: object) -> _Term:
    return {key: value for key, value in keys.items() if value is not None}


def _export(typed: Callable[_Keys, _Term]) -> Callable[_Keys, _Term]:
    """Make a signature the function that writes the table of the class with the same name."""
    atom, signature = {**FUNCTIONS, **SETS}[typed.__name__], inspect.signature(typed)

    @functools.wraps(typed)
    def table(*arguments: _Keys.args, **keys: _Keys.kwargs) -> _Term:
        # Python's own error names the function and the argument that is missing.
        typed(*arguments, **keys)
        positional = dict(zip(signature.parameters, arguments, strict=False))
        return _given(type=atom.name, **positional, **keys)

    return table


@_export
def l1(**keys: Unpack[_Weighted]) -> _Term:
    """Absolute deviations: Σ w |r|.

    Args:
        **keys: `weights` (w), `scale`, and the keys of r.

    Examples:
        >>> term = terms.l1(offset=[1, 2, 3])
    """


@_export
def sum_squares(**keys: Unpack[_Weighted]) -> _Term:
    """Least squares: ½ Σ w r².

    Args:
        **keys: `weights` (w), `scale`, and the keys of r.

    Examples:
        >>> term = terms.sum_squares(matrix=[[1, 2, 0]], offset=[3])
    """


@_export
def huber(delta: float, **keys: Unpack[_Weighted]) -> _Term:
    """Huber's loss: Σ w h(r), where h = r²/2 up to δ, and δ(|r| − δ/2) beyond.

    Args:
        delta: δ, above 0.
        **keys: `weights` (w), `scale`, and the keys of r.

    Examples:
        >>> term = terms.huber(1.5, offset=[1, 2, 3])
    """


@_export
def quantile(tau: float, **keys: Unpack[_Weighted]) -> _Term:
    """The loss of a quantile: Σ w max(−τ r, (1 − τ) r).

    Args:
        tau: τ, between 0 and 1.
        **keys: `weights` (w), `scale`, and the keys of r.

    Examples:
        >>> term = terms.quantile(0.9, offset=[1, 2, 3])
    """


@_export
def hinge(**keys: Unpack[_Labelled]) -> _Term:
    """The hinge loss: Σ w max(0, 1 − y r).

    Args:
        **keys: `labels` (y), `weights` (w), `scale`, and the keys of r.

    Examples:
        >>> term = terms.hinge(labels=[1, -1, 1])
    """


@_export
def logistic(**keys: Unpack[_Binomial]) -> _Term:
    """The logistic loss: Σ w log(1 + exp(−y r)).

    Args:
        **keys: `labels` (y), `trials`, `weights` (w), `scale`, and the keys of r.

    Examples:
        >>> term = terms.logistic(labels=[1, 0, 1])
    """


@_export
def poisson(**keys: Unpack[_Counted]) -> _Term:
    """The Poisson loss: Σ w (e · exp(r) − y r).

    Args:
        **keys: `counts` (y), `exposure` (e), `weights` (w), `scale`, and the keys of r.

    Examples:
        >>> term = terms.poisson(counts=[4, 0, 2])
    """


@_export
def neg_log(**keys: Unpack[_Weighted]) -> _Term:
    """The logarithmic barrier: −Σ w log r.

    Args:
        **keys: `weights` (w), `scale`, and the keys of r.

    Examples:
        >>> term = terms.neg_log(on=[0, 1])
    """


@_export
def l2(**keys: Unpack[_Scaled]) -> _Term:
    """The Euclidean norm: ‖r‖₂.

    Args:
        **keys: `scale`, and the keys of r.

    Examples:
        >>> term = terms.l2(scale=0.5)
    """


@_export
def linf(**keys: Unpack[_Scaled]) -> _Term:
    """The largest magnitude: ‖r‖∞.

    Args:
        **keys: `scale`, and the keys of r.

    Examples:
        >>> term = terms.linf(offset=[1, 2, 3])
    """


@_export
def group_l2(groups: Sequence[Sequence[int]], **keys: Unpack[_Scaled]) -> _Term:
    """The group lasso: Σ ‖r[group]‖₂.

    Args:
        groups: Disjoint lists of indices into r.
        **keys: `scale`, and the keys of r.

    Examples:
        >>> term = terms.group_l2([[0, 1], [2]])
    """


@_export
def total_variation(**keys: Unpack[_Scaled]) -> _Term:
    """The total variation: Σ |r[j+1] − r[j]|.

    Args:
        **keys: `scale`, and the keys of r.

    Examples:
        >>> term = terms.total_variation(scale=2)
    """


@_export
def linear(coefficients: _Vector, constant: float | None = None, **keys: Unpack[_Scaled]) -> _Term:
    """A linear cost: ⟨c, r⟩ + constant.

    Args:
        coefficients: c.
        constant: 0 by default.
        **keys: `scale`, and the keys of r.

    Examples:
        >>> term = terms.linear([20, 35, 50])
    """


@_export
def quadratic(hessian: _Matrix, **keys: Unpack[_Scaled]) -> _Term:
    """A quadratic form: ½ rᵀ H r.

    Args:
        hessian: H, symmetric and positive semidefinite.
        **keys: `scale`, and the keys of r.

    Examples:
        >>> term = terms.quadratic([[2, 1], [1, 2]], on=[0, 1])
    """


@_export
def box(
    lower: _Vector | None = None, upper: _Vector | None = None, **keys: Unpack[_Argument]
) -> _Term:
    """Bounds: lower ≤ r ≤ upper. With `matrix`, any polyhedron.

    Args:
        lower: −inf by default.
        upper: inf by default.
        **keys: The keys of r.

    Examples:
        >>> term = terms.box(0, 1, on=[2])
    """


@_export
def halfspace(normal: _Vector, bound: float, **keys: Unpack[_Argument]) -> _Term:
    """One inequality: ⟨normal, r⟩ ≤ bound.

    Args:
        normal: Its coefficients.
        bound: Its right-hand side.
        **keys: The keys of r.

    Examples:
        >>> term = terms.halfspace([1, 1, 0], 10)
    """


@_export
def hyperplane(normal: _Vector, value: float, **keys: Unpack[_Argument]) -> _Term:
    """One equation: ⟨normal, r⟩ = value.

    Args:
        normal: Its coefficients.
        value: Its right-hand side.
        **keys: The keys of r.

    Examples:
        >>> term = terms.hyperplane([1, 1, 1], 1)
    """


@_export
def ball(radius: float, **keys: Unpack[_Argument]) -> _Term:
    """A Euclidean ball: ‖r‖₂ ≤ radius.

    Args:
        radius: Not negative.
        **keys: The keys of r. `offset` is the centre.

    Examples:
        >>> term = terms.ball(5, offset=[1, 0, 0])
    """


@_export
def l1_ball(radius: float, **keys: Unpack[_Argument]) -> _Term:
    """A ball of the l1 norm: ‖r‖₁ ≤ radius.

    Args:
        radius: Not negative.
        **keys: The keys of r.

    Examples:
        >>> term = terms.l1_ball(2)
    """


@_export
def simplex(total: float | None = None, **keys: Unpack[_Argument]) -> _Term:
    """Shares: r ≥ 0 and Σ r = total.

    Args:
        total: 1 by default.
        **keys: The keys of r.

    Examples:
        >>> term = terms.simplex(100)
    """


@_export
def cone(dimension: int | None = None, **keys: Unpack[_Argument]) -> _Term:
    """The second-order cone: ‖r[1:]‖₂ ≤ r[0].

    Args:
        dimension: The rows of each cone; all of r by default.
        **keys: The keys of r.

    Examples:
        >>> term = terms.cone()
    """


@_export
def exp_cone(**keys: Unpack[_Argument]) -> _Term:
    """The exponential cone: y exp(x / y) ≤ z, for each three rows (x, y, z) of r.

    Args:
        **keys: The keys of r.

    Examples:
        >>> term = terms.exp_cone()
    """


@_export
def power_cone(alpha: float, **keys: Unpack[_Argument]) -> _Term:
    """The power cone: |z| ≤ x^α y^(1 − α), for each three rows (x, y, z) of r.

    Args:
        alpha: α, between 0 and 1.
        **keys: The keys of r.

    Examples:
        >>> term = terms.power_cone(0.3)
    """


@_export
def psd_cone(order: int | None = None, **keys: Unpack[_Argument]) -> _Term:
    """The symmetric positive semidefinite matrices, which r holds row by row.

    Args:
        order: The rows of each matrix; by default r is one matrix.
        **keys: The keys of r.

    Examples:
        >>> term = terms.psd_cone(matrix=[[1, 0, 0], [0, 1, 0], [0, 1, 0], [0, 0, 1]])
    """


def closest(
    sets: Sequence[_Term],
    weights: _Vector | None = None,
    within: _Term | None = None,
    **keys: Unpack[_Selection],
) -> _Term:
    """The points x of `within` that minimize Σ w d(x, C)² over the `sets` C.

    Args:
        sets: Sets of any other type. They need not meet.
        weights: w; equal by default.
        within: A set; all points by default.
        **keys: `on` and `offset`.

    Examples:
        >>> term = terms.closest([terms.box(upper=0), terms.box(lower=1)])
    """
    return _given(type="closest", sets=list(sets), weights=weights, within=within, **keys)


def function(obj: object, **keys: Unpack[_Scaled]) -> _Term:
    """Your own convex function g(r).

    Args:
        obj: An object with `value(x)` and `prox(x, step)`, or its "module:name".
        **keys: `scale`, and the keys of r.

    Examples:
        >>> import pyproximal
        >>> term = terms.function(pyproximal.L1())
    """
    return _given(type="python", object=obj, **keys)


def mapping(obj: object, **keys: Unpack[_Selection]) -> _Term:
    """The fixed points of your own firmly nonexpansive mapping: T r = r.

    Args:
        obj: T as a callable, or its "module:name".
        **keys: `on` and `offset`.

    Examples:
        >>> term = terms.mapping(lambda x: x.clip(0, 1))
    """
    return _given(type="python", object=obj, **keys)


def contribution(
    to: str,
    *,
    on: _Variables | None = None,
    matrix: _Matrix | None = None,
    constant: _Vector | None = None,
) -> _Term:
    """This agent's summand of a coupling: matrix · x[on] + constant.

    Args:
        to: The name of the coupling.
        on: The variables. Without this and `matrix`, the summand is the constant alone.
        matrix: The identity by default.
        constant: 0 by default.

    Examples:
        >>> term = terms.contribution("balance", on=[0], constant=-30)
    """
    return _given(to=to, on=on, matrix=matrix, constant=constant)
