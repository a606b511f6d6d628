"""The proof that no point meets all the constraints."""

import math

import numpy as np

from ....base import Request
from .. import ops
from ..ops import STILL
from .couplings import explain_infeasibility
from .normal import Asking
from .state import LeadState

# A proof rules out every point within this many times the size of the iterate.
_RULED_OUT = 1e3


def distance_from_proof(lead: LeadState, magnitude: float) -> Asking[tuple[float, str]]:
    """How far the sets' outward normals n are from Σ AᵀWn = 0: 0 for a proof, at most 1.

    Also return what to say if it is a proof.
    """
    progress, unit, unknowns = lead.progress, lead.pace.unit, lead.unknowns
    totals = yield Request(ops.SEPARATE, progress.round, np.append(progress.x, unit))
    push, prices, sums = np.split(totals, [unknowns.size, unknowns.size + unknowns.entries])
    square, margin, *private = sums.tolist()
    length, magnitude = math.sqrt(square), magnitude / unit
    if not length or margin <= STILL * length * magnitude:
        return 1.0, ""
    solved = yield from lead.normal.solve(push, progress.round)
    unbalanced = math.sqrt(abs(float(push @ solved) + sum(private)))
    # No feasible point lies within margin / unbalanced of Ax.
    far = lead.normal.exact and margin >= _RULED_OUT * unbalanced * magnitude
    distance = min(max(unbalanced / length, 0.0 if far else 2 * STILL), 1.0)
    if not unknowns.partitioned:
        return distance, ""
    shares = prices / np.sqrt(lead.normal.diagonal[unknowns.means]) / length
    return distance, explain_infeasibility(lead.settings, shares)
