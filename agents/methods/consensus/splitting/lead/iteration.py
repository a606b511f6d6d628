"""The lead's loop: a round, and at each check evidence, then judgement, then control."""

import math

import numpy as np

from .....arrays import State
from .....settings import Settings
from ....base import Details, Figures, Journal, Laps, Outcome, Request, Unmet
from .. import ops
from . import control, gathering, verdict
from .couplings import by_name
from .evidence import Evidence, Measurement, ratio
from .normal import Asking
from .remedies import Findings
from .setup import set_up
from .snapping import snap
from .sparse import SparseEquations
from .state import LeadState, Phase


class Lead:
    """`rounds_before` were spent by an earlier stage of the run. The log counts them."""

    def __init__(
        self, settings: Settings, agents: int, journal: Journal, rounds_before: int = 0
    ) -> None:
        self._lead, self._journal = LeadState(settings, agents, rounds_before), journal

    def state(self) -> State:
        return self._lead.stored()

    def restore(self, state: State) -> None:
        self._lead.load(state)

    def run(self) -> Laps:
        lead, stop = self._lead, self._lead.stop
        if not lead.ready:
            yield from set_up(lead, planes_as_rows=False)
        while True:
            evidence = yield from self._round()
            if evidence:
                evidence, lead.progress.unmet = yield from gathering.judge(lead, evidence)
                if evidence.measurement and not lead.progress.unmet:
                    if lead.progress.phase is Phase.FEASIBILITY:
                        return Outcome("unbounded", None, lead.progress.round)
                    measured = yield from snap(lead, evidence.measurement)
                    return self._outcome("solved", measured, evidence)
            late = stop.seconds is not None and self._journal.seconds() >= stop.seconds
            if lead.progress.round >= stop.last_round or (late and stop.rounds is None):
                if (yield from control.undo_at_the_limit(lead)):
                    evidence = None
                status = "limit" if stop.rounds is None else "completed"
                return self._outcome(status, (yield from gathering.measure(lead)), evidence)
            if evidence and (outcome := (yield from self._go_on(evidence))):
                return outcome

    def _round(self) -> Asking[Evidence | None]:
        """x ← x + M⁺ Σ AᵀW(2y − v − r). The agents' three formulas are in worker/iterate.py."""
        lead = self._lead
        progress, restarts, normal = lead.progress, lead.restarts, lead.normal
        x, round = progress.x, progress.round + 1
        orders = restarts.orders(round)
        totals = yield Request(ops.STEP, round, np.concatenate((x, orders)), True, narrow=x.size)
        move = yield from normal.solve(totals[: x.size], round)
        progress.x, progress.round = x + orders.unit * lead.scales.spans * move, round
        restarts.passed(round, orders)
        if orders.restart:
            progress.anchor = progress.x
        if not orders.check:
            return None
        check = ops.Check(*totals[x.size :].tolist())
        return Evidence(
            check,
            orders,
            lead.scales.natural,
            lead.magnitude(check),
            normal.exact,
            normal.last_move if isinstance(normal, SparseEquations) else None,
            restarts.probed_objective,
        )

    def _go_on(self, evidence: Evidence) -> Asking[Outcome | None]:
        """Before each restart, look for a proof that there is no answer."""
        lead = self._lead
        progress, is_judged = lead.progress, lead.stop.rounds is None
        self._journal.record(self._figures(evidence), progress.unmet if is_judged else ())
        lead.restarts.update_rounding(progress.round, evidence)
        restart, error = lead.restarts.criterion(progress.round, evidence), math.inf
        if is_judged and restart and evidence.is_stagnant:
            error, explanation = yield from gathering.seek_infeasibility(lead, evidence)
            if error <= lead.tolerances.certificate:
                return Outcome("infeasible", None, progress.round, details=Details(explanation))
        ray = False
        if is_judged and progress.phase is not Phase.FEASIBILITY:
            ray = yield from gathering.has_faint_ray(lead, evidence)
            if restart and not ray:
                ray = yield from gathering.follows_a_ray(lead, evidence)
        yield from control.steer(lead, Findings(evidence, progress.unmet, restart, error, ray))
        return None

    def _figures(self, evidence: Evidence | None) -> Figures:
        lead = self._lead
        if evidence is None:
            return Figures(lead.progress.round)
        check, is_defined = evidence.check, not evidence.check.undefined
        return Figures(
            lead.progress.round,
            objective=check.objective * lead.scales.cost_unit if is_defined else None,
            # A few rows of large numbers can make the residual look small while others are missed.
            residual=min(max(evidence.primal_residual, check.violation / lead.agents), 1.0),
            dual_residual=min(evidence.dual_residual, 1.0),
            gap=min(ratio(evidence.duality_gap, check.objective), 1.0) if is_defined else None,
        )

    def _outcome(self, status: str, measured: Measurement, evidence: Evidence | None) -> Outcome:
        settings, progress = self._lead.settings, self._lead.progress
        objective, violation = measured.objective, measured.violation
        unmet, advice = progress.unmet if status == "limit" else (), ""
        if status == "limit":
            unmet = unmet or (Unmet("primal_residual", None, settings.stop.tolerance),)
            advice = verdict.advice(unmet, progress.phase)
        figures = self._figures(evidence)._replace(objective=objective, violation=violation)
        self._journal.record(figures, unmet)
        details = Details(advice, prices=by_name(settings, measured.prices) or None, unmet=unmet)
        x = progress.x[: settings.size]
        return Outcome(status, x, progress.round, objective, violation, details)
