"""All that the audit knows about the layout of the methods' requests and totals."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...agents.arrays import Array
from ...agents.methods.consensus.splitting import ops
from ...agents.methods.paper import psm, stepping
from ...agents.settings import Settings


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


def is_step(op: str) -> bool:
    """Whether the op is a method's one ring sum a round. Its values begin with x."""
    return op in (psm.Worker.op, ops.STEP)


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
