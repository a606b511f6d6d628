"""What the lead does after a check without a verdict: one table of phases and remedies."""

import logging
from collections.abc import Callable
from typing import NamedTuple

from . import remedies
from .normal import Asking
from .remedies import Findings
from .state import LeadState, Phase

log = logging.getLogger("proxring")
ORDINARY, TRIAL, LONG_STEP, PRECISION, FEASIBILITY = Phase
_MINIMIZING = (ORDINARY, TRIAL, LONG_STEP, PRECISION)


class Rule(NamedTuple):
    """In one of these phases, if the condition holds, take the action and enter the next phase.

    A rule that leads to TRIAL is followed at most once, and a snapshot is taken before it.
    """

    phases: tuple[Phase, ...]
    condition: Callable[[LeadState, Findings], bool]
    action: Callable[[LeadState, Findings], Asking[None] | None] | None
    # None stays in the phase.
    next_phase: Phase | None


# The first rule that applies is followed. Its name is its line in the log.
RULES = {
    "seek a feasible point, since the objective falls along a ray": Rule(
        _MINIMIZING, lambda _, found: found.ray, remedies.seek_any_point, FEASIBILITY
    ),
    "try a long step": Rule(
        _MINIMIZING, lambda _, found: found.fails("step_length"), remedies.lengthen_step, LONG_STEP
    ),
    "go back to the short step": Rule(
        (LONG_STEP,), remedies.is_at_rounding_level, remedies.restore_step, ORDINARY
    ),
    "start anew with lighter sets": Rule(
        _MINIMIZING, remedies.is_damped_by_sets, remedies.lighten_sets, TRIAL
    ),
    "undo the last new start, which has not paid": Rule(
        (TRIAL,), remedies.trial_has_failed, remedies.undo, ORDINARY
    ),
    "keep the last new start": Rule((TRIAL,), remedies.trial_is_over, None, ORDINARY),
    "give light rows their first weights": Rule(
        (ORDINARY,), remedies.has_stalled, remedies.drop_light_weights, PRECISION
    ),
    "start anew with planes as rows": Rule(
        (ORDINARY, LONG_STEP, PRECISION), remedies.projects_slowly, remedies.use_plane_rows, TRIAL
    ),
    "adapt the weights": Rule(tuple(Phase), remedies.is_slow, remedies.adapt_weights, None),
}


def steer(lead: LeadState, found: Findings) -> Asking[None]:
    """Restart if a criterion calls for it, and follow the table."""
    progress, restarts = lead.progress, lead.restarts
    restarts.update_unit(found.evidence)
    if found.evidence.confirmation and found.fails("conditioning"):
        progress.condition = found.evidence.confirmation.condition
    if found.restart:
        restarts.restart = True
        # In the search for a feasible point the step stays so short that no function counts.
        if progress.phase is not FEASIBILITY:
            restarts.update_step(progress.round, found.evidence)
        log.info("round %d: restart (%s), t = %.3g", lead.shown_round, found.restart, restarts.t)
    for name, rule in RULES.items():
        is_open = progress.phase in rule.phases and name not in progress.tried
        if is_open and rule.condition(lead, found):
            yield from _follow(lead, name, rule, found)
            return


def undo_at_the_limit(lead: LeadState) -> Asking[bool]:
    """End at the better of the two iterates if a remedy is on trial, and say if that is the old."""
    if undone := lead.settings.capabilities.snapshots and remedies.is_worse_off(lead):
        log.info("round %d: remedy: undo the last new start, at the limit", lead.shown_round)
        yield from remedies.undo(lead)
    return undone


def _follow(lead: LeadState, name: str, rule: Rule, found: Findings) -> Asking[None]:
    log.info("round %d: remedy: %s", lead.shown_round, name)
    if rule.next_phase is TRIAL:
        lead.progress.tried.append(name)
        yield from remedies.take_snapshot(lead)
    if rule.action and (laps := rule.action(lead, found)):
        yield from laps
    lead.progress.phase = rule.next_phase or lead.progress.phase
    if lead.progress.phase is not TRIAL:
        yield from remedies.drop_snapshot(lead)
