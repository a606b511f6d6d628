"""The tests that come before `solved`."""

import math

import numpy as np

from ....base import Figures, Request
from .. import ops
from .normal import Asking
from .rays import recedes, seek_any_point
from .state import LeadState

# The bound on the objective's rounding error is a worst case, and may pass the tolerance this much.
_MOST_BLUR = 10
# An error within this many times the objective's rounding error is put down to rounding.
_BLURRED = 4
# An objective above this share of its natural size never counts as 0.
_ZERO = 1e-9


def figures_of(lead: LeadState, check: ops.Check) -> Figures:
    defined, gap = not check.undefined, _share(_gap(lead, check), abs(check.objective))
    return Figures(
        lead.progress.round,
        objective=check.objective * lead.scales.cost_unit if defined else None,
        residual=_share(math.sqrt(check.primal_error), math.sqrt(check.primal_size)),
        dual_residual=_share(math.sqrt(check.dual_error), math.sqrt(check.dual_size)),
        gap=gap if defined else None,
    )


def is_within_tolerance(lead: LeadState, figures: Figures) -> bool:
    errors = [figures.residual]
    if not lead.progress.receding:
        errors += [figures.dual_residual, figures.gap]
    return all(error is not None and error <= lead.stop.tolerance for error in errors)


def measure(lead: LeadState) -> Asking[ops.Measurement]:
    totals = yield Request(ops.MEASURE, lead.progress.round, lead.progress.x)
    return ops.Measurement._make(totals.tolist())


def is_feasible(lead: LeadState, figures: Figures) -> Asking[bool]:
    """Until the residual is small, only a point with no violation at all will do."""
    measured = yield from measure(lead)
    small = is_within_tolerance(lead, figures)
    return not (
        measured.undefined or measured.violated or (measured.squared_violation and not small)
    )


def confirm(lead: LeadState, check: ops.Check, figures: Figures) -> Asking[ops.Measurement | None]:
    """Return the measurement at x if x is optimal."""
    progress, pace = lead.progress, lead.pace
    at_rounding_level = not (check.primal_error or check.undefined)
    if not (lead.normal.exact and (at_rounding_level or is_within_tolerance(lead, figures))):
        return None
    values = np.concatenate((progress.x, pace.orders(progress.round)))
    totals = yield Request(ops.CONFIRM, progress.round, values)
    imbalance, allowed = totals[:-3].reshape(2, -1)
    disagreement, undefined, blur = totals[-3:].tolist()
    unbalanced = np.abs(imbalance) > allowed
    if unbalanced.any():
        # A slope too faint for the iterates to follow may still run on without end.
        downhill = -np.sign(imbalance) * unbalanced * lead.scales.spans
        if at_rounding_level and (yield from recedes(lead, downhill)):
            yield from seek_any_point(lead)
        return None
    error = _gap(lead, check) + disagreement
    if undefined or not _is_accurate(lead, abs(check.objective), error, blur, at_rounding_level):
        return None
    measured = yield from measure(lead)
    if measured.violated or measured.undefined or pace.doubts(check, lead.stop.tolerance):
        return None
    return measured


def _is_accurate(
    lead: LeadState, objective: float, error: float, blur: float, at_rounding_level: bool
) -> bool:
    """Whether the objective is known well enough, given the gap and its own rounding error."""
    allowed = lead.stop.tolerance * objective
    if error <= allowed and blur <= _MOST_BLUR * allowed:
        return True
    # Of an objective next to 0 no share is within reach, only its rounding error.
    # The objective was summed at the x before, so a larger error may mean that x has moved off.
    blurred = error <= _BLURRED * blur or (
        objective <= _BLURRED * (error + blur) and error <= _BLURRED * objective
    )
    return at_rounding_level and blurred and objective <= _ZERO * lead.pace.natural**2


def _gap(lead: LeadState, check: ops.Check) -> float:
    return check.gap * lead.pace.unit**2 / lead.pace.t


def _share(error: float, size: float) -> float:
    """error / size, up to 1."""
    return error / max(size, error) if error else 0.0
