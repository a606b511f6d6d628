"""Floats as long integers, in which masks cancel exactly.

A *wide* value v stands as trunc(v · 2^160) in ten 32-bit words, and a *narrow* one as
trunc(v · 2^100) in four. Words are held as int64 digits, which may be added freely before they are
carried. Values that are all wide have digits of shape (10, n), each column an integer modulo 2^320.
Where the first `narrow` values are narrow, the digits are flat: one long integer, with the values
side by side, lowest word first.
"""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from .errors import LocalError
from .rounding import column_sums

Digits = NDArray[np.int64]
Floats = NDArray[np.float64]

_BASE = 2.0**32
_LOW_BITS = 2**32 - 1
_HALF_WORD = 2**31
# Few enough to stay in the processor's cache.
_NUMBERS_A_PASS = 2**15
# With many agents, cutting each share into smaller pieces would cost more than it saves.
_FEWEST_COLUMNS = 128


class _Width:
    def __init__(self, words: int, fraction_bits: int) -> None:
        self.words, self.scale = words, 2.0**fraction_bits
        # The shares of a full ring, which has fewer than 256 agents, never wrap.
        self.largest = 2.0 ** (32 * words - 9 - fraction_bits)
        self._places = (_BASE ** np.arange(words))[:, np.newaxis]
        self.shifts = self.scale / self._places

    def holds(self, values: Floats) -> bool:
        # The dot product is the quickest test.
        if float(np.vdot(values, values)) < self.largest * self.largest:
            return True
        return bool(np.maximum.reduce(np.abs(values), initial=0.0) < self.largest)

    def join(self, words: Digits) -> Floats:
        return column_sums(np.multiply(words, self._places, order="C")) / self.scale


_WIDE, _NARROW = _Width(10, 160), _Width(4, 100)
LIMBS, LARGEST, LARGEST_NARROW = _WIDE.words, _WIDE.largest, _NARROW.largest
BYTES_PER_VALUE, BYTES_PER_NARROW_VALUE = 4 * _WIDE.words, 4 * _NARROW.words
fits_narrow = _NARROW.holds


def require_in_range(values: Floats) -> None:
    """Overflow is an error, never a clip."""
    if not _WIDE.holds(values):
        if np.isfinite(values).all():
            raise LocalError(f"a value exceeded {LARGEST:.1e}, the most that a ring sum holds")
        raise LocalError("a value stopped being finite")


def encode(values: Floats, narrow: int = 0, zeros: int = 0) -> Digits:
    """Return the signed digits of the values, and of `zeros` more wide ones that are 0.

    The caller has made sure that the narrow ones fit.
    """
    narrow = min(narrow, values.size)
    if values.size > narrow:
        require_in_range(values)
    values = np.concatenate((values, np.zeros(zeros)))
    if not narrow:
        shifted = np.trunc(_WIDE.shifts * values)
        shifted[:-1] -= _BASE * shifted[1:]
        return shifted.astype(np.int64)
    words, shifts, bases = _flat_layout(values.size, narrow)
    shifted = np.trunc(values.repeat(words) * shifts)
    shifted[:-1] -= bases * shifted[1:]
    return shifted.astype(np.int64)


@lru_cache(maxsize=4)
def _flat_layout(size: int, narrow: int) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Return the words of each value, the shift to each word, and the worth of the word after it
    where that belongs to the same value."""
    counts = ((_NARROW, narrow), (_WIDE, size - narrow))
    words = np.concatenate([np.full(count, width.words) for width, count in counts])
    shifts = np.concatenate([np.tile(width.shifts.ravel(), count) for width, count in counts])
    bases = np.full(shifts.size, _BASE)
    bases[words.cumsum() - 1] = 0.0
    return words, shifts, bases[:-1]


def carry(digits: Digits) -> Digits:
    """Bring every digit into [0, 2^32), in place."""
    while True:
        overflow = digits[:-1] >> 32
        digits &= _LOW_BITS
        if not np.count_nonzero(overflow):
            return digits
        digits[1:] += overflow


def decode(digits: Digits, narrow: int = 0) -> Floats:
    """Return the floats nearest to what the digits stand for. Overwrites its argument."""
    # With words from −2^31 to 2^31 − 1, a negative value borrows nothing from its neighbour.
    digits += _HALF_WORD
    carry(digits)
    digits -= _HALF_WORD
    if not narrow:
        return _WIDE.join(digits)
    cut = _NARROW.words * min(narrow, (digits.size - LIMBS) // _NARROW.words)
    leading = _NARROW.join(digits[:cut].reshape(-1, _NARROW.words).T)
    return np.concatenate((leading, _WIDE.join(digits[cut:].reshape(-1, LIMBS).T)))


def to_bytes(digits: Digits) -> bytes:
    """Return the wire form: the digits, row by row, as little-endian 32-bit words."""
    return carry(digits).astype("<u4").tobytes()


def from_bytes(data: bytes, narrow: int = 0) -> NDArray[np.uint32]:
    """Return a read-only view of the digits in the wire form."""
    words = np.frombuffer(data, "<u4")
    return words if narrow else words.reshape(LIMBS, -1)


def exact_sum(shares: Sequence[Floats], narrow: int = 0) -> Floats | None:
    """Return the very floats that adding and decoding the shares' digits gives, without digits.

    Return None where a narrow value does not fit.
    """
    totals = np.empty(shares[0].size)
    step = max(_FEWEST_COLUMNS, _NUMBERS_A_PASS // len(shares))
    for start in range(0, totals.size, step):
        piece, cut = slice(start, start + step), max(narrow - start, 0)
        table = np.array(shares if totals.size <= step else [share[piece] for share in shares])
        if not fits_narrow(table.ravel()):
            require_in_range(table.ravel())
            if not fits_narrow(table[:, :cut].ravel()):
                return None
        scales = np.full(table.shape[1], _WIDE.scale)
        scales[:cut] = _NARROW.scale
        totals[piece] = column_sums(np.trunc(table * scales)) / scales
    return totals
