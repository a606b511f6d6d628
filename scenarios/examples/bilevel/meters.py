"""The meter owner's constraint: the flows must fit its readings as well as any flows can."""

import numpy as np
from numpy.typing import NDArray

# Each meter reads the sum of two flows. The first two disagree, so no flows fit exactly.
METERS = np.array([[1.0, 1.0, 0.0], [1.0, 1.0, 0.0], [0.0, 1.0, 1.0]])
READINGS = np.array([3.9, 4.1, 5.0])
LIPSCHITZ = float(np.linalg.norm(METERS, 2)) ** 2


def best_fit(x: NDArray[np.float64]) -> NDArray[np.float64]:
    """A gradient step of 1/L on ½‖Ax − b‖²: firmly nonexpansive, and fixed at the minimizers."""
    return np.asarray(x - METERS.T @ (METERS @ x - READINGS) / LIPSCHITZ)
