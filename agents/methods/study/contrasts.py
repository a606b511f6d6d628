"""How one site tests its own rows against the pooled figures.

A test fails only where the difference is both significant and large, since real sites differ a
little and large ones would fail any exact test. See docs/internals/newton.md.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtrc, stdtr

from ...arrays import Array
from ...local.reading import Reading
from ...settings import Settings
from ...terms.functions import SmoothLoss, SumSquares
from ...terms.functions.cox import Cox
from ..consensus.newton import ops as newton
from ..consensus.newton.basis import Basis
from ..consensus.newton.losses import TableLoss, counted_rows
from .describe import LARGEST_VALUE, levels_of
from .moments import Moments

# A site makes one test of the coefficients and three of each column, so those are stricter.
_COEFFICIENTS_P, _COLUMN_P = 1e-4, 1e-5
# The least differences that count. Of a mean, in the other sites' standard deviations:
_LEAST_SHIFT = 2.0
# Of a geometric mean, as a factor. It shows a skewed column in a smaller unit; the mean cannot.
_LEAST_FACTOR = 3.0
# Of the share of ones, in a column of zeros and ones.
_LEAST_SHARE = 0.3
# Of the linear predictor, as a root mean square: an odds ratio of 1.65, or half a residual.
_LEAST_EFFECT = 0.5
# A direction in which this site or the others have less of the information is not compared.
_LEAST_INFORMATION = 1e-6
# Residuals below this share of the outcome are those of an exact fit, and only rounding error.
_EXACT_FIT = 1e-9
TESTS_A_COLUMN = 3


class Difference(NamedTuple):
    # A χ² statistic, by which sites are ranked.
    statistic: float
    # For the site's own log.
    text: str


def compared_columns(settings: Settings) -> list[str]:
    """Labels of clusters and sampling weights are each site's own. Levels have no mean."""
    assert settings.fit is not None
    own = settings.fit.cluster, settings.fit.keys.get("weights")
    names = (name for name in settings.study_columns if name not in own)
    return [name for name in names if len(levels_of(name, settings) or ()) <= 2]


def _series(settings: Settings, reading: Reading) -> Iterator[tuple[Array, NDArray[np.bool_]]]:
    """Two for each column, with their rows: its values, and the logarithms of those but 0."""
    for name in compared_columns(settings):
        values = np.clip(reading.columns[name], -LARGEST_VALUE, LARGEST_VALUE)
        # A column that only the subset reads may have gaps.
        known = ~np.isnan(values)
        yield values[known], known
        rows = known & (values != 0)
        yield np.log(np.abs(values[rows])), rows


def column_moments(settings: Settings, reading: Reading) -> Moments:
    return Moments.of(values for values, _ in _series(settings, reading))


def design_effects(settings: Settings, reading: Reading, own: Moments) -> Array:
    """Return the factor by which clusters raise the variance of each series' mean."""
    if reading.model is None or (clusters := reading.model.clusters) is None:
        return np.ones(own.size.size)
    squares = [
        np.sum(np.bincount(clusters[rows], values - mean) ** 2)
        for (values, rows), mean in zip(_series(settings, reading), own.mean, strict=True)
    ]
    return np.fmax(np.divide(squares, own.squares), 1.0)


