"""Moves a solved x exactly onto the bounds and zeros that it has reached up to the tolerance."""

import numpy as np

from ....base import Request
from .. import ops
from .evidence import Measurement
from .gathering import measure
from .normal import Asking
from .state import LeadState

# x + move counts as 0 below this share of x.
_CANCELLATION = 1e-15


def snap(lead: LeadState, measured: Measurement) -> Asking[Measurement]:
    """Return the measurement of the answer. x moves only if the verdict holds there too."""
    progress, shared = lead.progress, lead.unknowns.shared
    if not lead.settings.capabilities.snapping:
        return measured
    x, spans = progress.x, lead.scales.spans[:shared]
    totals = yield Request(ops.SNAP, progress.round, x)
    counts, moves = totals[: 2 * shared].reshape(2, shared)
    moved = x[:shared] + spans * moves / np.maximum(counts, 1)
    moved[np.abs(moved) <= _CANCELLATION * np.abs(x[:shared])] = 0
    if np.array_equal(moved, x[:shared]) and not totals[2 * shared :].any():
        return measured
    progress.x = np.concatenate((moved, x[shared:]))
    there = yield from measure(lead)
    if not there.missed and _is_as_good(lead, there.objective, measured.objective):
        return there
    progress.x = x
    # An agent's private answer is the point that it measured last.
    return (yield from measure(lead)) if lead.unknowns.partitioned else measured


def _is_as_good(lead: LeadState, objective: float | None, before: float | None) -> bool:
    if objective is None or before is None:
        return False
    # An objective that the verdict took for 0 has no relative accuracy to keep.
    zero = lead.tolerances.zero_objective * lead.scales.natural**2 * lead.scales.cost_unit
    is_nearer_to_zero = abs(objective) <= abs(before) <= zero
    return is_nearer_to_zero or abs(objective - before) <= lead.tolerances.relative * abs(before)
