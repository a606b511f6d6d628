"""The order of a run: screening, Newton's method, the search for separation, the splitting."""

import copy
from dataclasses import replace

import numpy as np

from ...arrays import Array, State
from ...local.part import Part
from ...settings import Settings
from ..base import (
    DENSE_LIMIT,
    Details,
    Figures,
    Journal,
    Laps,
    Outcome,
    OwnResult,
    Request,
    Unmet,
    relabelled,
    with_details,
)
from .newton import findings, inference, ops
from .newton.descent import Descent, Event, begin_descent
from .newton.design import find_undetermined
from .newton.findings import Survey
from .newton.ops import Asking
from .newton.separation import Separation, find_separation
from .newton.worker import FitWorker
from .splitting.lead import Lead as SplittingLead
from .splitting.worker import Worker as SplittingWorker
from .splitting.worker import make_worker


class Worker:
    """Its state is the splitting's, as in proxring 0.1, and empty until that has begun."""

    def __init__(self, settings: Settings, part: Part) -> None:
        self._settings, self._part = settings, part
        self._handlers = {}
        if settings.capabilities.newton:
            self._handlers = FitWorker(settings, part).handlers | {ops.RELAX: self._relax}
        self._relaxed = False
        self._splitting: SplittingWorker | None = None

    def answer(self, op: str, round: int, values: Array) -> Array:
        if handler := self._handlers.get(op):
            with np.errstate(all="ignore"):
                return handler(values)
        return (self._splitting or self._build()).answer(op, round, values)

    def _relax(self, values: Array) -> Array:
        """Leave out the smooth functions, so that the splitting can tell if any x is feasible."""
        self._relaxed, self._splitting = True, None
        return np.empty(0)

    def _build(self) -> SplittingWorker:
        part = self._part
        if self._relaxed:
            part = copy.copy(part)
            part.objective = tuple(t for t in part.objective if not t.atom.smooth)
        self._splitting = make_worker(self._settings, part)
        return self._splitting

    def conclude(self, status: str) -> OwnResult | None:
        return self._splitting.conclude(status) if self._splitting else None

    def state(self) -> State:
        state = self._splitting.state() if self._splitting else {}
        return state | {"relaxed": True} if self._relaxed else state

    def restore(self, state: State) -> None:
        state = dict(state)
        relaxed = state.pop("relaxed", False)
        if relaxed != self._relaxed or not state:
            self._relaxed, self._splitting = relaxed, None
        if state:
            (self._splitting or self._build()).restore(state)


