"""The proof that the objective falls without end: a ray, and after that any feasible point."""

import math

import numpy as np

from .....arrays import Array
from ....base import Request
from .. import ops
from ..ops import STILL
from .couplings import excess
from .normal import Asking
from .setup import begin
from .state import LeadState

# The main part of a move leaves out the variables below this share of the largest.
_MAIN_PART = 1e-3
# A slope below this share of its terms' slopes may be rounding error.
_LEAST_SLOPE = 1e-8
# Terms this flat cannot outweigh a logarithm.
_FLAT = 1e-40
_FIGURES = len(ops.Recession._fields)


def has_ray(lead: LeadState, check: ops.Check) -> Asking[bool]:
    progress = lead.progress
    if (yield from recedes(lead, progress.x - progress.anchor, ops.SINCE_RESTART)):
        return True
    # The last move may head for a bound that is still far off. The whole way keeps within all.
    far = lead.travelled(check) * STILL > 1
    return far and (yield from recedes(lead, progress.x - lead.start, ops.SINCE_START))


def recedes(lead: LeadState, move: Array, private_move: float) -> Asking[bool]:
    """Whether every set allows the direction for ever, and the objective falls along it.

    `private_move` names the part of the direction that the agents keep to themselves.
    """
    progress, partitioned = lead.progress, lead.unknowns.partitioned
    lengths = np.abs(move) / lead.scales.spans * np.sqrt(lead.normal.diagonal)
    private = 0.0
    if partitioned:
        totals = yield Request(ops.DRIFT, progress.round, np.append(progress.x, private_move))
        private = math.sqrt(totals[0])
    length = math.hypot(np.linalg.norm(lengths), private)
    if not length:
        return False
    # Any direction may be tried, and the main part of the move is often a ray sooner.
    main = _MAIN_PART * lengths.max(initial=private / lead.pace.natural)
    for least in [0.0, main] if private or not (lengths > main).all() else [0.0]:
        values = (move * (lengths > least) if least else move) / length
        totals = yield Request(
            ops.RECEDE, progress.round, np.r_[values, [1 / length, least] * partitioned]
        )
        far = ops.Recession._make(totals[:_FIGURES].tolist())
        misses = excess(lead.settings, totals[_FIGURES:]) / lead.agents
        miss = far.miss + float(misses**2 @ lead.normal.diagonal[lead.unknowns.means])
        if _is_ray(far._replace(miss=miss)):
            return True
    return False


def _is_ray(far: ops.Recession) -> bool:
    falls = far.slope < -_LEAST_SLOPE * far.steepness or (far.falling and far.steepness < _FLAT)
    return bool(falls) and far.miss < STILL**2 * far.length


def seek_any_point(lead: LeadState) -> Asking[None]:
    """Start again with steps so short that only the constraints count."""
    lead.progress.receding = True
    yield from begin(lead)
