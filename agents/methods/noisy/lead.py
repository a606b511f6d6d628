"""The first agent's side: decides what to ask, and turns the noisy totals into x.

No choice here bears on privacy, which each agent keeps for itself. They all bear on accuracy.
"""

from dataclasses import dataclass

import numpy as np

from ....protocol.errors import LocalError
from ...arrays import Array, State
from ...settings import Settings
from ...terms.checks import Indices
from ..base import Details, Journal, Laps, Outcome, Request
from . import ops
from .coverage import require_privacy
from .descent import Descent
from .metric import box_metric, whiten
from .penalties import minimize_model
from .plan import Plan
from .releases import Releases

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
    # The variables that some table has. The others have the bounds 0.
    used: Indices
    lower: Array
    upper: Array
    tickets: Array


def read_enrolment(totals: Array, size: int) -> Enrolment:
    fields = len(ops.Survey._fields)
    survey = ops.Survey._make(totals[:fields].tolist())
    if not survey.losses:
        raise LocalError("[privacy] protects the rows of tables, and no agent has one")
    survey = survey._replace(
        prediction=survey.prediction / survey.losses,
        reach=survey.reach / survey.losses,
        slope=survey.slope / survey.losses or 1.0,
    )
    uses, lower, upper = totals[fields : fields + 3 * size].reshape(3, size)
    users, tickets = np.maximum(uses, 1), totals[fields + 3 * size :]
    return Enrolment(survey, np.flatnonzero(uses), lower / users, upper / users, tickets)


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
        ring = read_enrolment((yield Request(ops.ENROL, 0, np.empty(0))), self._settings.size)
        releases = Releases(self._privacy, ring.tickets, self._journal)
        metric, ones = box_metric(ring.used, ring.lower, ring.upper)
        survey = ring.survey if ones.any() else _from_zero(ring.survey)
        x = survey.prediction * ones
        # Constraints that cannot be met are found before anything is spent.
        trial = yield from self._settle(ring, 0, metric * survey.reach, x)
        if trial.x is None:
            return Outcome(trial.status, None, 0)
        counted = yield from releases.count(_PORTIONS_FOR_COUNT)
        rows = max(counted, releases.noise(_PORTIONS_FOR_COUNT))
        plan = Plan(rows, len(metric), releases.noise(ops.PORTIONS), steady=not survey.unsteady)
        metric, length = yield from whiten(releases, plan, metric)
        descent = Descent(plan, metric, x, survey.reach, survey.slope, length)
        end = yield from self._descend(ring, releases, descent, plan.steps)
        status = "estimated" if end.status == "solved" else end.status
        return Outcome(status, end.x, releases.round, details=self._details(survey, plan))

    def _descend(self, ring: Enrolment, releases: Releases, descent: Descent, steps: int) -> Laps:
        for steps_left in range(steps, 0, -1):
            centre = yield from descent.aim(releases, releases.left // steps_left)
            end = yield from self._settle(ring, releases.round, descent.stride, centre)
            if end.x is None:
                return end
            descent.arrive(end.x, centre)
        return (yield from self._settle(ring, releases.round, descent.stride, descent.average()))

    def _settle(self, ring: Enrolment, round: int, stride: Array, centre: Array) -> Laps:
        """Take the penalties' proximal step from the centre, with the step matrix strideᵀ stride.

        A variable that no table has is not held back, and goes wherever the penalties want it.
        """
        if not ring.survey.penalties:
            return Outcome("solved", centre, 0)
        root = np.zeros(stride.shape)
        root[:, ring.used] = np.linalg.inv(stride[:, ring.used]).T
        return (yield from minimize_model(self._settings, self._agents, round, root, centre))

    def _details(self, survey: ops.Survey, plan: Plan) -> Details:
        return Details(
            explanation=_UNPROTECTED if survey.penalties else "",
            warnings=(_MOSTLY_NOISE,) if plan.signal < _FAINT_SIGNAL else (),
            epsilon=self._privacy.epsilon,
            delta=self._privacy.delta,
        )


def _from_zero(survey: ops.Survey) -> ops.Survey:
    """Return the guesses for a start at x = 0, where no intercept can make the first prediction."""
    reach = survey.reach + abs(survey.prediction)
    slope = survey.slope * (reach / survey.reach if survey.unsteady else 1.0)
    return survey._replace(prediction=0.0, reach=reach, slope=slope)
