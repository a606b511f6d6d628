"""The requests that the audit knows, and the layouts that need no file of their own."""

import math
from typing import NamedTuple

import numpy as np

from ...agents.arrays import Array
from ...agents.methods.base import RELAY
from ...agents.methods.consensus.newton import ops as newton
from ...agents.methods.consensus.splitting import ops
from ...agents.methods.noisy import ops as noisy
from ...agents.methods.paper import stepping, steps
from ...agents.methods.study import ops as study
from ...agents.runtime.roles import CONCLUDE, WIDER
from ...agents.settings import Settings
from ...protocol.messages import MORE

# The requests whose totals have been thought through. Any other makes a run "not examined".
_KNOWN = {
    *(RELAY, MORE, WIDER, CONCLUDE),
    *(stepping.AVERAGE, stepping.MEASURE),
    *(steps.OUTLINE, steps.GRAM, steps.METRIC, steps.SLOPE, steps.SCALE, steps.DERIVATIVES),
    *(ops.SURVEY, ops.SCALE, ops.GAUGE, ops.WEIGH, ops.BEGIN, ops.MATRIX, ops.WHITEN, ops.PRODUCT),
    *(ops.STEP, ops.REWEIGH, ops.CONFIRM, ops.MEASURE, ops.SEPARATE, ops.RECEDE),
    *(ops.PATTERN, ops.ENTRIES, ops.SHORT_PATTERN, ops.SHORT_ENTRIES, ops.LONG_PRODUCT),
    *(ops.SNAP, ops.DRIFT, ops.SNAPSHOT),
    *(newton.SCREEN, newton.COLUMNS, newton.DESIGN, newton.MOVED_ROWS, newton.NEWTON, newton.TRIAL),
    *(newton.BARRIER, newton.PROBE, newton.ADMIT, newton.PINNED, newton.RELAX),
    *(newton.GOODNESS, newton.MEAT, *study.OWN),
    *(study.ON_LOSS + op for op in study.LOSS_OPS),
    *(noisy.ENROL, noisy.COUNT, noisy.MOMENTS, noisy.GRADIENT, noisy.MODEL),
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
    # The private method runs the splitting on its penalties, which hold no row.
    return op in _KNOWN or op.startswith(noisy.ON_MODEL)


def is_step(op: str) -> bool:
    """Whether the op is a method's one ring sum a round. Its values begin with x."""
    return op in (stepping.AVERAGE, ops.STEP, newton.NEWTON)


class Meter:
    """Reads the objective in the totals of `op`, a request that holds just a point."""

    def __init__(self, settings: Settings) -> None:
        self._is_consensus = settings.method == "consensus"
        self.op = ops.MEASURE if self._is_consensus else stepping.MEASURE
        self.cost_unit, self.spans = 1.0, np.ones(settings.size)
        self._snapshot = self.cost_unit, self.spans

    def hear(self, op: str, values: Array) -> None:
        if self._is_consensus and op == ops.BEGIN:
            self.spans, self.cost_unit = values[: self.spans.size], float(values[-2])
        elif op == ops.SNAPSHOT and values[0] == ops.TAKE:
            self._snapshot = self.cost_unit, self.spans
        elif op == ops.SNAPSHOT and values[0] == ops.RESTORE:
            self.cost_unit, self.spans = self._snapshot

    def objective(self, totals: Array) -> float:
        value, undefined = totals[:2] if self._is_consensus else totals[3:5]
        return math.inf if undefined else float(value) * self.cost_unit


def operands(values: Array, size: int, *, with_point: bool = True) -> tuple[Array, Array]:
    """Return the metric and x that end a request for a noisy gradient; moments have no x."""
    end = values.size - size * with_point
    return values[end - size * size : end].reshape(size, size), values[end:]


def portions(values: Array, agents: int) -> float:
    """Return what a request for a noisy answer spends. ε, δ, honest and the tickets go before."""
    return float(values[3 + agents])
