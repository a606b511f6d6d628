"""A lower bound on ε from the errors of a test.

Under (ε, δ)-differential privacy every test of "with the row" against "without" has

    1 − δ − FNR ≤ e^ε FPR   and   1 − δ − FPR ≤ e^ε FNR,

where FPR and FNR are its rates of false positives and negatives. Upper confidence limits on the
two rates therefore give a lower confidence limit on ε.
"""

import numpy as np
from numpy.typing import ArrayLike

from ...agents.arrays import Array


def _upper_limit(errors: ArrayLike, runs: int, risk: float) -> Array:
    """Clopper and Pearson's exact limit, which the true rate exceeds with probability ≤ risk."""
    from scipy.special import betaincinv

    count = np.asarray(errors, float)
    return np.where(count < runs, betaincinv(count + 1, np.maximum(runs - count, 1), 1 - risk), 1.0)


def epsilon_bound(
    false_positives: ArrayLike, false_negatives: ArrayLike, runs: int, delta: float, risk: float
) -> Array:
    """Return a number that exceeds the true ε with probability ≤ risk, from `runs` of each kind.

    The test must have been fixed before those runs were seen.
    """
    fpr, fnr = (_upper_limit(each, runs, risk / 2) for each in (false_positives, false_negatives))
    ratio = np.maximum((1 - delta - fnr) / fpr, (1 - delta - fpr) / fnr)
    return np.asarray(np.log(np.maximum(ratio, 1.0)))


def best_threshold(without: Array, with_row: Array, delta: float, risk: float) -> float:
    """Return the score above which to claim the row, as judged on practice runs."""
    scores = np.unique(np.concatenate([without, with_row]))
    if scores.size == 1:
        return float(scores[0])
    thresholds = scores[:-1] / 2 + scores[1:] / 2
    false_positives = without.size - np.searchsorted(np.sort(without), thresholds, "right")
    false_negatives = np.searchsorted(np.sort(with_row), thresholds, "right")
    bounds = epsilon_bound(false_positives, false_negatives, without.size, delta, risk)
    # Where practice proves nothing, the fewest errors decide.
    return float(thresholds[np.lexsort((false_positives + false_negatives, -bounds))[0]])
