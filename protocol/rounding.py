"""Sums that are exact and then rounded once, so that the order of adding never shows."""

import math

import numpy as np
from numpy.typing import NDArray

# Up to this many numbers, a loop over the columns is quicker than a dozen calls of NumPy.
_FEW = 256
_EXPONENT = np.int64(0x7FF << 52)


def column_sums(table: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the correctly rounded sum of each column of whole numbers below 2^1000.

    Twice, the leading bits are split off so that they add up without error (ExtractVector in
    Rump, Ogita and Oishi, "Accurate floating-point summation, part I"). That leaves nothing
    unless a column's entries lie very far apart, and such a column is summed on its own.
    """
    if table.size <= _FEW:
        return _one_by_one(table)
    headroom = 2.0 ** (len(table) + 1).bit_length()
    largest = np.maximum.reduce(np.abs(table))
    pivot = (largest.view(np.int64) & _EXPONENT).view(np.float64)
    pivot *= 2 * headroom
    high = table + pivot
    high -= pivot
    rest = table - high
    pivot *= headroom * 2.0**-53
    low = rest + pivot
    low -= pivot
    sums: NDArray[np.float64] = np.add.reduce(high) + np.add.reduce(low)
    if (left_over := rest != low).any():
        columns = left_over.any(axis=0)
        sums[columns] = _one_by_one(table[:, columns])
    return sums


def _one_by_one(table: NDArray[np.float64]) -> NDArray[np.float64]:
    # Adding 0 turns −0 into 0.
    return np.fromiter(map(math.fsum, table.T.tolist()), np.float64) + 0.0
