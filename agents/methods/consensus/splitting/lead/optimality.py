"""The tests that come before `solved`."""

import math
from typing import NamedTuple

import numpy as np

from .....arrays import Array
from ....base import Figures, Request
from .. import ops
from .adaptation import soften_sets
from .couplings import excess
from .normal import Asking
from .pace import is_stagnant
from .rays import recedes, seek_any_point
from .sparse import SparseEquations
from .state import LeadState

# The bound on the objective's rounding error is a worst case, and may pass the tolerance this much.
_MOST_BLUR = 10
# An error within this many times the objective's rounding error is put down to rounding.
_BLURRED = 4
# An objective above this share of its natural size never counts as 0.
_ZERO = 1e-9
# Among columns with a larger 1 / θ, x gets nowhere while idle sets hold it back.
_TOO_FAINT_TO_FOLLOW = 1e5
# A move below this share of the multipliers, or this share of the unit, is put down to rounding.
_AT_REST, _ROUNDING = 0.1, 1e-12


def figures_of(lead: LeadState, check: ops.Check) -> Figures:
    defined, gap = not check.undefined, _share(_gap(lead, check), abs(check.objective))
    return Figures(
        lead.progress.round,
        objective=check.objective * lead.scales.cost_unit if defined else None,
        # A few rows of large numbers can make the residual look small while others are missed.
        residual=max(_residual(check), min(check.violation / lead.agents, 1.0)),
        dual_residual=_share(math.sqrt(check.dual_error), math.sqrt(check.dual_size)),
        gap=gap if defined else None,
    )


def is_within_tolerance(lead: LeadState, check: ops.Check) -> bool:
    figures = figures_of(lead, check)
    errors: list[float | None] = [_residual(check)]
    if not lead.progress.receding:
        errors += [figures.dual_residual, figures.gap]
    return all(error is not None and error <= lead.stop.tolerance for error in errors)


class Measured(NamedTuple):
    """What holds at x. The objective is None where it is not finite."""

    objective: float | None
    violation: float
    # Whether every constraint and coupling is met to the tolerance.
    met: bool
    prices: Array


def measure(lead: LeadState) -> Asking[Measured]:
    totals = yield Request(ops.MEASURE, lead.progress.round, lead.progress.x)
    count, cost_unit = len(ops.Measurement._fields), lead.scales.cost_unit
    own = ops.Measurement._make(totals[:count].tolist())
    contributions, sizes, prices = totals[count:].reshape(3, lead.unknowns.entries)
    misses = excess(lead.settings, contributions)
    return Measured(
        None if own.undefined else own.objective * cost_unit,
        math.sqrt(own.squared_violation + misses @ misses),
        not own.violated and bool((misses <= lead.stop.tolerance * (1 + sizes)).all()),
        prices * cost_unit / lead.scales.spans[lead.unknowns.means] / lead.agents,
    )


def is_feasible(lead: LeadState, check: ops.Check) -> Asking[bool]:
    """Until the residual is small, only a point with no violation at all will do."""
    measured = yield from measure(lead)
    near_enough = is_within_tolerance(lead, check) or not measured.violation
    return measured.objective is not None and measured.met and near_enough


def confirm(lead: LeadState, check: ops.Check) -> Asking[Measured | None]:
    """Return the measurement at x if x is optimal."""
    progress, pace, shared = lead.progress, lead.pace, lead.unknowns.shared
    at_rounding_level = not (check.primal_error or check.undefined)
    if not (lead.normal.exact and (at_rounding_level or is_within_tolerance(lead, check))):
        return None
    values = np.concatenate((progress.x, pace.orders(progress.round)))
    totals = yield Request(ops.CONFIRM, progress.round, values)
    imbalance, allowed = totals[: 2 * shared].reshape(2, shared)
    sums = ops.Confirmation(*totals[2 * shared :].tolist())
    unbalanced = np.abs(imbalance) > allowed
    if unbalanced.any() or sums.unbalanced:
        # A slope too faint for the iterates to follow may still run on without end.
        downhill = np.zeros(progress.x.size)
        downhill[:shared] = -np.sign(imbalance) * unbalanced * lead.scales.spans[:shared]
        if at_rounding_level and (yield from recedes(lead, downhill, ops.DOWNHILL)):
            yield from seek_any_point(lead)
        return None
    error, objective = _gap(lead, check) + sums.disagreement, abs(check.objective)
    if sums.undefined or not _is_accurate(lead, objective, error, sums.blur, at_rounding_level):
        return None
    if _may_hide_a_slope(lead, check, sums):
        hopeless = is_stagnant(check) or sums.ill_conditioning > _TOO_FAINT_TO_FOLLOW
        if hopeless and not progress.softened:
            yield from soften_sets(lead, sums.ill_conditioning**-2)
        return None
    if sums.drowned > lead.stop.tolerance * objective or _is_held_back(lead, check, sums):
        return None
    measured = yield from measure(lead)
    if measured.objective is None or not measured.met or pace.doubts(check, lead.stop.tolerance):
        return None
    return measured


def _may_hide_a_slope(lead: LeadState, check: ops.Check, sums: ops.Confirmation) -> bool:
    """A slope f along a direction that the rows see by the share θ is worth about (f / θ)²."""
    hidden = check.dual_error * sums.ill_conditioning**2 * bool(sums.holding)
    return hidden > lead.stop.tolerance * check.dual_size


def _is_held_back(lead: LeadState, check: ops.Check, sums: ops.Confirmation) -> bool:
    """Whether x still moves far among nearly collinear columns, where the rows hardly notice.

    The shift of a sparse factor slows such a move down, so that it takes many rounds.
    """
    if not isinstance(lead.normal, SparseEquations):
        return False
    at_rest = _AT_REST**2 * check.dual_size + lead.stop.tolerance**2 * check.primal_size
    return lead.normal.last_move + sums.private_move > at_rest + _ROUNDING**2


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


def _residual(check: ops.Check) -> float:
    return _share(math.sqrt(check.primal_error), math.sqrt(check.primal_size))


def _share(error: float, size: float) -> float:
    """error / size, up to 1."""
    return error / max(size, error) if error else 0.0
