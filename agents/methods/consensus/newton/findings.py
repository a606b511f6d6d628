"""What a run reports about a fit: its family, its covariance or why it has none, and separation."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....settings import Settings
from ...base import Details, Request
from . import ops
from .descent import Descent
from .ops import Asking
from .separation import Separation

_WITH_INFERENCE = ("sum_squares", "logistic", "poisson")
# The variance of log₂ scale that rounding explains, relative to its mean square.
_SAME_SCALE = 1e-13
_MOST_NAMES = 12

# Reasons for giving no standard errors that show only in the run.
UNFINISHED = "the run stopped before it had confirmed the best fit"
ACTIVE = "a constraint is active: the best fit without it does not meet it"
ILL_CONDITIONED = "the Hessian is too ill-conditioned to invert"

UNCHECKED = (
    "The data were not checked for separation: the check takes at most "
    f"{ops.MOST_VARIABLES} variables without a penalty, and columns that double precision can tell "
    "apart. A very large coefficient may stand for an infinite one."
)


class Survey(NamedTuple):
    """The totals of SCREEN."""

    screen: ops.Screen
    families: list[str]

    @classmethod
    def of(cls, totals: Array) -> "Survey":
        counts, users = np.split(totals, [len(ops.Screen._fields)])
        families = [name for name, count in zip(ops.FAMILIES, users, strict=True) if count]
        return cls(ops.Screen._make(counts.tolist()), families)

    @property
    def family(self) -> str | None:
        known = len(self.families) == 1 and self.families[0] != ops.FAMILIES[-1]
        return self.families[0] if known else None

    @property
    def has_other_terms(self) -> bool:
        return bool(self.screen.constrained or self.screen.linear)


def ask_survey(round: int) -> Asking[Array]:
    return (yield Request(ops.SCREEN, round, np.empty(0)))


def obstacle_to_inference(survey: Survey, settings: Settings) -> str | None:
    """Return what makes the usual standard errors invalid, whatever the answer is."""
    screen = survey.screen
    if settings.private_variables or settings.couplings:
        return "they are not computed beside private variables or couplings"
    if len(survey.families) > 1:
        return f"the agents fit different losses ({', '.join(survey.families)})"
    if survey.family not in _WITH_INFERENCE:
        loss = f"the loss is {survey.family}" if survey.family else "the objective is none of these"
        return f"they are valid for sum_squares, logistic and poisson fits of rows, and {loss}"
    if screen.penalized:
        return "the objective has a penalty, which biases the coefficients"
    mean, mean_square = screen.log_scale / screen.losses, screen.log_scale_squared / screen.losses
    if mean_square - mean**2 > _SAME_SCALE * max(mean_square, 1.0):
        return "the losses have different scales; to weigh rows, use weights"
    if settings.size > ops.MOST_VARIABLES:
        return f"they are computed for at most {ops.MOST_VARIABLES} variables"
    return None


def without_inference(reason: str) -> Details:
    return Details(warnings=(f"No standard errors: {reason}.",))


def infer(descent: Descent, survey: Survey) -> Asking[Details]:
    """The covariance is the inverse of the Hessian at x, times s² for least squares."""
    screen, model = survey.screen, (yield from descent.model())
    if model is None:
        return without_inference(ILL_CONDITIONED)
    rows, freedom = int(screen.rows), None
    dispersion = 2.0 ** (screen.log_scale / screen.losses)
    if survey.family == "sum_squares":
        freedom = float(rows - model.basis.size)
        if freedom < 1:
            return without_inference("the rows are no more than the coefficients")
        dispersion = 2 * model.value * descent.unit / freedom
    size, root, kept = descent.x.size, model.basis.matrix, model.basis.variables
    covariance = np.zeros((size, size))
    covariance[np.ix_(kept, kept)] = dispersion * root @ root.T
    covariance[descent.undetermined] = covariance[:, descent.undetermined] = np.nan
    packed = ((covariance + covariance.T) / 2).astype("<f8").tobytes()
    return Details(covariance=packed, rows=rows, degrees_of_freedom=freedom)


def explain_separation(found: Separation, settings: Settings) -> str:
    given = settings.variables
    names = [f"x{i}" if isinstance(given, int) else given[i] for i in sorted(found.variables)]
    if len(names) > _MOST_NAMES:
        names[_MOST_NAMES:] = [f"{len(names) - _MOST_NAMES} more"]
    if settings.private_variables:
        names.append("perhaps private variables" if names else "an agent's private variables")
    listed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    rows = "1 row" if found.rows == 1 else f"{found.rows:,} rows"
    return (
        f"The data show separation: {listed} can predict the outcome perfectly in at least {rows}, "
        "so the fit keeps improving along a ray and no best fit exists. Add a penalty, such as "
        '{ type = "sum_squares", scale = 1 }, or leave out the variables named.'
    )
