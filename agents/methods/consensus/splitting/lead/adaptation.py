"""The remedies for a slow run. Each tells the first agent more, so only a slow run gets them."""

import numpy as np

from ....base import DENSE_LIMIT, Request
from .. import ops
from .normal import Asking, NormalEquations
from .setup import begin, patience, rounds_to_sum, set_up, sum_matrix
from .state import LeadState

# A run adapts again whenever it has grown by this share.
_GROWTH = 0.1
# How far a weight may stray from its first value. CG pays for every such factor in laps.
_REACH, _REACH_IF_SPARSE, _REACH_UNDER_CG = 1e6, 1e4, 1e1
# In a young run it is less: the cube of the rounds over the ramp, but at least the early reach.
_EARLY_REACH, _RAMP = 1e2, 40
# After this many natural moves x may be on a ray, which very heavy rows would blur past proof.
_RUNAWAY, _REACH_OF_A_RUNAWAY = 1e6, 1e2


def adapt(lead: LeadState, check: ops.Check, *, nearly_infeasible: bool) -> Asking[None]:
    progress = lead.progress
    age = progress.round - lead.pace.origin
    if lead.scales.projects and lead.settings.size <= DENSE_LIMIT and age >= patience(lead):
        yield from set_up(lead, planes_as_rows=True)
        return
    wait = max(age * _GROWTH, rounds_to_sum(lead))
    progress.next_adaptation = progress.round + int(wait)
    reach = _REACH_IF_SPARSE
    if isinstance(lead.normal, NormalEquations):
        reach = _REACH_UNDER_CG if lead.normal.root is None else _REACH
    # Early moves tell little, and a set made too light too soon is run through and found again.
    reach = min(reach, max(_EARLY_REACH, (age / _RAMP) ** 3))
    # Heavier rows would move the point nearest to feasibility, at which the proof lies.
    highest = 1.0 if nearly_infeasible else reach
    if lead.travelled(check) > _RUNAWAY:
        highest = min(highest, _REACH_OF_A_RUNAWAY)
    yield from reweigh(lead, 1.0 if lead.pace.stuck else 1 / reach, highest)


def soften_sets(lead: LeadState, factor: float) -> Asking[None]:
    """Start again with lighter sets, which hold x back less where they are idle."""
    lead.progress.softened = True
    lead.scales.set_weight *= factor
    yield from begin(lead)


def reweigh(lead: LeadState, lowest: float, highest: float) -> Asking[None]:
    """Let each weight change, to between these multiples of its first value."""
    progress = lead.progress
    progress.lightened = lowest < 1
    yield Request(ops.REWEIGH, progress.round, np.append(progress.x, [lowest, highest]))
    yield from sum_matrix(lead)
