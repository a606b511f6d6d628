"""Validation of the arguments of functions and sets. Each error names the key and the cause."""

import sys
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..arrays import Array
from ..errors import InputError

# A dense 2-D array or a SciPy CSR array. SciPy is imported only by those who use it.
Matrix = Any
Indices = NDArray[np.intp]


class EntryError(InputError):
    """One entry of a key is wrong. Whoever read it from a table can name its row and column."""

    def __init__(self, key: str, index: int, cause: str) -> None:
        super().__init__(key, index, cause)
        self.key, self.index, self.cause = key, index, cause

    def __str__(self) -> str:
        return f"{self.key}: entry [{self.index}]: {self.cause}"


def refuse(key: str, wrong: NDArray[np.bool_], cause: str) -> None:
    """Raise for the first wrong entry, if there is one."""
    if wrong.any():
        raise EntryError(key, int(wrong.argmax()), cause)


def is_sparse(value: object) -> bool:
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def count(key: str, value: object) -> int:
    # A scenario's numbers arrive as floats.
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < 1:
        raise InputError(f"{key} must be a whole number of at least 1")
    return int(value)


def numbers(key: str, value: ArrayLike, *, infinite: bool = False) -> Array:
    """Return `value` as floats, with no copy where it already is."""
    try:
        array = np.asarray(value)
        if array.dtype.kind == "O" and not any(isinstance(v, str | None) for v in array.flat):
            array = array.astype(float)
    except (ValueError, TypeError, OverflowError):
        raise InputError(f"{key} must hold real numbers, in rows of equal length") from None
    if array.dtype.kind not in "biuf":
        raise InputError(f"{key} must hold real numbers")
    if type(value).__name__ == "MaskedArray" and np.ma.is_masked(value):
        raise InputError(f"{key} has masked entries")
    array = array.astype(float, copy=False)
    if array.size:
        least, most = array.min(), array.max()
        if np.isnan(least):
            raise InputError(f"{key} holds NaN")
        if not infinite and (least == -np.inf or most == np.inf):
            raise InputError(f"{key} must be finite")
    return array


def number(key: str, value: ArrayLike) -> float:
    array = numbers(key, value)
    if array.size != 1 or isinstance(value, bool):
        raise InputError(f"{key} must be one number")
    return float(array.item())


def nonnegative(key: str, value: ArrayLike) -> float:
    checked = number(key, value)
    if checked < 0:
        raise InputError(f"{key} must not be negative")
    return checked


def positive(key: str, value: ArrayLike) -> float:
    checked = number(key, value)
    if checked <= 0:
        raise InputError(f"{key} must be positive")
    return checked


def vector(key: str, value: ArrayLike, size: int, *, infinite: bool = False) -> Array:
    """Return a new array of `size` values from a number, a list, one row or one column."""
    array = numbers(key, value, infinite=infinite)
    if array.ndim == 0:
        return np.full(size, array)
    if array.ndim > 2 or (array.ndim == 2 and 1 not in array.shape):
        raise InputError(f"{key} must be a list of length {size}, not of shape {array.shape}")
    if array.size != size:
        raise InputError(f"{key} has length {array.size}, but needs length {size}")
    return array.flatten()


def weights(value: ArrayLike, size: int) -> Array:
    array = vector("weights", value, size)
    refuse("weights", array < 0, "a weight cannot be negative")
    return array


def whole_numbers(key: str, value: ArrayLike, size: int, what: str) -> Array:
    array = vector(key, value, size)
    wrong = (array < 0) | (array != np.round(array))
    refuse(key, wrong, f"{what} are counted in whole numbers from 0")
    return array


def shares(value: ArrayLike | None, size: int) -> Array:
    """Return weights that add up to 1; equal ones by default."""
    array = weights(1.0 if value is None else value, size)
    total = float(array.sum())
    if total == 0:
        raise InputError("weights must not all be zero")
    return array / total


def labels(value: ArrayLike, size: int) -> Array:
    """Return labels as −1 and 1."""
    array = vector("labels", value, size)
    negatives = array[(array == 0) | (array == -1)]
    negative = negatives[0] if negatives.size else -1
    refuse("labels", (array != 1) & (array != negative), "labels are −1 and 1, or 0 and 1")
    return np.where(array == 1, 1.0, -1.0)


def indices(key: str, value: ArrayLike, size: int) -> Indices:
    """Return distinct indices below `size`."""
    try:
        array = np.atleast_1d(value)
    except ValueError:
        raise InputError(f"{key} must be a list of whole numbers") from None
    if array.size == 0:
        raise InputError(f"{key} must not be empty")
    if array.ndim != 1 or array.dtype.kind not in "iu":
        raise InputError(f"{key} must be a list of whole numbers")
    outside = array[(array < 0) | (array >= size)]
    if outside.size:
        raise InputError(f"{key} holds index {outside[0]}, outside 0 to {size - 1}")
    ordered = np.sort(array)
    repeated = ordered[1:][ordered[1:] == ordered[:-1]]
    if repeated.size:
        raise InputError(f"{key} holds index {repeated[0]} twice")
    return array.astype(np.intp)


def matrix(key: str, value: Matrix, columns: int) -> Matrix:
    """Return a dense or CSR matrix of floats. A number or a flat list is one row."""
    if is_sparse(value):
        from scipy.sparse import csr_array

        array = csr_array(value.reshape(1, -1) if value.ndim == 1 else value)
        numbers(key, array.data)
        array = array.astype(float, copy=False)
        if not array.has_canonical_format:
            array = array.copy()
            array.sum_duplicates()
    else:
        array = numbers(key, value)
        array = np.full((1, columns), array) if array.ndim == 0 else np.atleast_2d(array)
        if not array.flags.forc:
            array = np.ascontiguousarray(array)
    if array.ndim != 2 or array.shape[0] == 0:
        raise InputError(f"{key} must be a table with at least one row")
    if array.shape[1] != columns:
        raise InputError(f"{key} has {array.shape[1]} columns, but needs {columns}")
    return array
