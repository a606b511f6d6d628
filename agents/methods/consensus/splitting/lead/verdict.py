"""The tests of `solved`, `infeasible` and `unbounded`: pure functions of evidence and tolerances.

docs/internals/verdicts.md gives the reason for each.
"""

import math

import numpy as np

from ....base import Unmet, unmet_among
from ...tolerances import Tolerances
from .. import ops
from .evidence import Evidence, Separation, ratio

# What stands in for the tests of a lap that has not been made.
UNCONFIRMED, UNMEASURED = Unmet("stationarity", None, 0.0), Unmet("constraints", None, 0.0)

_MORE_ROUNDS = "Try more rounds, or a larger tolerance."
_COLLINEAR = "Some columns are nearly collinear, so try centring them or dropping one."
_ROUNDING = "Rounding hides the last digits, so try an origin nearer to x, or a larger tolerance."
# By the name of a test or of a phase.
_ADVICE = {
    "linear_solve": "The linear solves do not finish, so try splitting the longest rows.",
    "conditioning": _COLLINEAR,
    "last_move": _COLLINEAR,
    "objective_rounding": _ROUNDING,
    "negligible_terms": "One term dwarfs the others, so try a constraint in its place.",
    "precision": _ROUNDING,
    "feasibility": "The objective falls along a ray, so look for a missing bound.",
}


def unmet_for_solved(evidence: Evidence, tolerances: Tolerances) -> tuple[Unmet, ...]:
    """Return the unmet tests of the first group that has any. Without any, x is optimal."""
    return (
        _unmet_residuals(evidence, tolerances)
        or _unmet_confirmation(evidence, tolerances)
        or _unmet_constraints(evidence)
        or _unmet_step_length(evidence, tolerances)
    )


def unmet_for_feasible(evidence: Evidence, tolerances: Tolerances) -> tuple[Unmet, ...]:
    """Until the residual is small, only a point with no violation at all is feasible."""
    if (unmet := _unmet_constraints(evidence)) or not evidence.measurement:
        return unmet
    residual = evidence.primal_residual if evidence.measurement.violation else 0.0
    return unmet_among(("primal_residual", residual, tolerances.relative))


def _unmet_residuals(evidence: Evidence, tolerances: Tolerances) -> tuple[Unmet, ...]:
    check, allowed = evidence.check, tolerances.relative
    # At rounding level the objective may be 0, which only the confirmation can tell.
    gap = 0.0 if evidence.at_rounding_level else ratio(evidence.duality_gap, check.objective)
    return unmet_among(
        ("linear_solve", not evidence.solve_converged, 0.0),
        ("primal_residual", evidence.primal_residual, allowed),
        ("dual_residual", evidence.dual_residual, allowed),
        ("duality_gap", None if check.undefined else gap, allowed),
    )


def _unmet_confirmation(evidence: Evidence, tolerances: Tolerances) -> tuple[Unmet, ...]:
    check, sums, allowed = evidence.check, evidence.confirmation, tolerances.relative
    if sums is None or evidence.slopes is None:
        return (UNCONFIRMED,)
    gap, rounding = evidence.duality_gap + sums.prox_error, sums.objective_rounding
    if _is_zero(evidence, gap, rounding, tolerances):
        gap = rounding = 0.0
    # A slope f along a direction that the rows see by the share θ can gain about (f / θ)².
    inverse_share = max(sums.condition * bool(sums.damping_agents), 1.0)
    move = 0.0 if evidence.last_move is None else evidence.last_move + sums.private_move
    at_rest = tolerances.last_move**2 * check.dual_size + allowed**2 * check.primal_size
    most_rounding = tolerances.objective_rounding * allowed
    return unmet_among(
        ("stationarity", int(np.count_nonzero(evidence.slopes)) + sums.unbalanced_agents, 0.0),
        ("duality_gap", None if sums.undefined else ratio(gap, check.objective), allowed),
        ("objective_rounding", ratio(rounding, check.objective), most_rounding),
        ("conditioning", evidence.dual_residual, math.sqrt(allowed) / inverse_share),
        ("negligible_terms", ratio(sums.negligible_cost, check.objective), allowed),
        ("last_move", math.sqrt(move), math.sqrt(at_rest + 1e-24)),
    )


def _is_zero(evidence: Evidence, gap: float, rounding: float, tolerances: Tolerances) -> bool:
    """Whether the objective is 0 to within rounding, so that no share of it is within reach."""
    objective, times = abs(evidence.check.objective), tolerances.roundings_at_zero
    # The objective was summed at the x before, so a larger gap may mean that x has moved off.
    explained = gap <= times * rounding or (
        objective <= times * (gap + rounding) and gap <= times * objective
    )
    is_small = objective <= tolerances.zero_objective * evidence.natural**2
    return evidence.at_rounding_level and explained and is_small


def _unmet_constraints(evidence: Evidence) -> tuple[Unmet, ...]:
    if (measured := evidence.measurement) is None:
        return (UNMEASURED,)
    return unmet_among(("constraints", measured.missed + (measured.objective is None), 0.0))


def _unmet_step_length(evidence: Evidence, tolerances: Tolerances) -> tuple[Unmet, ...]:
    """A short step can lose a slope in rounding, unless a long one has just gained nothing."""
    check, orders = evidence.check, evidence.orders
    if not (orders.noise or check.dual_size < 1e-18 * check.primal_size):
        return ()
    if check.objective >= evidence.probed_objective - tolerances.relative * abs(check.objective):
        return ()
    shortness = evidence.natural_step / orders.t
    return unmet_among(("step_length", shortness, 1 / tolerances.shortest_step))


def certificate_error(evidence: Evidence, normals: Separation, tolerances: Tolerances) -> float:
    """‖Σ AᵀWn‖ / ‖n‖ as a proof of infeasibility. It is one up to `tolerances.certificate`."""
    size = evidence.magnitude / evidence.orders.unit
    if not normals.length or normals.margin <= tolerances.certificate * normals.length * size:
        return math.inf
    # No feasible point lies within margin / imbalance of Ax.
    is_far = normals.margin >= tolerances.excluded_radius * normals.imbalance * size
    least = 0.0 if is_far and normals.solve_converged else 2 * tolerances.certificate
    return max(normals.imbalance / normals.length, least)


def is_ray(far: ops.Recession, tolerances: Tolerances) -> bool:
    """Whether every set allows the direction for ever, and the objective falls along it."""
    falls = far.slope < -tolerances.least_slope * far.steepness
    falls_slowly = bool(far.falling) and far.steepness < tolerances.flat_slope
    return (falls or falls_slowly) and far.miss < tolerances.certificate**2 * far.length


def advice(unmet: tuple[Unmet, ...], phase: str) -> str:
    """Say in a sentence what to try: by the first test that calls for more than rounds."""
    keys = [*(test.name for test in unmet), phase]
    return next((_ADVICE[key] for key in keys if key in _ADVICE), _MORE_ROUNDS)
