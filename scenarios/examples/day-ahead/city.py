"""A city with the largest load, a slow steam plant and a dear gas turbine."""

import cvxpy as cp
import numpy as np

NIGHT_AND_MORNING = [150, 140, 135, 135, 140, 165, 215, 265, 280, 270, 260, 255]
AFTERNOON_AND_EVENING = [250, 245, 245, 255, 285, 335, 360, 345, 300, 250, 205, 170]
LOAD = np.array(NIGHT_AND_MORNING + AFTERNOON_AND_EVENING)


def build(shared: None) -> tuple[cp.Problem, dict[str, cp.Expression]]:
    steam = cp.Variable(24, name="steam", bounds=[60, 280])
    turbine = cp.Variable(24, name="turbine", bounds=[0, 150])
    cost = cp.sum(32 * steam + 0.05 * steam**2 + 75 * turbine + 0.2 * turbine**2)
    ramp = cp.abs(cp.diff(steam)) <= 25
    return cp.Problem(cp.Minimize(cost), [ramp]), {"balance": LOAD - steam - turbine}