class Lead:
    def __init__(self, settings: Settings, agents: int, journal: Journal) -> None:
        self._settings, self._agents, self._journal = settings, agents, journal
        self.restore({})

    def state(self) -> State:
        splitting = self._splitting.state() if self._splitting else None
        if self._screened is None:
            return splitting or {}
        return {
            "screened": self._screened,
            "descent": self._descent and self._descent.state(),
            "separation": self._separation and list(self._separation),
            "rounds_spent": self._rounds_spent,
            "splitting": splitting,
        }

    def restore(self, state: State) -> None:
        if "screened" not in state:
            # Empty, or the bare splitting of protocol 1.
            state = {"splitting": state or None}
        self._screened: Array | None = state.get("screened")
        descent, separation = state.get("descent"), state.get("separation")
        self._descent: Descent | None = descent and Descent.restored(descent)
        self._separation: Separation | None = separation and Separation._make(separation)
        self._rounds_spent: int = state.get("rounds_spent", 0)
        self._splitting: SplittingLead | None = None
        if state["splitting"] is not None:
            self._begin_splitting().restore(state["splitting"])

    def run(self) -> Laps:
        if not self._settings.capabilities.newton:
            return (yield from (self._splitting or self._begin_splitting()).run())
        outcome = None
        if self._splitting is None:
            outcome = yield from self._before_splitting()
        if outcome is None:
            outcome = yield from self._split()
        survey = yield from self._survey(outcome.rounds)
        return with_details(outcome, Details(family=survey.family, has_offset=survey.has_offset))

    def _survey(self, round: int) -> Asking[Survey]:
        if self._screened is None:
            self._screened = yield from findings.ask_survey(round)
        return Survey.of(self._screened, self._settings)

    def _before_splitting(self) -> Asking[Outcome | None]:
        survey = yield from self._survey(0)
        screen, settings = survey.screen, self._settings
        judged = settings.stop.rounds is None
        # Far out the slope of a partial likelihood is lost in rounding, so that Newton's method
        # could stop there. The search therefore comes first.
        searched = survey.family == "cox" and judged
        separated = searched and (yield from self._is_separated(survey))
        if self._descent is None and self._suits_newton(survey) and not separated:
            self._descent = yield from begin_descent(
                settings.first_point.astype(float),
                linear=bool(screen.linear),
                separable=bool(screen.separable) and not searched,
                damped="poisson" in survey.families,
            )
        if self._descent and (outcome := (yield from self._descend(self._descent, survey))):
            return outcome
        self._descent = None
        if screen.separable and judged and (yield from self._is_separated(survey)):
            if not screen.constrained:
                return self._unbounded(self._rounds_spent)
            yield Request(ops.RELAX, self._rounds_spent, np.empty(0))
        return None

    def _suits_newton(self, survey: Survey) -> bool:
        settings = self._settings
        if (
            survey.screen.nonsmooth
            or _is_partitioned(settings)
            or settings.size > ops.MOST_VARIABLES
        ):
            return False
        # Standard errors hold beside constraints just where the fit without them meets them.
        wanted = settings.inference and not inference.obstacle_to_inference(survey, settings)
        return not survey.screen.constrained or (wanted and settings.stop.rounds is None)

    def _descend(self, descent: Descent, survey: Survey) -> Asking[Outcome | None]:
        """Beside constraints this is an attempt, which counts only if its answer meets them."""
        stop, attempt = self._settings.stop, bool(survey.screen.constrained)
        journal = None if attempt else self._journal
        while (event := (yield from descent.run(stop, journal))) == Event.MAYBE_SEPARATED:
            self._rounds_spent = 0 if attempt else descent.round
            if stop.rounds is None and (yield from self._is_separated(survey)):
                return None
            descent.may_be_separated = False
        self._rounds_spent = 0 if attempt else descent.round
        if attempt and (event != Event.CONVERGED or not (yield from self._admits(descent))):
            return None
        if event == Event.STALLED and descent.round < stop.last_round:
            return None
        return (yield from self._conclude(descent, survey))

    def _admits(self, descent: Descent) -> Asking[bool]:
        return not (yield Request(ops.ADMIT, descent.round, descent.x))[0]

    def _conclude(self, descent: Descent, survey: Survey) -> Asking[Outcome]:
        settings, status = self._settings, "solved" if descent.converged else "limit"
        status = status if settings.stop.rounds is None else "completed"
        figures = Figures(descent.round)
        if descent.value is not None:
            figures = descent.figures(descent.value, descent.squared_decrement or 0.0)
        self._journal.record(figures._replace(violation=0.0))
        details = Details(undetermined=tuple(descent.undetermined))
        outcome = Outcome(status, descent.x, descent.round, descent.objective, 0.0, details)
        if status == "limit":
            advice = "Newton's method had not finished; allow it more rounds or seconds"
            unmet = descent.unmet(settings.stop.tolerance)
            outcome = with_details(outcome, Details(explanation=advice, unmet=unmet))
        if survey.family == "cox" and self._separation and not self._separation.decided:
            outcome = with_details(outcome, Details(warnings=(findings.UNCHECKED,)))
        if not settings.inference:
            return outcome
        obstacle = inference.obstacle_to_inference(survey, settings)
        if obstacle or not descent.converged:
            return with_details(
                outcome, inference.without_inference(obstacle or inference.UNFINISHED)
            )
        return with_details(outcome, (yield from inference.infer(descent, survey, settings)))

    def _is_separated(self, survey: Survey) -> Asking[bool]:
        if self._separation is None:
            size, round = self._settings.size, self._rounds_spent
            self._separation = yield from find_separation(size, survey.has_other_terms, round)
        return bool(self._separation.rows)

    def _unbounded(self, rounds: int) -> Outcome:
        assert self._separation is not None
        explanation = findings.explain_separation(self._separation, self._settings)
        return Outcome("unbounded", None, rounds, details=Details(explanation=explanation))

    def _begin_splitting(self) -> SplittingLead:
        stop, spent = self._settings.stop, self._rounds_spent
        rounds = stop.rounds and max(stop.rounds - spent, 1)
        stop = replace(stop, max_rounds=max(stop.max_rounds - spent, 1), rounds=rounds)
        journal = _LaterJournal(self._journal, spent) if spent else self._journal
        settings = replace(self._settings, stop=stop)
        self._splitting = SplittingLead(settings, self._agents, journal, spent)
        return self._splitting

    def _split(self) -> Laps:
        laps, spent = (self._splitting or self._begin_splitting()).run(), self._rounds_spent
        if spent:
            laps = relabelled(laps, lambda request: request._replace(round=request.round + spent))
        outcome = yield from laps
        outcome = replace(outcome, rounds=outcome.rounds + spent)
        if self._separation and self._separation.rows:
            separated = self._unbounded(outcome.rounds)
            if outcome.status == "limit":
                # The splitting's x belongs to the problem without the losses.
                unmet = Details(unmet=outcome.details.unmet)
                return with_details(replace(separated, status="limit"), unmet)
            return outcome if outcome.status == "infeasible" else separated
        if (x := outcome.x) is None:
            return outcome
        if self._separation and not self._separation.decided:
            outcome = with_details(outcome, Details(warnings=(findings.UNCHECKED,)))
        return (yield from self._examine(outcome, x))

    def _examine(self, outcome: Outcome, x: Array) -> Laps:
        """Add what can be said of a fit that the splitting made."""
        settings, survey = self._settings, (yield from self._survey(outcome.rounds))
        # Which constraints are active cannot be told from the shared variables alone.
        visible = not (_is_partitioned(settings) and survey.has_other_terms)
        if survey.screen.tabular and visible and settings.size <= DENSE_LIMIT:
            found = yield from find_undetermined(x, survey.has_other_terms, outcome.rounds)
            if found is not None:
                outcome = with_details(outcome, Details(undetermined=tuple(found)))
        if not settings.inference:
            return outcome
        reason = inference.obstacle_to_inference(survey, settings)
        if reason is None and outcome.status != "solved":
            reason = inference.UNFINISHED
        fallback = inference.ACTIVE if survey.screen.constrained else inference.ILL_CONDITIONED
        return with_details(outcome, inference.without_inference(reason or fallback))


def _is_partitioned(settings: Settings) -> bool:
    return bool(settings.private_variables or settings.couplings)


class _LaterJournal:
    def __init__(self, journal: Journal, spent: int) -> None:
        self._journal, self._spent = journal, spent
        self.watched, self.seconds = journal.watched, journal.seconds
        self.stop_round: int | None = None

    def record(self, figures: Figures, unmet: tuple[Unmet, ...] = ()) -> None:
        self._journal.record(figures._replace(round=figures.round + self._spent), unmet)
