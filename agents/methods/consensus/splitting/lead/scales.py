"""The lead's side of the scaling: natural sizes for the variables and for the objective."""

import math
from dataclasses import dataclass

import numpy as np

from .....arrays import Array
from ....base import Request
from .. import ops
from ..ops import GAUGE_POWER
from .normal import Asking

_MOST_PASSES = 40
# A pull below this share of the bounds is rounding error.
_NO_PULL = 1e-12


@dataclass(eq=False)
class Scales:
    # A natural move of each variable, and the objective's change in one row over such a move.
    spans: Array
    cost_unit: float
    # The weight of a set's row, beside a function's average of 1.
    set_weight: float
    # √rows.
    natural: float
    # The variables that share a row with another, as floats.
    coupled: Array
    # Whether some agent projects onto halfspaces or hyperplanes that could be rows instead.
    projects: bool
    # The cells of the summed matrix, where it is summed as a sparse one.
    cells: Array | None = None

    def begin(self, x: Array, round: int) -> Request:
        values = np.concatenate((self.spans, x, [self.cost_unit, self.set_weight]))
        return Request(ops.BEGIN, round, values)


def find_scales(
    start: Array, unknowns: ops.Unknowns, agents: int, round: int, *, planes_as_rows: bool
) -> Asking[Scales]:
    x = start[: unknowns.means.stop]
    size = x.size
    totals = yield Request(ops.SURVEY, round, np.array([float(planes_as_rows)]))
    coupled, projects = np.flatnonzero(totals[size:-1]).astype(float), bool(totals[-1])
    spans = ops.first_spans(totals[:size])
    for _ in range(_MOST_PASSES if coupled.size or unknowns.partitioned else 0):
        totals = yield Request(ops.SCALE, round, spans)
        spans, balanced = ops.rebalanced(spans, totals[:size], totals[size : 2 * size])
        if balanced and not totals[2 * size :].any():
            break
    factor = yield from _natural_move(spans, x, round)
    spans = spans * factor
    totals = yield Request(ops.WEIGH, round, np.r_[spans, x, [factor] * unknowns.partitioned])
    change, in_functions, in_sets = totals[:3].tolist()
    if unknowns.partitioned:
        size = max(size + int(totals[3]), 1)
        # s moves as far as the mean contribution does.
        spans[unknowns.means] = np.where(
            totals[4:] > 0, np.sqrt(totals[4:] / agents), spans[unknowns.means]
        )
        spans = unknowns.spans(spans)
    cost_unit = change / in_functions if change else 1.0
    # The sets together weigh as much as the functions. Where they have many more rows than there
    # are variables, most are idle and only hold x back, so they weigh less.
    crowding = max(in_sets / size, 1.0)
    set_weight = in_functions / size / crowding * min(math.sqrt(2 / crowding), 1) if change else 1.0
    natural = math.sqrt(max(in_functions + in_sets, 1))
    return Scales(spans, cost_unit, set_weight, natural, coupled, projects)


def _natural_move(spans: Array, x: Array, round: int) -> Asking[float]:
    """In multiples of the spans: how far the terms pull x, or else how wide its bounds are."""
    pulls, pulled, extents, bounded = yield Request(ops.GAUGE, round, np.concatenate((spans, x)))
    pull = (pulls / max(pulled, 1)) ** (1 / GAUGE_POWER)
    extent = (extents / max(bounded, 1)) ** (1 / GAUGE_POWER)
    return float((pull if pull > _NO_PULL * extent else extent) or 1.0)
