"""The proof that the objective falls without end: a ray, and after that any feasible point."""

import numpy as np

from .....arrays import Array
from ....base import Request
from .. import ops
from ..ops import STILL
from .normal import Asking
from .setup import begin
from .state import LeadState

# The main part of a move leaves out the variables below this share of the largest.
_MAIN_PART = 1e-3
# A slope below this share of its terms' slopes may be rounding error.
_LEAST_SLOPE = 1e-8
# Terms this flat cannot outweigh a logarithm.
_FLAT = 1e-40


def has_ray(lead: LeadState) -> Asking[bool]:
    progress = lead.progress
    if (yield from recedes(lead, progress.x - progress.anchor)):
        return True
    # The last move may head for a bound that is still far off. The whole way keeps within all.
    return lead.travelled() * STILL > 1 and (yield from recedes(lead, progress.x - lead.start))


def recedes(lead: LeadState, move: Array) -> Asking[bool]:
    """Whether every set allows the direction for ever, and the objective falls along it."""
    lengths = np.abs(move) / lead.scales.spans * np.sqrt(lead.normal.diagonal)
    if not lengths.any():
        return False
    # Any direction may be tried, and the main part of the move is often a ray sooner.
    main = lengths > _MAIN_PART * lengths.max()
    for direction in [move] if main.all() else [move, move * main]:
        values = direction / np.linalg.norm(lengths)
        totals = yield Request(ops.RECEDE, lead.progress.round, values)
        if _is_ray(ops.Recession._make(totals.tolist())):
            return True
    return False


def _is_ray(far: ops.Recession) -> bool:
    falls = far.slope < -_LEAST_SLOPE * far.steepness or (far.falling and far.steepness < _FLAT)
    return bool(falls) and far.miss < STILL**2 * far.length


def seek_any_point(lead: LeadState) -> Asking[None]:
    """Start again with steps so short that only the constraints count."""
    lead.progress.receding = True
    yield from begin(lead)
