"""The nearest point of a polyhedron."""

import numpy as np
from scipy.optimize import nnls

from ....arrays import Array

# An answer this many times as long as the largest excess is computed again, in its own unit.
_RESCALE, _MOST_PASSES = 30.0, 3
# Rounding can make the active set cycle, so its changes are capped.
_STEPS_A_ROW = 100


def least_distance(rows: Array, excess: Array) -> Array | None:
    """Return λ ≥ 0 such that w = λ · rows is the shortest w with rows · w ≥ excess, or None.

    The rows have length 1, and some excess is positive.
    This is Lawson and Hanson's reduction to nonnegative least squares. It works on the rows
    themselves, whose products would lose the small angles between cuts of a curved set.
    """
    unit, target = excess.max(), np.append(np.zeros(rows.shape[1]), 1.0)
    steps = _STEPS_A_ROW * len(rows)
    for _ in range(_MOST_PASSES):
        try:
            shares, miss = nnls(np.vstack([rows.T, excess / unit]), target, maxiter=steps)
        except RuntimeError:
            return None
        # The distance is unit · √(1 / miss² − 1).
        if miss * _RESCALE >= 1:
            return np.asarray(shares * unit / (1 - shares @ excess / unit))
        if miss == 0:
            break
        unit /= miss
    return None
