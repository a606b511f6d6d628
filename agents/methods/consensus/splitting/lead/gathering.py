"""The laps that gather evidence. Each is made only once the cheaper evidence calls for it."""

import math
from dataclasses import replace

import numpy as np

from .....arrays import Array
from ....base import Request, Unmet
from .. import ops
from . import verdict
from .couplings import excess, explain_infeasibility
from .evidence import Evidence, Measurement, Separation
from .normal import Asking
from .state import LeadState, Phase
from .verdict import UNCONFIRMED, UNMEASURED

# The main part of a move leaves out the variables below this share of the largest.
_MAIN_PART = 1e-3
# Where ‖Δy‖² since the last restart exceeds this share of ‖y‖², x may be on a ray.
_DIVERGING = 0.1


def judge(lead: LeadState, evidence: Evidence) -> Asking[tuple[Evidence, tuple[Unmet, ...]]]:
    """Add to the evidence while nothing but its lack stands in the way of a verdict."""
    seeks_a_point = lead.progress.phase is Phase.FEASIBILITY
    tests = verdict.unmet_for_feasible if seeks_a_point else verdict.unmet_for_solved
    while True:
        unmet = tests(evidence, lead.tolerances)
        if lead.stop.rounds is not None or unmet not in ((UNCONFIRMED,), (UNMEASURED,)):
            return evidence, unmet
        if unmet == (UNCONFIRMED,):
            evidence = yield from _confirmed(lead, evidence)
        else:
            evidence = replace(evidence, measurement=(yield from measure(lead)))


def _confirmed(lead: LeadState, evidence: Evidence) -> Asking[Evidence]:
    progress, shared = lead.progress, lead.unknowns.shared
    values = np.concatenate((progress.x, lead.restarts.orders(progress.round)))
    totals = yield Request(ops.CONFIRM, progress.round, values)
    imbalance, allowed = totals[: 2 * shared].reshape(2, shared)
    sums = ops.Confirmation(*totals[2 * shared :].tolist())
    slopes = np.sign(imbalance) * (np.abs(imbalance) > allowed)
    return replace(evidence, confirmation=sums, slopes=slopes)


def measure(lead: LeadState) -> Asking[Measurement]:
    totals = yield Request(ops.MEASURE, lead.progress.round, lead.progress.x)
    count, cost_unit = len(ops.Measurement._fields), lead.scales.cost_unit
    own = ops.Measurement._make(totals[:count].tolist())
    contributions, sizes, prices = totals[count:].reshape(3, lead.unknowns.entries)
    misses = excess(lead.settings, contributions)
    return Measurement(
        None if own.undefined else own.objective * cost_unit,
        math.sqrt(own.squared_violation + misses @ misses),
        round(own.violated) + int((misses > lead.stop.tolerance * (1 + sizes)).sum()),
        prices * cost_unit / lead.scales.spans[lead.unknowns.means] / lead.agents,
    )


def seek_infeasibility(lead: LeadState, evidence: Evidence) -> Asking[tuple[float, str]]:
    """Return the error of the sets' normals as a certificate, and what to say if they are one."""
    progress, unknowns = lead.progress, lead.unknowns
    totals = yield Request(
        ops.SEPARATE, progress.round, np.append(progress.x, evidence.orders.unit)
    )
    push, prices, sums = np.split(totals, [unknowns.size, unknowns.size + unknowns.entries])
    square, margin, *private = sums.tolist()
    normals = Separation(math.sqrt(square), margin, 0.0)
    # The solve may take many laps, so first see whether its best result would do.
    if math.isinf(verdict.certificate_error(evidence, normals, lead.tolerances)):
        return math.inf, ""
    solved = yield from lead.normal.solve(push, progress.round)
    imbalance = math.sqrt(abs(float(push @ solved) + sum(private)))
    normals = Separation(normals.length, margin, imbalance, lead.normal.exact)
    error = verdict.certificate_error(evidence, normals, lead.tolerances)
    if not unknowns.partitioned:
        return error, ""
    shares = prices / np.sqrt(lead.normal.diagonal[unknowns.means]) / normals.length
    return error, explain_infeasibility(lead.settings, shares)


def has_faint_ray(lead: LeadState, evidence: Evidence) -> Asking[bool]:
    """A slope too faint for the iterates to follow may still run on without end."""
    slopes, sums = evidence.slopes, evidence.confirmation
    if slopes is None or sums is None or not (slopes.any() or sums.unbalanced_agents):
        return False
    downhill = np.zeros(lead.progress.x.size)
    downhill[: slopes.size] = -slopes * lead.scales.spans[: slopes.size]
    return evidence.at_rounding_level and (yield from _is_ray(lead, downhill, ops.DOWNHILL))


def follows_a_ray(lead: LeadState, evidence: Evidence) -> Asking[bool]:
    progress, check = lead.progress, evidence.check
    if not (evidence.is_stagnant or check.primal_move > _DIVERGING * check.primal_size):
        return False
    if (yield from _is_ray(lead, progress.x - progress.anchor, ops.SINCE_RESTART)):
        return True
    # The last move may head for a bound that is still far off. The whole way keeps within all.
    is_far = lead.travelled(check) * lead.tolerances.certificate > 1
    return is_far and (yield from _is_ray(lead, progress.x - lead.start, ops.SINCE_START))


def _is_ray(lead: LeadState, move: Array, private_move: float) -> Asking[bool]:
    """`private_move` names the part of the direction that the agents keep to themselves."""
    progress, partitioned = lead.progress, lead.unknowns.partitioned
    lengths = np.abs(move) / lead.scales.spans * np.sqrt(lead.normal.diagonal)
    private, count = 0.0, len(ops.Recession._fields)
    if partitioned:
        totals = yield Request(ops.DRIFT, progress.round, np.append(progress.x, private_move))
        private = math.sqrt(totals[0])
    length = math.hypot(np.linalg.norm(lengths), private)
    if not length:
        return False
    # Any direction may be tried, and the main part of the move is often a ray sooner.
    main = _MAIN_PART * lengths.max(initial=private / lead.scales.natural)
    for least in [0.0, main] if private or not (lengths > main).all() else [0.0]:
        values = (move * (lengths > least) if least else move) / length
        totals = yield Request(
            ops.RECEDE, progress.round, np.r_[values, [1 / length, least] * partitioned]
        )
        far = ops.Recession._make(totals[:count].tolist())
        misses = excess(lead.settings, totals[count:]) / lead.agents
        miss = far.miss + float(misses**2 @ lead.normal.diagonal[lead.unknowns.means])
        if verdict.is_ray(far._replace(miss=miss), lead.tolerances):
            return True
    return False
