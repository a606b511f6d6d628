"""All that the audit knows about the layout of the methods' requests and totals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...agents.arrays import Array
from ...agents.methods.base import RELAY
from ...agents.methods.consensus.splitting import ops
from ...agents.methods.paper import stepping, steps
from ...agents.runtime.roles import CONCLUDE, MORE
from ...agents.settings import Settings

# The requests whose totals have been thought through. Any other makes a run "not examined".
_KNOWN = {
    *(RELAY, MORE, CONCLUDE),
    *(stepping.AVERAGE, stepping.MEASURE),
    *(steps.OUTLINE, steps.GRAM, steps.METRIC, steps.SLOPE, steps.SCALE),
    *(ops.SURVEY, ops.SCALE, ops.GAUGE, ops.WEIGH, ops.BEGIN, ops.MATRIX, ops.WHITEN, ops.PRODUCT),
    *(ops.STEP, ops.REWEIGH, ops.CONFIRM, ops.MEASURE, ops.SEPARATE, ops.RECEDE),
}


class Sum(NamedTuple):
    """One ring sum, and what an observer makes of the victim's share in it."""

    op: str
    round: int
    # The request as the victim got it, as far as the observer knows.
    values: Array
    # The sum of the shares of the agents in `among`; None where the observer has none.
    share: Array | None
    # Places on the ring, the victim's included.
    among: tuple[int, ...]


def is_known(op: str) -> bool:
    return op in _KNOWN


def is_step(op: str) -> bool:
    """Whether the op is a method's one ring sum a round. Its values begin with x."""
    return op in (stepping.AVERAGE, ops.STEP)


class Meter:
    """Reads the objective in the totals of `op`, a request that holds just a point."""

    def __init__(self, settings: Settings) -> None:
        self._is_consensus = settings.method == "consensus"
        self.op = ops.MEASURE if self._is_consensus else stepping.MEASURE
        self.worth, self.spans = 1.0, np.ones(settings.size)

    def hear(self, op: str, values: Array) -> None:
        if self._is_consensus and op == ops.BEGIN:
            self.spans, self.worth = values[: self.spans.size], float(values[-2])

    def objective(self, totals: Array) -> float:
        value, undefined = totals[:2] if self._is_consensus else totals[3:5]
        return math.inf if undefined else float(value) * self.worth


def last_pull(settings: Settings, sums: Sequence[Sum]) -> tuple[int, Array] | None:
    """Return the index of the last step of consensus, and the factors that turn a share in it
    into Aᵀu: near the solution, a subgradient of f plus a normal of the constraints."""
    meter, found = Meter(settings), None
    for index, each in enumerate(sums):
        meter.hear(each.op, each.values)
        if each.op == ops.STEP:
            orders = ops.Orders._make(each.values[settings.size :])
            if not orders.restart:
                found = index, -orders.unit * meter.worth / (orders.t * meter.spans)
    return found


def first_gram(settings: Settings, sums: Sequence[Sum]) -> Array | None:
    """Return the share in the first summed AᵀWA of consensus, in the user's units."""
    meter, size = Meter(settings), settings.size
    for each in sums:
        meter.hear(each.op, each.values)
        if each.op == ops.MATRIX and each.share is not None:
            coupled = each.values.astype(np.intp)
            rows, columns = (coupled[side] for side in np.triu_indices(coupled.size, 1))
            gram = np.diag(each.share[:size])
            gram[rows, columns] = gram[columns, rows] = each.share[size:]
            return np.asarray(meter.worth * gram / np.outer(meter.spans, meter.spans))
    return None


def symmetric(triangle: Array, size: int) -> Array:
    """Return the matrix whose upper triangle this is, row by row."""
    matrix = np.zeros((size, size))
    rows, columns = np.triu_indices(size)
    matrix[rows, columns] = matrix[columns, rows] = triangle
    return matrix
