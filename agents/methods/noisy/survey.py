"""What an agent tells of its terms before any release: only what follows from public bounds."""

import math

import numpy as np

from ...arrays import Array
from .coverage import REGRESSIONS, SplitPart, TableLoss, kind_of
from .ops import Survey

# Where a loss's prediction is a margin or a logarithm: how far the first one may be off.
_REACHES = {"logistic": 2.0, "hinge": 1.0, "poisson": 1.0}
# The usual size of a slope that is bounded by 1.
_SLOPES = {"logistic": 0.5, "hinge": 0.7, "l1": 0.8, "quantile": 0.7}
# Counts crowd at the low end of their bounds; the first guess lies this far up.
_LOW_COUNT = 0.1


def describe(part: SplitPart, size: int) -> Array:
    """Return this agent's share of ops.Survey, and of the three vectors that follow it."""
    guesses, columns = np.zeros(3), np.zeros((3, size))
    for loss in part.losses:
        guesses += _guess(loss)
        on = slice(None) if loss.term.affine.on is None else loss.term.affine.on
        columns[0, on] += 1
        columns[1:, on] += loss.bounds
    rest = part.rest
    penalties = len(rest.objective) + len(rest.constraints) + (rest.bound is not None)
    unsteady = sum(not _is_steady(loss) for loss in part.losses)
    survey = Survey(penalties, len(part.losses), unsteady, *guesses)
    return np.concatenate((survey, columns.ravel()))


def _is_steady(loss: TableLoss) -> bool:
    """Return whether the loss's slopes are bounded, and weighted alike."""
    factors = (loss.table.key_bounds.get(key, (1.0, 1.0)) for key in ("weights", "trials"))
    return kind_of(loss.term) in _SLOPES and all(lower == upper for lower, upper in factors)


def _guess(loss: TableLoss) -> tuple[float, float, float]:
    """Return a first prediction, how far off it may be, and the size of a row's slope there."""
    kind, function = str(kind_of(loss.term)), vars(loss.term.atom)
    middles = {key: sum(bounds) / 2 for key, bounds in loss.table.key_bounds.items()}
    weight = (
        loss.uses * function["scale"] * middles.get("weights", 1.0) * middles.get("trials", 1.0)
    )
    lower, upper = loss.table.target_bounds or (0.0, 0.0)
    if kind in REGRESSIONS:
        reach = (upper - lower) / 4 or 1.0
        slope = _SLOPES.get(kind) or min(reach, function.get("delta", reach))
        return (lower + upper) / 2, reach, weight * slope
    if kind == "poisson":
        count = lower + _LOW_COUNT * (upper - lower) or 1.0
        rate = count / (middles.get("exposure") or 1.0)
        return math.log(rate), _REACHES[kind], weight * max(count, math.sqrt(count))
    return 0.0, _REACHES[kind], weight * _SLOPES[kind]
