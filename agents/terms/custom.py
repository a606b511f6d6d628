"""Users' own functions and mappings, called one row at a time and checked."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..arrays import Array
from ..errors import InputError, UserCodeError
from .functions.base import Scaled
from .term import Affine

NO_SUBGRADIENT = (
    "ism and psm need a subgradient, and a python function has no method subgradient(x) or true "
    "grad(x); add one, or use km, halpern or consensus, which need only its prox"
)


class UserFunction(Scaled):
    """scale · g, for an object with value(x) or a call, prox(x, step), and perhaps a subgradient.

    A value of True or False says whether x lies in a set, and stands for 0 or inf.
    """

    def __init__(self, obj: Any, size: int, *, scale: float = 1.0) -> None:
        super().__init__(size, scale=scale)
        self.obj = _instance(obj)
        if not _has(obj, "prox"):
            raise InputError("a python function needs a method prox(x, step)")
        if not (_has(obj, "value") or callable(obj)):
            raise InputError("a python function needs a method value(x), or must be callable")
        # Without `hasgrad`, PyProximal's grad is that of the Moreau envelope: no subgradient of g.
        has_gradient = _has(obj, "grad") and getattr(obj, "hasgrad", True)
        self.has_subgradient = bool(_has(obj, "subgradient") or has_gradient)

    def value(self, r: Array) -> Array:
        if self.scale == 0:
            return np.zeros(r.shape[:-1])
        call = self.obj.value if _has(self.obj, "value") else self.obj
        values = [_value(call, row) for row in r.reshape(-1, self.size)]
        return np.asarray(self.scale * np.array(values).reshape(r.shape[:-1]))

    def prox(self, r: Array, step: float | Array) -> Array:
        pull = float(step * self.scale)
        return _by_rows("prox", self.obj.prox, r, pull) if pull else r

    def subgradient(self, r: Array) -> Array:
        if not self.has_subgradient:
            raise InputError(NO_SUBGRADIENT)
        name = "subgradient" if _has(self.obj, "subgradient") else "grad"
        return self.scale * _by_rows(name, getattr(self.obj, name), r)


class UserMapping:
    """x[on] ← offset + T(x[on] − offset), for a callable T or the prox of an object at step 1."""

    def __init__(self, obj: Any, affine: Affine) -> None:
        if affine.matrix is not None:
            raise InputError(
                "a python mapping takes no matrix or data, as the result would not be firmly "
                "nonexpansive; use on and offset, or apply the matrix inside the mapping"
            )
        if not (_has(obj, "prox") or callable(obj)):
            raise InputError("a python mapping must be callable, or have a method prox(x, step)")
        self.obj = _instance(obj)
        self.affine = affine

    def image(self, r: Array) -> Array:
        """Return T(r), a new array."""
        if _has(self.obj, "prox"):
            return _by_rows("prox", self.obj.prox, r, 1.0)
        return _by_rows("mapping", self.obj, r)

    def __call__(self, x: Array) -> Array:
        affine = self.affine
        image = self.image(affine.apply(x))
        if affine.offset is not None:
            image += affine.offset
        if affine.on is None:
            return image
        point = x.astype(float)
        point[..., affine.on] = image
        return point


def _has(obj: Any, method: str) -> bool:
    return callable(getattr(obj, method, None))


def _instance(obj: Any) -> Any:
    if isinstance(obj, type):
        raise InputError(f"{obj.__name__} is a class; name an instance of it")
    return obj


def _call(name: str, call: Callable[..., Any], row: Array, *arguments: float) -> Any:
    try:
        return call(row.astype(float), *arguments)
    except KeyboardInterrupt:
        raise
    except BaseException as error:
        raise UserCodeError(f"the python {name} raised {type(error).__name__}: {error}") from error


def _real(name: str, returned: Any) -> Array:
    try:
        result = np.array(returned)
    except Exception:  # a ragged list, or an object whose conversion is the user's code
        result = np.array(None)
    if result.dtype.kind not in "biuf":
        raise UserCodeError(f"the python {name} returned something other than real numbers")
    return result


def checked_point(name: str, returned: Any, shape: tuple[int, ...]) -> Array:
    """Return a copy of what the user's code returned, if that is a finite point of this shape."""
    result = np.atleast_1d(_real(name, returned))
    if result.shape != shape:
        raise UserCodeError(f"the python {name} returned shape {result.shape}, not {shape}")
    if result.dtype.kind == "b":
        raise UserCodeError(f"the python {name} returned True or False, not a point")
    if not np.isfinite(result).all():
        raise UserCodeError(f"the python {name} returned a value that is not finite")
    return result.astype(float, copy=False)


def _value(call: Callable[..., Any], row: Array) -> float:
    result = _real("value", _call("value", call, row))
    if result.size != 1:
        raise UserCodeError(f"the python value returned shape {result.shape}, not one number")
    if result.dtype.kind == "b":
        return 0.0 if result.item() else np.inf
    # inf is the value of a convex function outside its domain.
    if not result.item() > -np.inf:
        raise UserCodeError("the python value returned NaN or -inf")
    return float(result.item())


def _by_rows(name: str, call: Callable[..., Any], r: Array, *arguments: float) -> Array:
    if r.ndim == 1:
        return checked_point(name, _call(name, call, r, *arguments), r.shape)
    rows = r.reshape(-1, r.shape[-1])
    images = np.empty(rows.shape)
    for row, image in zip(rows, images, strict=True):
        image[:] = checked_point(name, _call(name, call, row, *arguments), row.shape)
    return images.reshape(r.shape)
