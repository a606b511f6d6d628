"""The lead's loop: a round, then perhaps a verdict, then perhaps a restart."""

import numpy as np

from .....arrays import State
from .....settings import Settings
from ....base import Details, Figures, Journal, Laps, Outcome, Request
from .. import ops
from . import optimality, rays
from .adaptation import adapt, reweigh
from .couplings import by_name
from .infeasibility import distance_from_proof
from .normal import Asking
from .pace import is_stagnant
from .setup import set_up
from .state import LeadState

# Multipliers this near to a proof of infeasibility are left to reach it.
_NEARLY_A_PROOF = 1e-2
# Where ‖Δy‖² since the last restart passes this share of ‖y‖², x may be on a ray.
_DIVERGING = 0.1


class Lead:
    def __init__(self, settings: Settings, agents: int, journal: Journal) -> None:
        self._lead, self._journal = LeadState(settings, agents), journal

    def state(self) -> State:
        return self._lead.stored()

    def restore(self, state: State) -> None:
        self._lead = LeadState(self._lead.settings, self._lead.agents)
        self._lead.load(state)

    def run(self) -> Laps:
        lead, stop = self._lead, self._lead.stop
        if not lead.ready:
            yield from set_up(lead, planes_as_rows=False)
        while True:
            check = yield from self._round()
            figures = optimality.figures_of(lead, check) if check else Figures(lead.progress.round)
            judged = check if stop.rounds is None else None
            if judged and (outcome := (yield from self._judge(judged, figures))):
                return outcome
            late = stop.seconds is not None and self._journal.seconds() >= stop.seconds
            if lead.progress.round >= stop.last_round or (late and stop.rounds is None):
                status = "limit" if stop.rounds is None else "completed"
                return self._outcome(status, (yield from optimality.measure(lead)), figures)
            if check:
                self._journal.record(figures)
                if outcome := (yield from self._steer(check)):
                    return outcome

    def _round(self) -> Asking[ops.Check | None]:
        """x ← x + M⁺ Σ AᵀW(2y − v − r). The agents' three formulas are in worker/iterate.py."""
        lead = self._lead
        progress, pace = lead.progress, lead.pace
        x, round = progress.x, progress.round + 1
        orders = pace.orders(round)
        totals = yield Request(ops.STEP, round, np.concatenate((x, orders)), True, narrow=x.size)
        move = yield from lead.normal.solve(totals[: x.size], round)
        progress.x, progress.round = x + pace.unit * lead.scales.spans * move, round
        pace.passed(round, orders)
        if orders.restart:
            progress.anchor = progress.x
        return ops.Check(*totals[x.size :].tolist()) if orders.check else None

    def _judge(self, check: ops.Check, figures: Figures) -> Asking[Outcome | None]:
        lead = self._lead
        if lead.progress.receding:
            found = yield from optimality.is_feasible(lead, check)
            return Outcome("unbounded", None, lead.progress.round) if found else None
        measured = yield from optimality.confirm(lead, check)
        return self._outcome("solved", measured, figures) if measured else None

    def _steer(self, check: ops.Check) -> Asking[Outcome | None]:
        """Restart where it is due, after looking for a proof that there is no answer."""
        lead = self._lead
        progress, pace, magnitude = lead.progress, lead.pace, lead.magnitude(check)
        pace.listen(progress.round, check, magnitude)
        if pace.restart or not pace.wants_restart(progress.round, check):
            pace.choose_unit(check, magnitude)
            return None
        from_proof, explanation = 1.0, ""
        if lead.stop.rounds is None:
            if is_stagnant(check):
                from_proof, explanation = yield from distance_from_proof(lead, magnitude)
            if from_proof <= ops.STILL:
                return Outcome("infeasible", None, progress.round, details=Details(explanation))
            diverging = is_stagnant(check) or check.primal_move > _DIVERGING * check.primal_size
            if diverging and not progress.receding and (yield from rays.has_ray(lead, check)):
                yield from rays.seek_any_point(lead)
                return None
        pace.restart = True
        if not progress.receding:
            pace.balance(progress.round, check, magnitude)
        pace.choose_unit(check, magnitude)
        done = lead.stop.rounds is not None and optimality.is_within_tolerance(lead, check)
        if pace.stuck and progress.lightened and lead.stop.rounds is None:
            # In a light row v − y dwarfs y, whose last digits are then lost.
            yield from reweigh(lead, 1.0, 1.0)
        elif progress.round >= progress.next_adaptation and not (pace.noise or done):
            yield from adapt(lead, check, nearly_infeasible=from_proof < _NEARLY_A_PROOF)
        return None

    def _outcome(self, status: str, measured: optimality.Measured, figures: Figures) -> Outcome:
        settings, progress = self._lead.settings, self._lead.progress
        objective, violation = measured.objective, measured.violation
        self._journal.record(figures._replace(objective=objective, violation=violation))
        details = Details(prices=by_name(settings, measured.prices) or None)
        x = progress.x[: settings.size]
        return Outcome(status, x, progress.round, objective, violation, details)
