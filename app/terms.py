"""Functions and sets for the Python API. Each returns the table that a scenario file would hold.

A term acts on r = matrix · x[on] − offset. Its keys are checked when the agent is made.
"""

from collections.abc import Sequence
from os import PathLike
from typing import Any, Literal, Protocol, TypedDict, Unpack

import numpy as np
from numpy.typing import ArrayLike, NDArray

__all__ = [
    "ball",
    "box",
    "closest",
    "cone",
    "function",
    "group_l2",
    "halfspace",
    "hinge",
    "huber",
    "hyperplane",
    "l1",
    "l1_ball",
    "l2",
    "linear",
    "linf",
    "logistic",
    "mapping",
    "neg_log",
    "quadratic",
    "quantile",
    "simplex",
    "sum_squares",
    "total_variation",
]


class _Sparse(Protocol):
    def tocsr(self) -> Any: ...


_Term = dict[str, Any]
# Numbers, the path of a file of them, or the name of a column of `data`.
_Vector = ArrayLike | PathLike[str]
_Matrix = _Vector | _Sparse


class _Selection(TypedDict, total=False):
    on: Sequence[int | str] | NDArray[np.integer[Any]]
    offset: _Vector


class _Argument(_Selection, total=False):
    matrix: _Matrix
    data: str | PathLike[str]
    target: str
    decimal: Literal[".", ","]


class _Scaled(_Argument, total=False):
    scale: float


class _Weighted(_Scaled, total=False):
    weights: _Vector


class _Labelled(_Weighted, total=False):
    labels: _Vector


def _term(kind: str, **keys: object) -> _Term:
    return {"type": kind, **{key: value for key, value in keys.items() if value is not None}}


def l1(**keys: Unpack[_Weighted]) -> _Term:
    """Σ w |r|."""
    return _term("l1", **keys)


def sum_squares(**keys: Unpack[_Weighted]) -> _Term:
    """½ Σ w r²."""
    return _term("sum_squares", **keys)


def huber(delta: float, **keys: Unpack[_Weighted]) -> _Term:
    """Σ w h(r), where h = r²/2 up to δ and δ(|r| − δ/2) beyond."""
    return _term("huber", delta=delta, **keys)


def quantile(tau: float, **keys: Unpack[_Weighted]) -> _Term:
    """Σ w max(−τ r, (1 − τ) r)."""
    return _term("quantile", tau=tau, **keys)


def hinge(**keys: Unpack[_Labelled]) -> _Term:
    """Σ w max(0, 1 − y r), for labels y of −1/1 or 0/1."""
    return _term("hinge", **keys)


def logistic(**keys: Unpack[_Labelled]) -> _Term:
    """Σ w log(1 + exp(−y r)), for labels y of −1/1 or 0/1."""
    return _term("logistic", **keys)


def neg_log(**keys: Unpack[_Weighted]) -> _Term:
    """−Σ w log r."""
    return _term("neg_log", **keys)


def l2(**keys: Unpack[_Scaled]) -> _Term:
    """‖r‖₂."""
    return _term("l2", **keys)


def linf(**keys: Unpack[_Scaled]) -> _Term:
    """‖r‖∞."""
    return _term("linf", **keys)


def group_l2(groups: Sequence[Sequence[int]], **keys: Unpack[_Scaled]) -> _Term:
    """Σ ‖r[group]‖₂ over disjoint groups."""
    return _term("group_l2", groups=groups, **keys)


def total_variation(**keys: Unpack[_Scaled]) -> _Term:
    """Σ |r[j+1] − r[j]|."""
    return _term("total_variation", **keys)


def linear(coefficients: _Vector, constant: float | None = None, **keys: Unpack[_Scaled]) -> _Term:
    """⟨coefficients, r⟩ + constant."""
    return _term("linear", coefficients=coefficients, constant=constant, **keys)


def quadratic(hessian: _Matrix, **keys: Unpack[_Scaled]) -> _Term:
    """½ rᵀ H r, for a positive semidefinite H."""
    return _term("quadratic", hessian=hessian, **keys)


def box(
    lower: _Vector | None = None, upper: _Vector | None = None, **keys: Unpack[_Argument]
) -> _Term:
    """lower ≤ r ≤ upper."""
    return _term("box", lower=lower, upper=upper, **keys)


def halfspace(normal: _Vector, bound: float, **keys: Unpack[_Argument]) -> _Term:
    """⟨normal, r⟩ ≤ bound."""
    return _term("halfspace", normal=normal, bound=bound, **keys)


def hyperplane(normal: _Vector, value: float, **keys: Unpack[_Argument]) -> _Term:
    """⟨normal, r⟩ = value."""
    return _term("hyperplane", normal=normal, value=value, **keys)


def ball(radius: float, **keys: Unpack[_Argument]) -> _Term:
    """‖r‖₂ ≤ radius."""
    return _term("ball", radius=radius, **keys)


def l1_ball(radius: float, **keys: Unpack[_Argument]) -> _Term:
    """‖r‖₁ ≤ radius."""
    return _term("l1_ball", radius=radius, **keys)


def simplex(total: float | None = None, **keys: Unpack[_Argument]) -> _Term:
    """r ≥ 0 and Σ r = total, which is 1 by default."""
    return _term("simplex", total=total, **keys)


def cone(**keys: Unpack[_Argument]) -> _Term:
    """‖r[1:]‖₂ ≤ r[0]."""
    return _term("cone", **keys)


def closest(
    sets: Sequence[_Term],
    weights: _Vector | None = None,
    within: _Term | None = None,
    **keys: Unpack[_Selection],
) -> _Term:
    """The points of `within` nearest to `sets` in weighted mean square distance."""
    return _term("closest", sets=list(sets), weights=weights, within=within, **keys)


def function(obj: object, **keys: Unpack[_Scaled]) -> _Term:
    """Your own convex function: an object with a value and a prox, or its "module:name"."""
    return _term("python", object=obj, **keys)


def mapping(obj: object, **keys: Unpack[_Selection]) -> _Term:
    """The fixed points of your own firmly nonexpansive mapping, or of its "module:name"."""
    return _term("python", object=obj, **keys)
