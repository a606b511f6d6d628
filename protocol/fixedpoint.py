"""Floats as integers modulo 2^320, in which masks cancel exactly.

A value v stands as trunc(v · 2^160). An array of n values is held as int64 digits of shape
(LIMBS, n) in base 2^32, lowest first. Digits may be added freely before they are carried.
"""

import numpy as np
from numpy.typing import NDArray

from .errors import LocalError

Digits = NDArray[np.int64]

LIMBS = 10
BYTES_PER_VALUE = 4 * LIMBS
_BASE = 2.0**32
_LOW_BITS = 2**32 - 1
# 256 contributions below this stay below 2^159, so a total never wraps.
LARGEST = 2.0**151
_PLACES = (_BASE ** (np.arange(LIMBS) - LIMBS // 2))[:, np.newaxis]
_INVERSE_PLACES = 1 / _PLACES


def require_in_range(values: NDArray[np.float64]) -> None:
    """Overflow is an error, never a clip."""
    if np.vdot(values, values) < LARGEST**2:
        return
    largest = np.maximum.reduce(np.abs(values), initial=0.0)
    if not largest < LARGEST:
        if np.isfinite(largest):
            raise LocalError(f"a value passed {LARGEST:.1e}, the most that a ring sum holds")
        raise LocalError("a value stopped being finite")


def encode(values: NDArray[np.float64]) -> Digits:
    """Return the signed digits of a flat array."""
    require_in_range(values)
    shifted = np.trunc(_INVERSE_PLACES * values)
    shifted[:-1] -= _BASE * shifted[1:]
    return shifted.astype(np.int64)


def carry(digits: Digits) -> Digits:
    """Bring every digit into [0, 2^32), in place."""
    while True:
        overflow = digits[:-1] >> 32
        digits &= _LOW_BITS
        if not np.count_nonzero(overflow):
            return digits
        digits[1:] += overflow


def decode(digits: Digits) -> NDArray[np.float64]:
    """Return the floats that digits stand for. Overwrites its argument."""
    sign = 1 - 2 * (_carry_in_order(digits)[-1] >> 31)
    digits *= sign
    # A running sum rounds the same way for every length of array, which np.sum does not.
    total: NDArray[np.float64] = np.add.accumulate(_carry_in_order(digits) * _PLACES)[-1] * sign
    return total


def _carry_in_order(digits: Digits) -> Digits:
    # Unmasked digits carry through every limb, which one ordered pass does fastest.
    for limb in range(LIMBS - 1):
        digits[limb + 1] += digits[limb] >> 32
    digits &= _LOW_BITS
    return digits


def to_bytes(digits: Digits) -> bytes:
    """Return the wire form: little-endian 32-bit words, all lowest limbs first."""
    return carry(digits).astype("<u4").tobytes()


def from_bytes(data: bytes) -> NDArray[np.uint32]:
    """Return a read-only view of the digits in the wire form."""
    return np.frombuffer(data, "<u4").reshape(LIMBS, -1)
