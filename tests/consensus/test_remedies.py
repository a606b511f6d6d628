"""Restarts and remedies: each has a problem that needs it, and none leaves a run worse off."""

import logging
from dataclasses import replace

import numpy as np
import pytest
from consensus.corners import CORNERS
from consensus.partitions import Partition, Party
from consensus.problems import parts_of, settings_for, solve, term
from consensus.recorded import Ring
from consensus.test_restarts import findings, lead_at
from consensus.test_verdict import AT_ROUNDING_LEVEL, changed
from scipy import sparse

from proxring.agents.methods.base import Unmet
from proxring.agents.methods.consensus.splitting import ops
from proxring.agents.methods.consensus.splitting.lead import control, remedies
from proxring.agents.methods.consensus.splitting.lead.state import Phase
from proxring.protocol.errors import RemoteError
from proxring.protocol.storage import pack_tree, unpack_tree

LIGHTEN = "start anew with lighter sets"
# min Σ |x − (1, 2, 3)| under x₀ + x₁ + x₂ ≤ 1 is 5.
SMALL = 3, [term("l1", offset=[1, 2, 3]), term("box", matrix=np.ones((1, 3)), upper=1)]


def logged(caplog, kind):
    lines = [record.getMessage() for record in caplog.records]
    return [line.split(": ", 1)[1].removeprefix("remedy: ") for line in lines if kind in line]


@pytest.fixture
def harmful(monkeypatch, caplog):
    """Make the sets 1e24 times lighter in round 30, for a trial of about 60 rounds."""

    def condition(lead, found):
        lead.progress.condition = 1e12
        return bool(found.restart) and lead.progress.round >= 30

    caplog.set_level(logging.INFO, "proxring")
    monkeypatch.setattr(remedies, "PATIENCE", 0)
    monkeypatch.setitem(
        control.RULES, LIGHTEN, control.RULES[LIGHTEN]._replace(condition=condition)
    )


@pytest.mark.parametrize("protocol", [2, 3])
def test_a_remedy_that_does_not_pay_is_undone(protocol, harmful, caplog):
    settings = replace(settings_for(SMALL, max_rounds=300), protocol=protocol)
    requests, _, outcome = Ring(settings, parts_of(SMALL, 2)).run()
    assert (outcome.status, outcome.objective) == ("solved", pytest.approx(5, rel=3e-6))
    assert logged(caplog, "remedy")[0] == LIGHTEN
    assert "undo the last new start, which has not paid" in logged(caplog, "remedy")
    assert any(op == ops.SNAPSHOT for op, _, _ in requests) == (protocol == 3)


def test_a_limit_during_a_trial_returns_the_better_iterate(harmful, caplog):
    """With private variables, whose values and prices must go back too."""
    plants = [
        Party(1, [term("sum_squares", scale=cost), term("box", upper=3)], {"sum": ([[1.0]], -2.5)})
        for cost in (1, 4)
    ]
    market = Partition(0, [("sum", 1, "==")], plants)
    outcome, own = market.solve(max_rounds=50)
    assert logged(caplog, "remedy") == [LIGHTEN, "undo the last new start, at the limit"]
    assert outcome.status == "limit"
    assert [own[k].values["z"][0] for k in (0, 1)] == pytest.approx([3, 2], rel=1e-2)
    assert outcome.details.prices["sum"] == pytest.approx([-8], rel=1e-2)


def test_a_limit_before_the_first_check_of_a_trial_returns_the_old_iterate(harmful):
    def run(rounds):
        return Ring(settings_for(SMALL, max_rounds=rounds), parts_of(SMALL, 2)).run()

    taken = next(round for op, round, _ in run(50)[0] if op == ops.SNAPSHOT)
    assert run(taken + 1)[2].x.tolist() == run(taken)[2].x.tolist()


def test_a_trial_survives_a_checkpoint(harmful):
    def ring():
        return Ring(settings_for(SMALL), parts_of(SMALL, 2), every=25)

    ring().assert_repeatable(ring)


def test_a_remedy_that_pays_is_kept_and_its_snapshot_dropped(harmful, monkeypatch, caplog):
    harmless = control.RULES[LIGHTEN]._replace(action=lambda lead, found: None)
    monkeypatch.setitem(control.RULES, LIGHTEN, harmless)
    ring = Ring(settings_for(SMALL, rounds=120), parts_of(SMALL, 1))
    ring.run()
    assert "keep the last new start" in logged(caplog, "remedy")
    assert "snapshot" not in ring.workers[0].state()
    with pytest.raises(RemoteError, match="has not taken"):
        ring.workers[0].answer(ops.SNAPSHOT, 1, np.array([ops.RESTORE]))


@pytest.mark.parametrize(
    ("before", "gap", "failed"), [(0.01, 0.05, False), (0.5, 1e9, False), (0.01, 1e9, True)]
)
def test_a_trial_fails_only_if_it_is_clearly_worse(before, gap, failed):
    """The duality gap of an infeasible problem grows without end, whatever the remedy."""
    lead = lead_at(1000)
    lead.progress.unmet = (Unmet("duality_gap", before, 1e-6),)
    list(remedies.take_snapshot(lead))
    lead.progress.phase, lead.progress.round = Phase.TRIAL, 3000
    lead.progress.unmet = (Unmet("duality_gap", gap, 1e-6),)
    assert remedies.trial_has_failed(lead, findings()) == failed


