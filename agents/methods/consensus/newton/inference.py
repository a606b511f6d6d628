"""The lead's standard errors, log-likelihood, deviance and AIC."""

import math
from typing import Any

import numpy as np

from ....arrays import Array
from ....settings import LOSSES_WITH_ERRORS, Settings
from ...base import Details, Request
from . import ops
from .descent import Descent
from .findings import Survey
from .ops import Asking
from .steps import Whitened

# The variance of log₂ scale that rounding explains, relative to its mean square.
_SAME_SCALE = 1e-13
# Counts are overdispersed where their variance is this many times the mean, which makes the errors
# a fifth too small, and where Dean's score exceeds the normal quantile for p = 0.001.
_OVERDISPERSED, _SIGNIFICANT = 1.5, 3.09

# Reasons for giving no standard errors that show only in the run.
UNFINISHED = "the run stopped before it had confirmed the best fit"
ACTIVE = "a constraint is active: the best fit without it does not meet it"
ILL_CONDITIONED = "the Hessian is too ill-conditioned to invert"


def obstacle_to_inference(survey: Survey, settings: Settings) -> str | None:
    """Return what makes the usual standard errors invalid, whatever the answer is."""
    screen = survey.screen
    if settings.private_variables or settings.couplings:
        return "they are not computed beside private variables or couplings"
    if len(survey.families) > 1:
        return f"the agents fit different losses ({', '.join(survey.families)})"
    if survey.family not in LOSSES_WITH_ERRORS:
        loss = f"the loss is {survey.family}" if survey.family else "the objective is none of these"
        return f"they are valid for sum_squares, logistic, poisson and cox fits of rows, and {loss}"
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


def infer(descent: Descent, survey: Survey, settings: Settings) -> Asking[Details]:
    """The covariance is H⁻¹ at x, times s² for least squares; or the sandwich H⁻¹ M H⁻¹."""
    screen, fit, model = survey.screen, settings.fit, (yield from descent.model())
    if model is None:
        return without_inference(ILL_CONDITIONED)
    rows, rank = int(screen.rows), model.basis.size
    is_robust = fit is not None and fit.errors == "robust"
    if rows <= rank and (is_robust or survey.family == "sum_squares"):
        return without_inference("the rows are no more than the coefficients")
    found: dict[str, Any] = {"rows": rows}
    if fit or (survey.family == "poisson" and settings.capabilities.fit_figures):
        totals = yield Request(ops.GOODNESS, descent.round, descent.x)
        goodness = ops.Goodness._make(totals[1:].tolist())
        if fit and not totals[0]:
            found |= _likelihood(goodness, survey.family, rows, rank)
        if survey.family == "poisson" and not is_robust:
            found["warnings"] = _overdispersion(goodness, rows, rank)
    # Both covariances are root · middle · rootᵀ, where root · rootᵀ = H⁻¹.
    if is_robust:
        assert fit is not None
        middle, clusters = yield from _meat(descent, model)
        if middle is None:
            return without_inference("the rows' scores are too large to sum")
        if fit.cluster:
            if clusters < 2:
                return without_inference("clustered errors need at least two clusters")
            middle *= clusters / (clusters - 1) * (rows - 1) / (rows - rank)
            found["clusters"] = clusters
    elif survey.family == "sum_squares":
        found["degrees_of_freedom"] = float(rows - rank)
        middle = np.eye(rank) * 2 * model.value * descent.unit / (rows - rank)
    else:
        middle = np.eye(rank) * 2.0 ** (screen.log_scale / screen.losses)
    size, root, kept = descent.x.size, model.basis.matrix, model.basis.variables
    covariance = np.zeros((size, size))
    covariance[np.ix_(kept, kept)] = root @ middle @ root.T
    covariance[descent.undetermined] = covariance[:, descent.undetermined] = np.nan
    return Details(covariance=((covariance + covariance.T) / 2).astype("<f8").tobytes(), **found)


def _meat(descent: Descent, model: Whitened) -> Asking[tuple[Array | None, int]]:
    """Return M = Σ s sᵀ over the scores of rows or clusters, and the number of clusters."""
    values = np.concatenate((descent.x, [descent.unit], model.basis.pack()))
    totals = yield Request(ops.MEAT, descent.round, values)
    meat = ops.symmetric(totals[2:], model.basis.size) * descent.unit
    return None if totals[0] else meat, int(totals[1])


def _likelihood(totals: ops.Goodness, family: str | None, rows: int, rank: int) -> dict[str, Any]:
    """As in statsmodels' GLM, the AIC counts the coefficients and not the variance."""
    value = totals.log_likelihood
    if family == "cox":
        return {"log_likelihood": value, "aic": 2 * (rank - value), "events": int(totals.events)}
    if family == "sum_squares":
        if totals.deviance <= 0:
            return {"deviance": 0.0}
        value -= rows / 2 * (math.log(2 * math.pi * totals.deviance / rows) + 1)
    deviance = max(totals.deviance, 0.0)
    return {"log_likelihood": value, "deviance": deviance, "aic": 2 * (rank - value)}


def _overdispersion(totals: ops.Goodness, rows: int, rank: int) -> tuple[str, ...]:
    """Pearson's statistic gives the size. It has too heavy a tail to be the test as well."""
    if rows <= rank or totals.excess <= _SIGNIFICANT * math.sqrt(totals.excess_variance):
        return ()
    dispersion = totals.pearson / totals.weight * rows / (rows - rank)
    if dispersion < _OVERDISPERSED:
        return ()
    return (
        f"The counts are overdispersed: their variance is {dispersion:.3g} times what a Poisson "
        f"model assumes, so the standard errors are about {math.sqrt(dispersion):.2g} times too "
        'small. Use errors = "robust" under [fit].',
    )
