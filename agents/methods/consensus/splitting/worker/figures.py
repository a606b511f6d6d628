"""An agent's share of the figures that steer a run."""

import numpy as np

from ......protocol.fixedpoint import LARGEST
from .....arrays import Array
from .. import ops
from .iterate import Iterate, square


def rounding_errors(iterate: Iterate, x: Array, orders: ops.Orders) -> tuple[Array, Array]:
    """Each row's rounding error with what spreads from other rows, and without."""
    rows = iterate.rows
    own = orders.noise * (rows.row_sums(np.abs(x), 1) + np.abs(rows.offset))
    return own + orders.floor / np.sqrt(iterate.first_weights), own


def check(iterate: Iterate, x: Array, r: Array, orders: ops.Orders) -> ops.Check:
    v, y, weights, first = iterate.v, iterate.y, iterate.weights, iterate.first_weights
    residual, move = square(r - y, weights), y - iterate.anchor_y
    sums = [residual, iterate.first_residual if iterate.age else residual, square(move, weights)]
    sums.append(square(v - iterate.anchor - move, weights))
    del move
    error = costly = np.abs(r - y)
    if orders.noise:
        error, costly = (np.maximum(error - e, 0.0) for e in rounding_errors(iterate, x, orders))
    sums += [square(error, first), square(y, first)]
    dual = weights if weights is first else weights * (weights / first)
    sums += [square(error, dual), square(v - y, dual)]
    del dual
    costly *= weights
    sums.append(float(costly.dot(np.abs(v - y)) + costly.dot(np.abs(r))))
    objective = in_range(iterate.rows.value(r) / iterate.cost_unit)
    sums = [total / orders.unit**2 for total in sums]
    sums += [*objective, _violation(iterate, r)]
    return ops.Check(*sums)


def _violation(iterate: Iterate, r: Array) -> float:
    """The largest |r − y| / (1 + |r| + |b|) among the rows that a set holds back."""
    held = np.flatnonzero((iterate.v != iterate.y) & iterate.rows.in_sets)
    sizes = 1 + np.abs(r[held]) + np.abs(iterate.rows.offset[held])
    return min(float((np.abs(r[held] - iterate.y[held]) / sizes).max(initial=0)), 1.0)


def in_range(value: float) -> tuple[float, float]:
    """Return the value and 0, or 0 and 1 where a ring sum cannot hold it."""
    return (value, 0.0) if abs(value) < LARGEST else (0.0, 1.0)
