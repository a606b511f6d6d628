"""An agent's share of the evidence that a problem is solved, infeasible or unbounded."""

import numpy as np

from .....protocol.fixedpoint import LARGEST
from ....arrays import Array
from ....errors import UserCodeError
from . import ops
from .rows import Rows

# With steps this short, a function's prox is the projection onto its domain.
NO_STEP = 1e-40
# A direction is followed this many natural moves, past every finite bound.
_FAR = 1e70
# A row that moves less than this share of the direction stands still.
STILL = 1e-11


def slack_range(
    rows: Rows, steps: list[Array], v: Array, slack: Array, rounding: Array, own: Array
) -> tuple[Array, Array]:
    """Return the middle and half the width of what v − prox(v) may be, given v's rounding error.

    An idle constraint has a multiplier of 0 however v is rounded, and a bound has one of a single
    sign. Allowing them more would hide a faint slope in the same variable.
    """
    low, high = (near - rows.prox(near, steps) for near in (v - rounding, v + rounding))
    middle, half = (low + high) / 2, np.abs(high - low) / 2
    for block, part in rows.blocks:
        if not block.separable:
            busy = (low[part] != 0) | (high[part] != 0) | (slack[part] != 0)
            middle[part], half[part] = slack[part], rounding[part] * busy
        elif not block.is_set:
            half[part] += own[part]
    return middle, half


def separation(rows: Rows, weights: Array, worth: float, v: Array, x: Array) -> tuple[Array, Array]:
    """Return Aᵀn and (‖n‖², ⟨n, Ax − b − z⟩), for the outward normal n at z = P(v).

    Every feasible x' has ⟨n, Ax' − b − z⟩ ≤ 0. So if Aᵀn = 0, a positive product rules all out.
    """
    nearest = rows.prox(v, rows.by_block(NO_STEP / (worth * weights)))
    outward = v - nearest
    normal = weights * outward
    return rows.adjoint(normal), np.array([normal @ outward, normal @ (rows.residual(x) - nearest)])


def recession(rows: Rows, weights: Array, worth: float, direction: Array) -> ops.Recession:
    """Follow a direction of length about 1 far out, where only the terms' recession cones count.

    prox(K·d, K·step) / K tends to the prox of the recession function, and g(K·d) / K to its value.
    """
    move = rows.apply(direction)
    length = float(weights @ move**2)
    # The steps are short beside d, and yet long enough to flatten every square.
    steps = _FAR * 1e-3 * STILL / (worth * weights)
    allowed = np.zeros(rows.count)
    slope = steepness = falling = 0.0
    try:
        for block, own in rows.blocks:
            allowed[own] = block.far_prox(_FAR * move[own], steps[own]) / _FAR
        allowed[rows.pool(weights * allowed**2) < STILL**2 / max(rows.count, 1)] = 0
        for function, own in rows.functions:
            rise, size = function.far_value(_FAR * allowed[own])
            slope, steepness = slope + rise / _FAR / worth, steepness + size / _FAR / worth
            falling = max(falling, function.falls_slowly(allowed[own]))
    except UserCodeError:
        # A user's function may overflow out here. That is no evidence, and no fault of theirs.
        steepness = np.inf
    miss = float(weights @ (move - allowed) ** 2)
    if not steepness + miss < LARGEST:
        return ops.Recession(length, 1.0, 0.0, 0.0, 0.0)
    return ops.Recession(length, miss, slope, steepness, falling)
