"""A wind farm with a battery, which loses 5% each way and ends the day as full as it began."""

import cvxpy as cp
import numpy as np

HOURS = np.arange(24)
WIND = 110 + 60 * np.cos((HOURS - 3) * np.pi / 12)
LOAD = 55 + 15 * np.sin((HOURS - 9) * np.pi / 12)


def build(shared: None) -> tuple[cp.Problem, dict[str, cp.Expression]]:
    wind = cp.Variable(24, name="wind", bounds=[0, WIND])
    charge = cp.Variable(24, name="charge", bounds=[0, 40])
    discharge = cp.Variable(24, name="discharge", bounds=[0, 40])
    level = 50 + cp.cumsum(0.95 * charge - discharge / 0.95)
    wear = 0.02 * cp.sum_squares(charge + discharge)
    limits = [level >= 0, level <= 160, level[-1] == 50]
    return cp.Problem(cp.Minimize(wear), limits), {"balance": LOAD + charge - discharge - wind}
