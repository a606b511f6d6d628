"""The conditions and actions of the table in control.py."""

import math
from typing import NamedTuple

import numpy as np

from ....base import Request, Unmet
from .. import ops
from .evidence import Evidence
from .matrix import rounds_to_sum, sum_matrix, wait_for_plane_rows
from .normal import Asking, NormalEquations
from .setup import PATIENCE, begin, patience, set_up
from .state import LeadState, Phase

# A run adapts its weights again whenever it has grown by this share.
_GROWTH = 0.1
# How far a weight may stray from its first value: with a dense matrix, with a sparse one, and
# under conjugate gradients, which pay for every such factor in laps.
_WEIGHT_RANGE, _SPARSE_WEIGHT_RANGE, _CG_WEIGHT_RANGE = 1e6, 1e4, 1e1
# Early moves tell little, and a set made too light too soon is run through and found again. So the
# range is narrow at first, and widens with the cube of the rounds over the ramp.
_NARROW_WEIGHT_RANGE, _RAMP = 1e2, 40
# After this many natural moves x may be on a ray, whose proof very heavy rows would spoil.
_FAR_TRAVELLED = 1e6
# Multipliers this near to a certificate of infeasibility are left to reach it.
_NEARLY_A_CERTIFICATE = 1e-2
# Residuals swing, and those of an infeasible problem never fall. So a trial has failed only if it
# ends this many times as far from its tests as the run was before.
_CLEARLY_WORSE = 10.0


class Findings(NamedTuple):
    """What a check has shown."""

    evidence: Evidence
    unmet: tuple[Unmet, ...]
    # The criterion that calls for a restart, if one does.
    restart: str | None
    certificate_error: float
    ray: bool

    def fails(self, name: str) -> bool:
        return any(test.name == name for test in self.unmet)


def seek_any_point(lead: LeadState, found: Findings) -> Asking[None]:
    """Start anew with steps so short that only the constraints count."""
    yield from begin(lead)
    lead.restarts.t = ops.NO_STEP


# The step.


def lengthen_step(lead: LeadState, found: Findings) -> None:
    restarts, evidence = lead.restarts, found.evidence
    restarts.probed_objective, restarts.t_before_probe = evidence.check.objective, evidence.orders.t
    restarts.t, restarts.restart = evidence.natural_step, True
    # The slack grows with t, and its square must stay within a ring sum's range.
    slack = evidence.length(evidence.check.dual_size) * restarts.t / evidence.orders.t
    restarts.unit = max(restarts.unit, slack)


def is_at_rounding_level(lead: LeadState, found: Findings) -> bool:
    return bool(found.restart) and found.evidence.at_rounding_level


def restore_step(lead: LeadState, found: Findings) -> None:
    """The long step has no slope left to follow, and it rounds y more than the short one."""
    lead.restarts.t = lead.restarts.t_before_probe


# The weights. New ones tell the first agent more, so only a slow run gets them.


def is_slow(lead: LeadState, found: Findings) -> bool:
    is_due = lead.progress.round >= lead.progress.next_adaptation
    # A run of fixed length goes on past its answer.
    is_done = lead.stop.rounds is not None and found.fails("stationarity")
    return bool(found.restart) and is_due and not (lead.restarts.noise or is_done)


def adapt_weights(lead: LeadState, found: Findings) -> Asking[None]:
    progress = lead.progress
    progress.next_adaptation = progress.round + int(max(lead.age * _GROWTH, rounds_to_sum(lead)))
    most = _SPARSE_WEIGHT_RANGE
    if isinstance(lead.normal, NormalEquations):
        most = _CG_WEIGHT_RANGE if lead.normal.root is None else _WEIGHT_RANGE
    most = min(most, max(_NARROW_WEIGHT_RANGE, (lead.age / _RAMP) ** 3))
    # Heavier rows would move the point nearest to feasibility, at which the certificate lies.
    highest = 1.0 if found.certificate_error < _NEARLY_A_CERTIFICATE else most
    if lead.travelled(found.evidence.check) > _FAR_TRAVELLED:
        highest = min(highest, _NARROW_WEIGHT_RANGE)
    yield from _reweigh(lead, 1 / most, highest)


