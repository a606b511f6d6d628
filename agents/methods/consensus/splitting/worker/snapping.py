"""An agent's side of moving a solved x exactly onto its bounds and zeros."""

import numpy as np

from .....arrays import Array
from .iterate import Iterate


def exact_values(iterate: Iterate, x: Array) -> Array:
    """Return for each variable the value at which a row of its own holds it, and else NaN.

    The prox y lies exactly on a bound or a kink, which r = Ax − b only approaches.
    """
    rows, values = iterate.rows, np.full(x.size, np.nan)
    # A bound whose multiplier is 0 is approached from inside. y counts as on it if it is as near
    # as the agent's worst row is to its own prox, in the first weights.
    roots, y = np.sqrt(iterate.first_weights), iterate.y
    error = (roots * np.abs(rows.residual(x) - y)).max(initial=0) / roots + np.spacing(np.abs(y))
    held = [block.exact_values(y[own], error[own]) for block, own in rows.blocks]
    targets = np.concatenate([np.empty(0), *held]) + rows.offset
    single = np.flatnonzero(~np.isnan(targets) & (rows.row_sums(np.ones(x.size), 0) == 1))
    variables = rows.row_sums(np.arange(x.size, dtype=float), 0)[single].astype(np.intp)
    # Adding 0 turns −0 into 0.
    values[variables] = targets[single] / rows.apply(np.ones(x.size))[single] + 0.0
    return values


def moves(values: Array, x: Array, spans: Array) -> Array:
    """Return the totals of SNAP: 1 for each variable that has an exact value, and its way there."""
    return np.concatenate((~np.isnan(values), np.nan_to_num(values - x) / spans))
