"""An agent's share of the evidence that a problem is infeasible or unbounded."""

import numpy as np

from ...errors import UserCodeError
from ...kinds import Array
from . import ops
from .rows import Rows

# With steps this short, a function's prox is the projection onto its domain.
NO_STEP = 1e-40
# A direction is followed this many natural moves, past every finite bound.
_FAR = 1e70
# A row that moves less than this share of the direction stands still.
STILL = 1e-11


def separation(rows: Rows, weights: Array, worth: float, v: Array, x: Array) -> tuple[Array, Array]:
    """Return Aᵀn and (‖n‖², ⟨n, Ax − b − z⟩), for the outward normal n at z = P(v).

    Every feasible x' has ⟨n, Ax' − b − z⟩ ≤ 0. So if Aᵀn = 0, a positive product rules all out.
    """
    nearest = rows.prox(v, NO_STEP / (worth * weights))
    outward = v - nearest
    normal = weights * outward
    return rows.adjoint(normal), np.array([normal @ outward, normal @ (rows.residual(x) - nearest)])


def recession(rows: Rows, weights: Array, worth: float, direction: Array) -> ops.Recession:
    """Follow a direction of length about 1 far out, where only the terms' recession cones count.

    prox(K·d, K·step) / K tends to the prox of the recession function, and g(K·d) / K to its value.
    """
    move = rows.apply(direction)
    length = float(weights @ move**2)
    # The steps are short beside d, and yet long enough to flatten every quadratic.
    steps = _FAR * 1e-3 * STILL / (worth * weights)
    try:
        allowed = rows.prox(_FAR * move, steps) / _FAR
        allowed[rows.pool(weights * allowed**2) < STILL**2 / max(rows.count, 1)] = 0
        slopes = [
            block.value(_inside(block.logarithms, _FAR * allowed[own]))
            for block, own in rows.functions
        ]
    except UserCodeError:
        # A user's function may overflow out here. That is no evidence, and no fault of theirs.
        return ops.Recession(length, 1.0, 0.0, 0.0, 0.0)
    if not np.isfinite(slopes).all():
        return ops.Recession(length, 1.0, 0.0, 0.0, 0.0)
    slope = steepness = falling = 0.0
    for (block, own), value in zip(rows.functions, slopes, strict=True):
        falling = max(falling, float(np.any(block.logarithms & (allowed[own] > 0))))
        slope += value / _FAR / worth
        if block.is_linear:
            steepness += np.abs(block.atom.subgradient(move[own])) @ np.abs(allowed[own]) / worth
        else:
            steepness += abs(value) / _FAR / worth
    return ops.Recession(length, float(weights @ (move - allowed) ** 2), slope, steepness, falling)


def _inside(logarithms: object, r: Array) -> Array:
    """A logarithm's slope far out is 0, also in a row that stands still."""
    return np.where(np.asarray(logarithms), 1.0, r)
