"""A fast hash of many numbers at once. It tells values apart, and hides nothing."""

import numpy as np
from numpy.typing import NDArray

from ...agents.arrays import Array

Hashes = NDArray[np.uint64]


def hashed(values: Array, onto: Hashes | None = None) -> Hashes:
    """Hash each value, together with the entry of `onto` if given, by SplitMix64's finalizer."""
    # Adding 0 turns −0 into 0, and every missing value gets the same bits.
    bits = np.where(np.isnan(values), np.inf, values + 0.0).astype(np.float64).view(np.uint64)
    mixed = bits + np.uint64(0x9E3779B97F4A7C15)
    if onto is not None:
        mixed ^= onto
    mixed = (mixed ^ (mixed >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    mixed = (mixed ^ (mixed >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return np.asarray(mixed ^ (mixed >> np.uint64(31)))
