"""Functions and sets for the Python API. Each returns the table that a scenario file would hold.

A term acts on r = matrix · x[on] − offset. Its keys are checked when the agent is made.
"""

# An export states only what a type checker must read. Its class gives the rest.
# mypy: disable-error-code="empty-body"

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

    table.__doc__ = atom.__doc__
    return table


@_export
def l1(**keys: Unpack[_Weighted]) -> _Term: ...
@_export
def sum_squares(**keys: Unpack[_Weighted]) -> _Term: ...
@_export
def huber(delta: float, **keys: Unpack[_Weighted]) -> _Term: ...
@_export
def quantile(tau: float, **keys: Unpack[_Weighted]) -> _Term: ...
@_export
def hinge(**keys: Unpack[_Labelled]) -> _Term: ...
@_export
def logistic(**keys: Unpack[_Binomial]) -> _Term: ...
@_export
def poisson(**keys: Unpack[_Counted]) -> _Term: ...
@_export
def neg_log(**keys: Unpack[_Weighted]) -> _Term: ...
@_export
def l2(**keys: Unpack[_Scaled]) -> _Term: ...
@_export
def linf(**keys: Unpack[_Scaled]) -> _Term: ...
@_export
def group_l2(groups: Sequence[Sequence[int]], **keys: Unpack[_Scaled]) -> _Term: ...
@_export
def total_variation(**keys: Unpack[_Scaled]) -> _Term: ...
@_export
def linear(
    coefficients: _Vector, constant: float | None = None, **keys: Unpack[_Scaled]
) -> _Term: ...
@_export
def quadratic(hessian: _Matrix, **keys: Unpack[_Scaled]) -> _Term: ...


@_export
def box(
    lower: _Vector | None = None, upper: _Vector | None = None, **keys: Unpack[_Argument]
) -> _Term: ...
@_export
def halfspace(normal: _Vector, bound: float, **keys: Unpack[_Argument]) -> _Term: ...
@_export
def hyperplane(normal: _Vector, value: float, **keys: Unpack[_Argument]) -> _Term: ...
@_export
def ball(radius: float, **keys: Unpack[_Argument]) -> _Term: ...
@_export
def l1_ball(radius: float, **keys: Unpack[_Argument]) -> _Term: ...
@_export
def simplex(total: float | None = None, **keys: Unpack[_Argument]) -> _Term: ...
@_export
def cone(dimension: int | None = None, **keys: Unpack[_Argument]) -> _Term: ...
@_export
def exp_cone(**keys: Unpack[_Argument]) -> _Term: ...
@_export
def power_cone(alpha: float, **keys: Unpack[_Argument]) -> _Term: ...
@_export
def psd_cone(order: int | None = None, **keys: Unpack[_Argument]) -> _Term: ...


def closest(
    sets: Sequence[_Term],
    weights: _Vector | None = None,
    within: _Term | None = None,
    **keys: Unpack[_Selection],
) -> _Term:
    """The points of `within` nearest to `sets` in weighted mean square distance."""
    return _given(type="closest", sets=list(sets), weights=weights, within=within, **keys)


def function(obj: object, **keys: Unpack[_Scaled]) -> _Term:
    """Your own convex function: an object with a value and a prox, or its "module:name"."""
    return _given(type="python", object=obj, **keys)


def mapping(obj: object, **keys: Unpack[_Selection]) -> _Term:
    """The fixed points of your own firmly nonexpansive mapping, or of its "module:name"."""
    return _given(type="python", object=obj, **keys)


def contribution(
    to: str,
    *,
    on: _Variables | None = None,
    matrix: _Matrix | None = None,
    constant: _Vector | None = None,
) -> _Term:
    """matrix · x[on] + constant, this agent's summand of the coupling `to`."""
    return _given(to=to, on=on, matrix=matrix, constant=constant)
