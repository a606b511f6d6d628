"""Turns the errors of a guess into a score and a status."""

import numpy as np

from ...agents.arrays import Array
from ..findings import Score, Status

# A number counts as found within this relative error.
CLOSE = 0.01
# The share of a secret's numbers that makes it "recovered".
MOST = 0.9
# An error this small is no accident, even in one number.
_NO_ACCIDENT = 1e-4


def score(errors: Array | None) -> Score:
    if errors is None or np.isnan(errors).all():
        return Score(None, 0.0)
    error = min(float(np.nanmedian(np.minimum(errors, 1e300))), 1e300)
    return Score(error, float(np.mean(errors <= CLOSE)))


def judge(errors: Array, blind: Array, telling: float) -> Status:
    most = np.mean(errors <= CLOSE) >= MOST
    if is_beyond_luck(errors, blind, telling):
        return "recovered" if most else "partly recovered"
    return "guessable" if most else "tried and failed"


def is_beyond_luck(errors: Array, blind: Array, telling: float) -> bool:
    """Whether some numbers were found that guessing does not explain."""
    new = (errors <= CLOSE) & ~(blind <= CLOSE)
    # Of two numbers, one falls within 1% too often by chance.
    half = new.mean() >= 0.5 and (new.all() or new.sum() > 1 or errors[new][0] < _NO_ACCIDENT)
    if half or ((errors < telling) & ~(blind < telling)).any():
        return True
    tries, hits = int(np.sum(~np.isnan(errors))), int(np.sum(errors <= CLOSE))
    chance = max(float(np.mean(blind <= CLOSE)), 2 * CLOSE)
    return bool(new.any()) and _binomial_tail(hits, tries, chance) < 1e-4


def _binomial_tail(hits: int, tries: int, chance: float) -> float:
    from scipy.special import bdtrc

    return float(bdtrc(hits - 1, tries, chance))
