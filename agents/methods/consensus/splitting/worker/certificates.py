"""An agent's share of the evidence that a problem is solved, infeasible or unbounded."""

import numpy as np

from ......protocol.fixedpoint import LARGEST
from .....arrays import Array
from .....errors import UserCodeError
from ...tolerances import Tolerances
from .. import ops
from .figures import in_range, rounding_errors
from .iterate import Iterate

# A direction is followed this many natural moves, past every finite bound.
_FAR = 1e70
# Rounding can change no sign in a slack that is this many times as large.
_CLEAR_OF_ROUNDING = 1e3
# A row whose normal is below this share of the iterate's size takes no part in a proof.
_IN_PROOF = 1e-8


def balance(
    iterate: Iterate, x: Array, orders: ops.Orders, tolerances: Tolerances
) -> tuple[Array, Array, list[float]]:
    """Return Aᵀu, what each entry of it may be, and the first three sums of ops.Confirmation."""
    rows, y, weights = iterate.rows, iterate.y, iterate.weights
    r, slack = rows.residual(x), iterate.v - y
    rounding, own = rounding_errors(iterate, x, orders)
    share = min(tolerances.stationarity * tolerances.relative, tolerances.loosest_stationarity)
    middle, allowance = slack, share * np.abs(slack)
    if orders.noise:
        middle, half = _slack_range(iterate, slack, rounding, own)
        allowance += half
    # A multiplier that is on its way to 0 leaves an imbalance no larger than its last move.
    allowance += np.abs(slack - (iterate.anchor - iterate.anchor_y))
    near = np.clip(r, y - own, y + own)
    pairs = zip(rows.blocks, iterate.steps, strict=True)
    hidden = sum(block.hidden_cost(iterate.v[part], steps) for (block, part), steps in pairs)
    prox_error = in_range((abs(rows.value(r) - rows.value(near)) + hidden) / iterate.cost_unit)
    objective_rounding = float((weights * np.abs(slack)) @ own) / iterate.t
    sums = [*prox_error, min(objective_rounding, LARGEST / 2)]
    return rows.adjoint(weights * middle), rows.column_sums(weights * allowance, 1), sums


def _slack_range(
    iterate: Iterate, slack: Array, rounding: Array, own: Array
) -> tuple[Array, Array]:
    """Return the middle and half the width of what v − prox(v) may be, given v's rounding error.

    An idle constraint has a multiplier of 0 however v is rounded, and a bound has one of a single
    sign. Allowing them more would hide a faint slope in the same variable.
    """
    rows, steps, v = iterate.rows, iterate.steps, iterate.v
    low, high = (near - rows.prox(near, steps) for near in (v - rounding, v + rounding))
    middle, half = (low + high) / 2, np.abs(high - low) / 2
    for block, part in rows.blocks:
        if not block.separable:
            # The slacks at three points only sample the range, but each is a true multiplier.
            samples = [low[part], high[part], slack[part]] + [0 * slack[part]] * block.is_set
            least, most = np.min(samples, axis=0), np.max(samples, axis=0)
            clear = slack[part] ** 2 - (_CLEAR_OF_ROUNDING * rounding[part]) ** 2
            block.pool(clear)
            middle[part] = np.where(clear > 0, slack[part], (least + most) / 2)
            half[part] = np.where(clear > 0, rounding[part], (most - least) / 2)
        elif not block.is_set:
            half[part] += own[part]
    return middle, half


def separation(iterate: Iterate, x: Array) -> tuple[Array, Array]:
    """Return Wn and (‖n‖², ⟨n, Ax − b − z⟩), for the outward normal n at z = P(v).

    Every feasible x' has ⟨n, Ax' − b − z⟩ ≤ 0. So if AᵀWn = 0, a positive product rules all out.
    """
    rows, v, weights = iterate.rows, iterate.v, iterate.weights
    nearest = rows.prox(v, rows.by_block(ops.NO_STEP / (iterate.cost_unit * weights)))
    outward = v - nearest
    normal = weights * outward
    error = sum(block.margin_error(v[own], 1 / weights[own]) for block, own in rows.stateful)
    return normal, np.array([normal @ outward, normal @ (rows.residual(x) - nearest) - error])


def main_part(iterate: Iterate, normal: Array, unit: float) -> Array:
    """Return the outward normal Wn without the rows that take no part in the proof."""
    return np.where(np.abs(normal) / np.sqrt(iterate.weights) > _IN_PROOF * unit, normal, 0.0)


def recession(iterate: Iterate, direction: Array) -> ops.Recession:
    """Follow a direction of length about 1 far out, where only the terms' recession cones count.

    prox(K·d, K·step) / K tends to the prox of the recession function, and g(K·d) / K to its value.
    """
    rows, weights, cost_unit = iterate.rows, iterate.first_weights, iterate.cost_unit
    move = rows.apply(direction)
    length = float(weights @ move**2)
    # The steps are short beside d, and yet long enough to flatten every square.
    steps = _FAR * 1e-3 * Tolerances.certificate / (cost_unit * weights)
    allowed = np.zeros(rows.count)
    slope = steepness = falling = 0.0
    try:
        for block, own in rows.blocks:
            allowed[own] = block.far_prox(_FAR * move[own], steps[own]) / _FAR
        allowed[
            rows.pool(weights * allowed**2) < Tolerances.certificate**2 / max(rows.count, 1)
        ] = 0
        for function, own in rows.functions:
            rise, size = function.atom.far_value(_FAR * allowed[own])
            slope, steepness = slope + rise / _FAR / cost_unit, steepness + size / _FAR / cost_unit
            falling = max(falling, function.atom.falls_slowly(allowed[own]))
    except UserCodeError:
        # A user's function may overflow out here. That is no evidence, and no fault of theirs.
        steepness = np.inf
    miss = float(weights @ (move - allowed) ** 2)
    if not steepness + miss < LARGEST:
        return ops.Recession(length, 1.0, 0.0, 0.0, 0.0)
    return ops.Recession(length, miss, slope, steepness, falling)
