"""The rules for restarts, the step, the weights and rounding, on made-up totals."""

import math

import numpy as np
import pytest
from consensus.problems import settings_for
from consensus.test_verdict import changed

from proxring.agents.methods.consensus.splitting.lead import remedies
from proxring.agents.methods.consensus.splitting.lead.normal import NormalEquations
from proxring.agents.methods.consensus.splitting.lead.restarts import Restarts
from proxring.agents.methods.consensus.splitting.lead.scales import Scales
from proxring.agents.methods.consensus.splitting.lead.sparse import SparseEquations
from proxring.agents.methods.consensus.splitting.lead.state import LeadState
from proxring.agents.methods.consensus.splitting.lead.verdict import UNCONFIRMED

EPSILON = np.finfo(float).eps


def totals(magnitude=1.0, **lengths):
    return changed({"magnitude": magnitude} | {f"check.{k}": v**2 for k, v in lengths.items()})


@pytest.mark.parametrize(
    ("residual", "before", "round", "criterion"),
    [
        (0.19, math.inf, 105, "sufficient decay"),
        (0.5, 0.4, 105, "necessary decay, no local progress"),
        (0.5, 0.55, 105, None),
        (0.7, 0.4, 105, None),
        (0.7, 0.4, 112, "long inner loop"),
    ],
)
def test_the_criteria_of_hpr_lp(residual, before, round, criterion):
    restarts = Restarts(1.0, 0, restarted=100, last_residual=before)
    assert restarts.criterion(round, totals(residual=residual)) == criterion


@pytest.mark.parametrize(
    ("t", "lengths", "expected"),
    [
        (2, {"primal_move": 9, "dual_move": 1}, 6),
        (1, {"primal_move": 1, "dual_move": 0}, 100),
        (1e-30, {"primal_move": 0, "dual_move": 1}, 1e-30),
        # Both moves are rounding error.
        (1, {"primal_move": 1e-15, "dual_move": 0}, 1),
        # The residual stagnates, and both sides keep their speed.
        (1, {"primal_move": 100, "dual_move": 1, "residual": 1}, 1.5),
        (1, {"primal_move": 1, "dual_move": 100, "residual": 1}, 1 / 1.5),
        # The residual is 5 roundings of the slack; or 500, while y is at rest or moves.
        (1, {"primal_move": 1, "dual_size": 1e6, "residual": 1e-9}, 0.01),
        (1, {"primal_move": 1e-7, "dual_size": 1e6, "residual": 1e-7}, 0.01),
        (1, {"primal_move": 1, "dual_size": 1e6, "residual": 1e-7}, 100),
    ],
)
def test_the_step(t, lengths, expected):
    restarts = Restarts(t, 0, primal_speed=0.1, dual_speed=0.1)
    restarts.update_step(1, totals(**lengths))
    assert restarts.t == pytest.approx(expected, rel=1e-9, abs=0)


def test_the_unit_falls_no_faster_than_a_ring_sum_can_follow():
    restarts = Restarts(1.0, 0)
    restarts.update_unit(totals(0.0, dual_size=0))
    assert restarts.unit == 1e-6


def test_the_allowance_for_rounding_grows_while_the_residual_stalls_and_then_starts_over():
    restarts, found = Restarts(1.0, 0), []
    for round in (0, 8, 72, 80):
        restarts.update_rounding(round, totals(residual=1e-14))
        found.append((restarts.noise / EPSILON, restarts.floor > 0, restarts.has_stalled(round)))
    assert found == [(1, False, False), (2, False, False), (512, True, False), (1, False, True)]


DENSE = NormalEquations(np.ones(1), np.empty(0), np.empty((0, 0)))


def lead_at(round, normal=DENSE, moves=0.0, **stop):
    lead = LeadState(settings_for((1, []), **stop), 3, 0)
    lead.scales = Scales(np.ones(1), 1.0, 1.0, 1.0, np.empty(0), projects=True)
    lead.normal, lead.restarts = normal, Restarts(1.0, 0)
    lead.progress.round, lead.progress.x = round, np.array([moves])
    return lead


def findings(unmet=(), certificate_error=1.0, **lengths):
    return remedies.Findings(totals(**lengths), unmet, "long inner loop", certificate_error, False)


@pytest.mark.parametrize(
    ("lead", "found", "lowest", "highest"),
    [
        (lead_at(9000), findings(), 1e-6, 1e6),
        (lead_at(60), findings(), 1e-2, 1e2),
        (lead_at(400), findings(), 1e-3, 1e3),
        (lead_at(9000, SparseEquations(*np.ones((4, 1)))), findings(), 1e-4, 1e4),
        (lead_at(9000, NormalEquations(np.ones(1), np.empty(0), None)), findings(), 0.1, 10),
        (lead_at(9000, moves=1e7), findings(), 1e-6, 1e2),
        (lead_at(9000), findings(certificate_error=1e-3), 1e-6, 1),
    ],
)
def test_how_far_the_weights_may_stray(lead, found, lowest, highest):
    request = next(remedies.adapt_weights(lead, found))
    assert request.values[-2:] == pytest.approx([lowest, highest])


def test_a_run_at_its_answer_shows_the_first_agent_no_new_weights():
    lead = lead_at(400)
    assert remedies.is_slow(lead, findings((UNCONFIRMED,)))
    assert not remedies.is_slow(lead_at(400, rounds=500), findings((UNCONFIRMED,)))
    lead.restarts.noise = EPSILON
    assert not remedies.is_slow(lead, findings())


@pytest.mark.parametrize(
    ("round", "residual", "is_due"),
    [(299, 1, False), (300, 1, True), (899, 0.5, False), (900, 0.5, True)],
)
def test_planes_become_rows_sooner_if_the_residual_stagnates(round, residual, is_due):
    assert remedies.projects_slowly(lead_at(round), findings(residual=residual)) == is_due
