"""The requests of the method, and the layout of their values and totals."""

from typing import NamedTuple

import numpy as np

from ...arrays import Array
from ...settings import Privacy

# The releases: the only ops whose answers depend on rows. Their rounds count from 1.
COUNT = "count"
MOMENTS = "moments"
GRADIENT = "gradient"
# These are answered without a look at any row, and spend nothing.
ENROL = "enrol"
MODEL = "model"
# Put before the name of an op of the splitting that minimizes the model and the penalties.
ON_MODEL = "model:"

# A run's privacy is spent in this many equal portions.
PORTIONS = 1000

# A release is a vector of integers. These are the lengths that stand for 1.
COUNT_UNIT = 2**20
# Of a row, before its products are taken. They are weighted so that the upper triangle is no
# longer than DIAGONAL_WEIGHT · ‖row‖², which needs OFF_DIAGONAL_WEIGHT² ≤ 2 DIAGONAL_WEIGHT².
ROW_UNIT, DIAGONAL_WEIGHT, OFF_DIAGONAL_WEIGHT = 2**11, 5, 7
# Of a row's gradient, and of its squared length: 24² + 7² = 25².
GRADIENT_UNIT, SQUARE_UNIT = 24 * 2**16, 7 * 2**16
# The most that one row moves a release, in the Euclidean norm.
SENSITIVITY = {COUNT: COUNT_UNIT, MOMENTS: DIAGONAL_WEIGHT * ROW_UNIT**2, GRADIENT: 25 * 2**16}


class Survey(NamedTuple):
    """What begins the totals of ENROL. Then come three vectors over the variables (the number
    of losses that use each, and the sums of its lower and upper bounds) and the agents' tickets."""

    # The number of terms without a table, and of losses over one.
    penalties: float
    losses: float
    # The number of losses whose slopes may be far from the size guessed below.
    unsteady: float
    # Sums over the losses of what their public bounds suggest: a prediction, how far off it may
    # be, and the size of a row's slope there.
    prediction: float
    reach: float
    slope: float


def heading(privacy: Privacy, tickets: Array) -> Array:
    """Return what begins the values of every release; its portions and operands follow.

    The masks bind it, so answers add up only among agents with the same noise in the same run.
    """
    return np.concatenate(([privacy.epsilon, privacy.delta, privacy.honest], tickets))


def triangle_weights(size: int) -> Array:
    """Return the weight of each entry of the upper triangle, row by row."""
    rows, columns = np.triu_indices(size)
    return np.where(rows == columns, float(DIAGONAL_WEIGHT), float(OFF_DIAGONAL_WEIGHT))