def has_stalled(lead: LeadState, found: Findings) -> bool:
    is_judged = lead.stop.rounds is None
    return bool(found.restart) and is_judged and lead.restarts.has_stalled(lead.progress.round)


def drop_light_weights(lead: LeadState, found: Findings) -> Asking[None]:
    """In a light row v − y dwarfs y, whose last digits are then lost."""
    return _reweigh(lead, 1.0, 1.0)


def _reweigh(lead: LeadState, lowest: float, highest: float) -> Asking[None]:
    """Let each weight change, to between these multiples of its first value."""
    yield Request(ops.REWEIGH, lead.progress.round, np.append(lead.progress.x, [lowest, highest]))
    yield from sum_matrix(lead)


# New starts, which are on trial.


def projects_slowly(lead: LeadState, found: Findings) -> bool:
    """A run whose residual still falls mostly ends sooner without a new start, so it waits."""
    wait = patience(lead) * wait_for_plane_rows(lead)
    is_due = lead.age >= (wait if found.evidence.is_stagnant else 3 * wait)
    return lead.scales.projects and is_due and is_slow(lead, found)


def use_plane_rows(lead: LeadState, found: Findings) -> Asking[None]:
    return set_up(lead, planes_as_rows=True)


def is_damped_by_sets(lead: LeadState, found: Findings) -> bool:
    """While the residual still falls, the test of conditioning is passed by going on."""
    return bool(found.restart and lead.progress.condition) and found.evidence.is_stagnant


def lighten_sets(lead: LeadState, found: Findings) -> Asking[None]:
    """Idle sets then damp x no more than the functions do, along their faintest direction."""
    lead.scales.set_weight /= lead.progress.condition**2
    return begin(lead)


def take_snapshot(lead: LeadState) -> Asking[None]:
    """A trial lasts twice as long as the run before it, so that it too can adapt its weights."""
    progress = lead.progress
    progress.snapshot = None
    progress.snapshot = lead.copied()
    progress.trial_ends = progress.round + 2 * max(lead.age, PATIENCE)
    progress.error_before_trial = _worst_ratio(progress.unmet)
    yield from _tell_agents(lead, ops.TAKE)


def drop_snapshot(lead: LeadState) -> Asking[None]:
    if lead.progress.snapshot:
        lead.progress.snapshot = None
        yield from _tell_agents(lead, ops.DROP)


def trial_is_over(lead: LeadState, found: Findings) -> bool:
    return lead.progress.round >= lead.progress.trial_ends


def trial_has_failed(lead: LeadState, found: Findings) -> bool:
    return trial_is_over(lead, found) and is_worse_off(lead, _CLEARLY_WORSE)


def is_worse_off(lead: LeadState, times: float = 1.0) -> bool:
    """A tie counts, since until the trial's first check `unmet` is that of the run before it."""
    progress = lead.progress
    return (
        progress.phase is Phase.TRIAL
        and _worst_ratio(progress.unmet) >= times * progress.error_before_trial
    )


def undo(lead: LeadState, found: Findings | None = None) -> Asking[None]:
    """Go back to the snapshot. Agents that keep none repeat the run from its start instead."""
    round, snapshot = lead.progress.round, lead.progress.snapshot
    assert snapshot is not None
    lead.load(snapshot)
    lead.progress.round, lead.restarts.best_residual = round, math.inf
    yield from _tell_agents(lead, ops.RESTORE)
    if not lead.settings.capabilities.snapshots:
        yield from set_up(lead, planes_as_rows=not lead.scales.projects)


def _tell_agents(lead: LeadState, order: float) -> Asking[None]:
    if lead.settings.capabilities.snapshots:
        yield Request(ops.SNAPSHOT, lead.progress.round, np.array([order]))


def _worst_ratio(unmet: tuple[Unmet, ...]) -> float:
    """The largest value / allowed, where no error counts as more than 1, and a count as passing."""
    ratios = [min(test.value, 1.0) / test.allowed for test in unmet if test.value and test.allowed]
    return max(ratios, default=1.0)
