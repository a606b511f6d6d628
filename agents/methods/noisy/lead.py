"""The first agent's side: decides what to ask, and turns the noisy totals into x.

No choice here bears on privacy, which each agent keeps for itself. They all bear on accuracy.
"""

import math
from dataclasses import dataclass

import numpy as np

from ....protocol.errors import LocalError
from ...arrays import Array, State
from ...settings import Settings
from ..base import Details, Journal, Laps, Outcome, Request
from . import ops
from .coverage import require_privacy
from .descent import Descent
from .metric import box_metric, whiten
from .penalties import minimize_model
from .plan import Plan
from .releases import Asking, Releases

_PORTIONS_FOR_COUNT = 20
# Below this many rows for each variable and unit of noise, x says little.
_FAINT_SIGNAL = 3.0
_UNPROTECTED = "Penalties and constraints hold no table, and are not protected."
_MOSTLY_NOISE = (
    "There are few rows for this epsilon, so x is mostly noise. More rows, fewer variables, "
    "a larger epsilon or a larger honest would help."
)


@dataclass(frozen=True, eq=False)
class Enrolment:
    """The totals of ENROL, with means over the losses in place of sums."""

    survey: ops.Survey
    # Which variables some table has, and the bounds of those.
    used: Array
    lower: Array
    upper: Array
    tickets: Array


class Lead:
    """Keeps no state: after a recovery it asks the same again, and gets the same answers."""

    def __init__(self, settings: Settings, agents: int, journal: Journal) -> None:
        self._settings, self._privacy = settings, require_privacy(settings)
        self._agents, self._journal = agents, journal

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        pass

    def run(self) -> Laps:
        ring = yield from self._enrol()
        survey, releases = ring.survey, Releases(self._privacy, ring.tickets, self._journal)
        metric, ones = box_metric(np.flatnonzero(ring.used), ring.lower, ring.upper)
        x = survey.prediction * ones if self._settings.start is None else self._settings.start
        if survey.penalties:
            # Constraints that cannot be met are found before anything is spent.
            trial = yield from self._minimize(0, metric * survey.reach, x, ring)
            if trial.x is None:
                return Outcome(trial.status, None, 0)
        counted = yield from releases.count(_PORTIONS_FOR_COUNT)
        rows = max(counted, releases.noise(_PORTIONS_FOR_COUNT))
        plan = Plan(rows, len(metric), releases.noise(ops.PORTIONS), steady=not survey.unsteady)
        metric, length = yield from whiten(releases, plan, metric)
        descent = Descent(plan, metric, x, survey.reach, survey.slope, length)
        for steps_left in range(plan.steps, -1, -1):
            if steps_left:
                centre = yield from descent.aim(releases, releases.left // steps_left)
            else:
                centre = descent.average()
            end = Outcome("solved", centre, 0)
            if survey.penalties:
                scaled = metric * math.sqrt(descent.step / rows)
                end = yield from self._minimize(releases.round, scaled, centre, ring)
            if end.x is None:
                break
            descent.arrive(end.x, centre)
        status = "estimated" if end.status == "solved" else end.status
        return Outcome(status, end.x, releases.round, details=self._details(survey, plan))

    def _enrol(self) -> Asking[Enrolment]:
        totals = yield Request(ops.ENROL, 0, np.empty(0))
        size, fields = self._settings.size, len(ops.Survey._fields)
        survey = ops.Survey._make(totals[:fields].tolist())
        if not survey.losses:
            raise LocalError("[privacy] protects the rows of tables, and no agent has one")
        survey = survey._replace(
            prediction=survey.prediction / survey.losses,
            reach=survey.reach / survey.losses,
            slope=survey.slope / survey.losses or 1.0,
        )
        uses, lower, upper = totals[fields : fields + 3 * size].reshape(3, size)
        users = np.maximum(uses, 1)
        return Enrolment(survey, uses, lower / users, upper / users, totals[fields + 3 * size :])

    def _minimize(self, round: int, metric: Array, centre: Array, ring: Enrolment) -> Laps:
        """Take the penalties' proximal step from the centre, in the inverse of metricᵀ metric."""
        used, root = np.flatnonzero(ring.used), np.zeros(metric.shape)
        root[:, used] = np.linalg.inv(metric[:, used]).T
        return minimize_model(self._settings, self._agents, round, root, centre)

    def _details(self, survey: ops.Survey, plan: Plan) -> Details:
        return Details(
            explanation=_UNPROTECTED if survey.penalties else "",
            warnings=(_MOSTLY_NOISE,) if plan.signal < _FAINT_SIGNAL else (),
            epsilon=self._privacy.epsilon,
            delta=self._privacy.delta,
        )
