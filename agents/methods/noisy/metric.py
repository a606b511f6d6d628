"""Finds a matrix W for which the vectors W · row have about unit variance in every direction.

In that metric gradient steps converge fast, and round noise harms all directions alike.
"""

import math

import numpy as np

from ...arrays import Array
from ...terms.checks import Indices
from .plan import Plan
from .releases import Asking, Releases

_PORTIONS = 140
# The clip of a row's squared length, for each variable: in the box, and once it is whitened.
_BOX_CLIP, _WHITENED_CLIP = 0.4, 3.0


def box_metric(used: Indices, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Return the W that takes the public bounds into [−1, 1], with a row for each used variable.

    Also returns the x that predicts 1 for every row, or zeros where there is no intercept.
    """
    ones, constants = np.zeros(lower.size), np.flatnonzero((lower == upper) & (lower != 0))
    middle = np.zeros(lower.size)
    if constants.size:
        ones[constants[0]] = 1 / lower[constants[0]]
        middle = np.where(lower < upper, lower / 2 + upper / 2, 0.0)
    half = np.maximum(upper - middle, middle - lower)
    metric = (np.eye(lower.size) - np.outer(middle, ones)) / np.where(half > 0, half, 1.0)[:, None]
    return metric[used], ones


def whiten(releases: Releases, plan: Plan, metric: Array) -> Asking[tuple[Array, float]]:
    """Return the refined metric, and the root mean square length of a row in it."""
    size, portions = plan.size, _PORTIONS // plan.passes
    clip = math.sqrt(1 + _BOX_CLIP * (size - 1))
    # About the noise's largest eigenvalue. A direction with less than this is not stretched.
    ridge = releases.noise(portions) * math.sqrt(size)
    for _ in range(plan.passes):
        values, vectors = np.linalg.eigh((yield from releases.moments(portions, metric / clip)))
        values = np.maximum(values, 0.0)
        metric = (vectors * np.sqrt(plan.rows / (values + ridge)) / clip).T @ metric
        clip = math.sqrt(_WHITENED_CLIP * size)
    return metric, math.sqrt(max(np.sum(values / (values + ridge)), 1.0))
