"""The requests that surround the splitting, and the layout of their values and totals."""

from collections.abc import Generator
from enum import IntEnum
from typing import NamedTuple, TypeVar

import numpy as np

from ....arrays import Array
from ...base import Request

T = TypeVar("T")
Asking = Generator[Request, Array, T]

# Set-up.
SCREEN = "screen"
COLUMNS = "columns"
DESIGN = "design"
MOVED_ROWS = "still"
# Newton's method.
NEWTON = "newton"
TRIAL = "trial"
# The search for separation.
BARRIER = "barrier"
PROBE = "probe"
# The figures of a fit at its answer. They need the capability `fit_figures`.
GOODNESS = "goodness"
MEAT = "meat"
# The constraints.
ADMIT = "admit"
PINNED = "pinned"
RELAX = "relax"

# The most variables in a Hessian. Its triangle is 5 MB on the wire.
MOST_VARIABLES = 500
MOST_LENGTHS = 24
# The losses that fix the scale of predictions. Any other counts as the last.
FAMILIES = ("sum_squares", "logistic", "poisson", "hinge", "l1", "huber", "quantile", "other")
# An entry of a direction below this, in the units of the barrier, is taken for 0.
NEGLIGIBLE = 1e-3


class Screen(NamedTuple):
    """The totals of SCREEN, which count agents.

    A count for each of FAMILIES follows and, with `fit_figures`, one of likelihoods with an offset.
    """

    # With a function that has no Hessian.
    nonsmooth: float
    # With a constraint, a contribution or a function that is not finite everywhere.
    constrained: float
    linear: float
    # With a loss that falls to one side without a minimum.
    separable: float
    # With a function of a matrix.
    tabular: float
    # The rest is 0 unless inference is asked for.
    penalized: float
    rows: float
    # The number of losses, and the sums of log₂ scale and of its square over them.
    losses: float
    log_scale: float
    log_scale_squared: float


class RowChoice(IntEnum):
    """The rows that a request is about."""

    # Those of the functions that are not linear, with their weights.
    WEIGHTED = 0
    # The same rows, each scaled to length 1.
    DATA = 1
    # Those, with the rows of constraints and linear functions.
    ALL = 2


class Model(NamedTuple):
    """The totals of NEWTON and BARRIER: a quadratic model, in the coordinates of a basis."""

    # The number of agents whose share a ring sum cannot hold.
    undefined: float
    # NEWTON: the objective. BARRIER: the squared Newton decrement of the private variables.
    value: float
    gradient: Array
    hessian: Array

    def pack(self) -> Array:
        return np.concatenate((self[:2], self.gradient, triangle(self.hessian)))

    @classmethod
    def unpack(cls, totals: Array, size: int) -> "Model":
        undefined, value = totals[:2].tolist()
        return cls(undefined, value, totals[2 : 2 + size], symmetric(totals[2 + size :], size))


class Trial(NamedTuple):
    """The totals of TRIAL and PROBE for each length t along a step d. Fields are rows."""

    undefined: Array
    value: Array
    slope: Array


class Goodness(NamedTuple):
    """The totals of GOODNESS, after a flag."""

    # Under least squares only the weights' part of it, ½ Σ log w.
    log_likelihood: float = 0.0
    deviance: float = 0.0
    # Cox only.
    events: float = 0.0
    # Poisson only: Σ w (y − μ)² / μ and Σ w; Σ w ((y − μ)² − y), and its variance 2 Σ w² μ².
    pearson: float = 0.0
    weight: float = 0.0
    excess: float = 0.0
    excess_variance: float = 0.0


class Movement(NamedTuple):
    """What follows the trials in the totals of PROBE, for each of two directions: row counts."""

    # Rows that move to a side where their term rises, or is violated.
    wrong: float
    # Rows that move to the side where their loss falls for ever.
    separated: float
    # Other rows that move to their free side.
    slack: float


def triangle(matrix: Array) -> Array:
    """Return the lower triangle, row by row."""
    return matrix[np.tril_indices(len(matrix))]


def lower(entries: Array, size: int) -> Array:
    matrix = np.zeros((size, size))
    matrix[np.tril_indices(size)] = entries
    return matrix


def symmetric(entries: Array, size: int) -> Array:
    matrix = lower(entries, size)
    return matrix + np.tril(matrix, -1).T
