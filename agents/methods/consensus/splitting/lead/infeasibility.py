"""The proof that no point meets all the constraints."""

import math

import numpy as np

from ....base import Request
from .. import ops
from ..ops import STILL
from .normal import Asking
from .state import LeadState

# A proof rules out every point within this many times the size of the iterate.
_RULED_OUT = 1e3


def distance_from_proof(lead: LeadState, magnitude: float) -> Asking[float]:
    """How far the sets' outward normals n are from Σ AᵀWn = 0: 0 for a proof, at most 1."""
    progress, unit = lead.progress, lead.pace.unit
    totals = yield Request(ops.SEPARATE, progress.round, np.append(progress.x, unit))
    push, (square, margin) = totals[:-2], totals[-2:].tolist()
    length, magnitude = math.sqrt(square), magnitude / unit
    if not length or margin <= STILL * length * magnitude:
        return 1.0
    solved = yield from lead.normal.solve(push, progress.round)
    unbalanced = math.sqrt(max(float(push @ solved), 0.0))
    # No feasible point lies within margin / unbalanced of Ax.
    far = lead.normal.exact and margin >= _RULED_OUT * unbalanced * magnitude
    return min(max(unbalanced / length, 0.0 if far else 2 * STILL), 1.0)
