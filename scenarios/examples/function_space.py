"""A problem in L²[0, 1], on the functions that are constant on each of N equal cells.

    minimize  ½ ∫ (x(t) − a(t))² dt + ∫ |x(t)| dt,   a(t) = 6t − 2,
    subject to  x(t) ≤ 1 almost everywhere,  ∫ x(t) dt ≤ −1/12.

Variable j is x on cell j, divided by √N: the coefficient in an orthonormal basis. The dot product
of two vectors is then the L² inner product of their functions, so a prox, a projection and a step
size mean the same on every grid.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ...agents.arrays import Array
from ...agents.settings import Settings
from .. import values
from ..messages import at
from ..scenario import AgentSpec, Scenario

NAME = "function-space"
# With the multiplier 1 on the integral, x*(t) = min(1, soft threshold of a(t) − 1 at 1). It joins
# these points with straight lines.
_CORNERS = np.array([0, 1 / 3, 2 / 3, 5 / 6, 1])
_HEIGHTS = np.array([-2.0, 0.0, 0.0, 1.0, 1.0])
SOLUTION_NORM = math.sqrt(2 / 3)


def function_space_scenario(size: int = 256) -> Scenario:
    with at("N"):
        size = values.whole(size, 1, values.MOST_VARIABLES)
    unit = 1 / math.sqrt(size)
    middles = (np.arange(size) + 0.5) / size
    parts: dict[str, dict[str, Any]] = {
        "fit": {
            "objective": [
                {"type": "sum_squares", "offset": unit * (6 * middles - 2)},
                # ½‖a − its cell means‖², which makes the objective the integral itself.
                {"type": "linear", "coefficients": 0.0, "constant": 1.5 / size**2},
            ]
        },
        "effort": {
            "objective": [{"type": "l1", "scale": unit}],
            "constraints": [{"type": "box", "upper": unit}],
        },
        "budget": {"constraints": [{"type": "halfspace", "normal": unit, "bound": -1 / 12}]},
    }
    folder = Path(__file__).parent
    agents = (AgentSpec(name, private, folder, NAME) for name, private in parts.items())
    return Scenario(Settings(NAME, size), tuple(agents))


def solution_on_grid(size: int) -> Array:
    """Return the variables of the step function nearest to x*: its cell means, divided by √N."""
    edges = np.arange(size + 1) / size
    points = np.union1d(edges, _CORNERS)
    areas = np.diff(points) * np.interp((points[:-1] + points[1:]) / 2, _CORNERS, _HEIGHTS)
    return np.add.reduceat(areas, np.searchsorted(points, edges[:-1])) * math.sqrt(size)


def distance_to_solution(x: Array) -> float:
    """Return ‖x − x*‖ in L², from its parts within the grid's space and orthogonal to it."""
    nearest = solution_on_grid(x.size)
    beyond = max(SOLUTION_NORM**2 - float(nearest @ nearest), 0.0)
    return math.sqrt((x - nearest) @ (x - nearest) + beyond)
