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
# The columns count as balanced once a pass changes none by more than this factor.
_BALANCED = 1.05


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

    def begin(self, x: Array, round: int) -> Request:
        values = np.concatenate((self.spans, x, [self.cost_unit, self.set_weight]))
        return Request(ops.BEGIN, round, values)


def find_scales(x: Array, round: int, *, planes_as_rows: bool) -> Asking[Scales]:
    size = x.size
    totals = yield Request(ops.SURVEY, round, np.array([float(planes_as_rows)]))
    coupled = np.flatnonzero(totals[size:-1]).astype(float)
    spans = 1 / _relative(totals[:size])
    for _ in range(_MOST_PASSES if coupled.size else 0):
        logs, counts = (yield Request(ops.SCALE, round, spans)).reshape(2, size)
        excess = logs / np.maximum(counts, 1)
        spans = spans / np.exp(excess)
        if np.abs(excess).max() < math.log(_BALANCED):
            break
    pulls, pulled, extents, bounded = yield Request(ops.GAUGE, round, np.concatenate((spans, x)))
    pull = (pulls / max(pulled, 1)) ** (1 / GAUGE_POWER)
    extent = (extents / max(bounded, 1)) ** (1 / GAUGE_POWER)
    spans = spans * ((pull if pull > 1e-12 * extent else extent) or 1.0)
    change, in_functions, in_sets = yield Request(ops.WEIGH, round, np.concatenate((spans, x)))
    cost_unit = change / in_functions if change else 1.0
    # The sets together weigh as much as the functions. Where they have many more rows than there
    # are variables, most are idle and only hold x back, so they weigh less.
    crowding = max(in_sets / size, 1.0)
    set_weight = in_functions / size / crowding * min(math.sqrt(2 / crowding), 1) if change else 1.0
    natural = math.sqrt(max(in_functions + in_sets, 1))
    return Scales(spans, float(cost_unit), float(set_weight), natural, coupled, bool(totals[-1]))


def _relative(masses: Array) -> Array:
    """Return masses over their geometric mean, with 1 in place of 0."""
    used = masses > 0
    if not used.any():
        return np.ones(masses.size)
    return np.where(used, masses / np.exp(np.log(masses[used]).mean()), 1.0)