def column_differences(
    names: list[str], own: Moments, pooled: Moments, design_effect: Array
) -> Iterator[Difference | None]:
    """Yield TESTS_A_COLUMN results for each column. All rest on Student's two-sample t."""
    others, freedom = pooled.without(own), pooled.size - 2
    gap = np.abs(own.mean - others.mean)
    variance = (own.squares + others.squares) / freedom * (1 / own.size + 1 / others.size)
    # The floor is the rounding error of the means, which matters in a constant column.
    floor = (1e3 * np.finfo(float).eps * (np.abs(pooled.mean) + gap)) ** 2
    statistic = gap**2 / np.maximum(design_effect * variance, floor)
    significant = 2 * stdtr(freedom, -np.sqrt(statistic)) < _COLUMN_P
    significant &= (own.size > 0) & (others.size > 0)
    spread = np.sqrt(others.squares / np.maximum(others.size - 1, 1))

    def failed(at: int, is_large: bool, text: str) -> Difference | None:
        return Difference(float(statistic[at]), text) if significant[at] and is_large else None

    for index, name in enumerate(names):
        value, log = 2 * index, 2 * index + 1
        here, there = own.mean[value], others.mean[value]
        text = f"{name} has a mean of {here:.4g} here, and of {there:.4g} at the other sites"
        yield failed(value, gap[value] > _LEAST_SHIFT * spread[value], f"{text}; check its unit")
        # Every value that is not 0 has the size 1.
        is_binary = not (pooled.mean[log] or pooled.squares[log]) and min(here, there) >= 0
        is_mirrored = gap[value] > max(_LEAST_SHARE, 2 * abs(here + there - 1))
        yield failed(value, is_binary and is_mirrored, f"{text}; check which value counts as 1")
        here, there = np.exp([own.mean[log], others.mean[log]])
        text = f"{name} is typically {here:.4g} here, and {there:.4g} at the other sites"
        yield failed(log, gap[log] > math.log(_LEAST_FACTOR), f"{text}; check its unit")


class PooledFit(NamedTuple):
    """The loss of all tables at the answer, in a basis in which its Hessian is the identity."""

    x: Array
    # 2 · loss / rows, which under least squares is the variance of a residual.
    variance: float
    gradient: Array
    basis: Basis


def coefficient_difference(
    loss: TableLoss, own: newton.Model, pooled: PooledFit, names: tuple[str, ...]
) -> Difference | None:
    """The score test that this site's coefficients are the others': gᵀ (H − H²)⁺ g / φ."""
    atom, used = loss.term.function, counted_rows(loss.term)
    assert isinstance(atom, SmoothLoss | Cox)
    shares, axes = np.linalg.eigh(own.hessian)
    compared = shares * (1 - shares) > _LEAST_INFORMATION
    if not compared.any():
        return None
    scores = loss.scores(pooled.x, pooled.basis)
    weights = atom.factors[used]
    r = loss.term.affine.apply(pooled.x)
    if isinstance(atom, SumSquares):
        outcome = loss.term.affine.offset
        assert outcome is not None
        if pooled.variance <= _EXACT_FIT**2 * np.mean(atom.factors * outcome**2):
            return None
        assumed, information = pooled.variance, pooled.variance * weights.size
    else:
        assumed = weights @ weights / weights.sum()
        by_row = atom.factors * atom.events if isinstance(atom, Cox) else atom.derivatives(r)[1]
        information = float(np.sum(by_row))
    # Clusters and overdispersion make the scores vary more than the model assumes.
    dispersion = max(assumed, float(np.sum(scores**2) / shares.sum()))
    shares, axes = shares[compared], axes[:, compared]
    # A penalty leaves the pooled gradient above 0. The site's fair part of it is no difference.
    score = (own.gradient - own.hessian @ pooled.gradient) @ axes
    variances = shares * (1 - shares)
    statistic = float(score**2 @ (1 / variances)) / dispersion
    # δᵀHδ for the difference δ of the coefficients, less what chance alone would give.
    effect = (score**2 / variances - dispersion) @ (1 / (1 - shares)) / information
    if not (chdtrc(shares.size, statistic) < _COEFFICIENTS_P and effect > _LEAST_EFFECT**2):
        return None
    back = pooled.basis.matrix @ axes
    z = np.abs(back @ (score / variances)) / np.sqrt(back**2 @ (1 / variances))
    most = ", ".join(names[i] for i in pooled.basis.variables[np.argsort(-z)[:3]])
    return Difference(
        # A site's own misfit raises its dispersion, which must not lower its rank among the sites.
        statistic * dispersion / assumed,
        f"the coefficients here differ from the other sites' (χ² = {statistic:.3g} with "
        f"{shares.size} degrees of freedom), most in {most}; check how the columns are coded",
    )