def test_after_a_long_step_that_finds_nothing_the_short_one_comes_back():
    lead, evidence = lead_at(50), changed({"orders.t": 1e-3, **AT_ROUNDING_LEVEL})
    steps = []
    for unmet in [(Unmet("step_length", 1e3, 10),), ()]:
        list(control.steer(lead, findings(unmet)._replace(evidence=evidence)))
        steps.append((lead.progress.phase, lead.restarts.t))
    assert steps == [(Phase.LONG_STEP, 1), (Phase.ORDINARY, 1e-3)]


def test_a_run_that_stalls_at_rounding_level_gives_up_its_light_weights():
    lead = lead_at(200)
    lead.restarts.noise = 1e-16
    request = next(control.steer(lead, findings()))
    assert (request.op, *request.values[-2:]) == (ops.REWEIGH, 1, 1)


def test_the_search_for_a_feasible_point_keeps_its_short_step():
    lead = lead_at(50)
    lead.progress.phase, lead.progress.next_adaptation = Phase.FEASIBILITY, 300
    lead.restarts.t = ops.NO_STEP
    list(control.steer(lead, findings(primal_move=1)))
    assert lead.restarts.t == ops.NO_STEP


def cvxqp1(size):
    """The family CVXQP1 of Maros and Mészáros's collection, from its formula."""

    def rows(count, factors, entries):
        i = np.arange(count).repeat(3)
        columns = (np.tile(factors, count) * (i + 1) - 1) % size
        return sparse.csr_array((np.tile(entries, count), (i, columns)), shape=(count, size))

    sums = rows(size, [1, 2, 3], [1.0, 1, 1])
    hessian = (sums.T * np.arange(1.0, size + 1)) @ sums
    equations = term("box", matrix=rows(size // 2, [1, 4, 5], [1.0, 2, 3]), lower=6, upper=6)
    return size, [term("quadratic", hessian=hessian), equations, term("box", lower=0.1, upper=10)]


def test_a_run_that_still_converges_is_not_started_anew(caplog):
    """The bounds are active, so the nearly collinear columns only ask for some more rounds."""
    caplog.set_level(logging.INFO, "proxring")
    rows = np.array([[1, 1], [1, 1 + 1e-6]])
    problem = 2, [term("sum_squares", matrix=rows, offset=[3, 5]), term("box", upper=1)]
    outcome = solve(problem, agents=1)
    assert (outcome.status, outcome.objective) == ("solved", pytest.approx(5, rel=3e-6))
    assert LIGHTEN not in logged(caplog, "remedy")


@pytest.mark.long
def test_cvxqp1_m():
    outcome = solve(cvxqp1(1000), agents=1, max_rounds=1000)
    # The optimum that the collection publishes.
    assert (outcome.status, outcome.objective) == ("solved", pytest.approx(1.0875116e6, rel=3e-6))


def test_the_log_names_each_restart_and_remedy(caplog):
    caplog.set_level(logging.INFO, "proxring")
    problem = CORNERS["timestamps from 10000000.0 with an idle bound"][0]
    requests, _, _ = Ring(settings_for(problem), parts_of(problem, 2)).run()
    steps = [np.frombuffer(values) for op, _, values in requests if op == ops.STEP]
    restarts = sum(ops.Orders(*values[-ops.ORDERS :]).restart for values in steps[1:])
    assert len(logged(caplog, "restart (")) == restarts > 5
    assert LIGHTEN in logged(caplog, "remedy")


@pytest.mark.parametrize(
    ("name", "rounds", "unmet", "advice"),
    [
        ("l1 from afar", 2, ["primal_residual"], "more rounds"),
        ("l1 from afar", 20, ["primal_residual", "dual_residual", "duality_gap"], "more rounds"),
        ("timestamps from 1700000000.0 with an idle bound", 36, ["conditioning"], "collinear"),
        ("a term dwarfed by 1e+40", 6, ["negligible_terms"], "dwarfs"),
    ],
)
def test_limit_says_why(name, rounds, unmet, advice):
    problem, start, _, _ = CORNERS[name]
    details = solve(problem, agents=2, start=start, max_rounds=rounds).details
    assert [test.name for test in details.unmet] == unmet
    assert all(test.value is None or test.value > test.allowed for test in details.unmet)
    assert advice in details.explanation


def test_only_limit_lists_tests():
    assert solve(SMALL).details.unmet == solve(SMALL, rounds=9).details.unmet == ()


@pytest.mark.parametrize(
    ("flags", "phase"),
    [
        ({}, Phase.ORDINARY),
        ({"stuck": True}, Phase.PRECISION),
        ({"short_t": 0.5}, Phase.LONG_STEP),
        ({"receding": True, "stuck": True}, Phase.FEASIBILITY),
    ],
)
def test_the_flags_in_a_checkpoint_of_proxring_0_2_become_a_phase(flags, phase):
    ring = Ring(settings_for(SMALL, rounds=9), parts_of(SMALL, 1))
    ring.run()
    state = unpack_tree(pack_tree(ring.lead.state()))
    progress, _, _, pace = state["splitting"]["parts"]
    del progress["phase"], pace["t_before_probe"]
    progress["receding"] = flags.get("receding", False)
    pace |= {"stuck": flags.get("stuck", False), "short_t": flags.get("short_t", 0.0)}
    ring.lead.restore(state)
    progress, _, _, restarts = ring.lead.state()["splitting"]["parts"]
    assert (progress["phase"], restarts["t_before_probe"]) == (phase, pace["short_t"])
