"""The method of multipliers, with semismooth Newton steps on each augmented Lagrangian.

A penalty σ gives row j the step t = γ ‖a_j‖² / σ. With the multiplier u fixed, the function
‖y − x‖² / (2γ) + (the envelope of g at A y − b + t u) is smooth, and its minimizer gives the next u.
"""

import math
from typing import NamedTuple

import numpy as np

from .envelopes import Curvature
from .kinds import Array
from .stack import Guess, Problem, join

WARM_STEPS = 5
WARM_PENALTY_LIMIT = 1e10
PENALTY_LIMIT = 1e20
PENALTY_GROWTH = 10.0
UPDATES = 60
STEPS_AN_UPDATE = 60
LINE_STEPS = 60


class Step(NamedTuple):
    """A Newton step d from y, where the envelope has the argument v."""

    v: Array
    d: Array
    # A d
    dv: Array
    # The multiplier that the linear model predicts at y + d.
    u: Array
    # The derivative along d at y.
    slope: float


class Lagrangian:
    def __init__(self, problem: Problem, u: Array, penalty: float) -> None:
        self.problem, self.stack = problem, problem.stack
        self.steps = problem.steps / penalty
        self._push = self.steps * u * self.stack.nonsmooth

    def derivatives(self, v: Array) -> tuple[Array, list[Curvature]]:
        pairs = [b.envelope(v[b.rows], self.steps[b.steps]) for b in self.stack.blocks]
        return join([pair[0] for pair in pairs]), [pair[1] for pair in pairs]

    def step(self, y: Array) -> Step:
        stack, gamma = self.stack, self.problem.gamma
        v = stack.linear(y) - stack.offset + self._push
        u, curvatures = self.derivatives(v)
        downhill = (self.problem.x - y) / gamma - stack.adjoint(u)
        try:
            d = stack.system(curvatures, gamma)(downhill)
        except (np.linalg.LinAlgError, RuntimeError):
            d = np.full(len(y), np.nan)
        dv = stack.linear(d)
        return Step(v, d, dv, u + stack.bend(curvatures, dv), -float(downhill.dot(d)))

    def line_search(self, y: Array, step: Step) -> tuple[float, Array]:
        """Return a length near the minimum along the step, and the multiplier there.

        It looks for a zero of the derivative, which rounding blurs far less than it does values.
        """
        problem, d, dv = self.problem, step.d, step.dv
        start, rise = (y - problem.x).dot(d) / problem.gamma, d.dot(d) / problem.gamma
        low, high, length = 0.0, 1.0, 1.0
        for _ in range(LINE_STEPS):
            u, curvatures = self.derivatives(step.v + length * dv)
            slope = start + length * rise + u.dot(dv)
            if abs(slope) <= -0.01 * step.slope or (slope <= 0 and length == 1):
                break
            low, high = (length, high) if slope < 0 else (low, length)
            if high - low <= 1e-15 * high:
                break
            length -= slope / (rise + self.stack.bend(curvatures, dv).dot(dv))
            if not low < length < high:
                length = 0.5 * (low + high)
        return length, u


def newton(problem: Problem, guess: Guess, tolerance: float) -> tuple[Guess, float]:
    """Return the best answer found and its error."""
    answer, error = _undamped(problem, guess, tolerance)
    if error <= tolerance:
        return answer, error
    return _damped(problem, guess._replace(penalty=1.0), tolerance)


def _undamped(problem: Problem, guess: Guess, tolerance: float) -> tuple[Guess, float]:
    """Take full steps. One is enough where the same rows are at their kinks as last time."""
    (y, u, penalty), error = guess, math.inf
    for count in range(WARM_STEPS):
        step = Lagrangian(problem, u, penalty).step(y)
        y, u, before = y + step.d, step.u, error
        error = problem.error(y, u)
        if error <= tolerance:
            if count and penalty < WARM_PENALTY_LIMIT:
                penalty *= PENALTY_GROWTH
            break
        if not error < 0.5 * before:
            break
    return Guess(y, u, penalty), error


def _damped(problem: Problem, guess: Guess, tolerance: float) -> tuple[Guess, float]:
    (y, u, penalty), stack = guess, problem.stack
    best, least = guess, math.inf
    for _ in range(UPDATES):
        lagrangian = Lagrangian(problem, u, penalty)
        for _ in range(STEPS_AN_UPDATE):
            step = lagrangian.step(y)
            error = problem.error(y + step.d, step.u)
            if error < least:
                best, least = Guess(y + step.d, step.u, penalty), error
            if error <= tolerance or math.isnan(error):
                return best, least
            if math.sqrt(step.d.dot(step.d)) <= 1e-14 * problem.size(y):
                y, new = y + step.d, step.u
                break
            length, new = lagrangian.line_search(y, step)
            y = y + length * step.d
            # Rockafellar's rule: the gradient is small beside the move of the multiplier.
            gradient = (y - problem.x) / problem.gamma + stack.adjoint(new)
            move = (new - u) * stack.nonsmooth
            if problem.gamma * gradient.dot(gradient) <= 0.25 * move.dot(lagrangian.steps * move):
                break
        else:
            penalty /= PENALTY_GROWTH**1.5
        u, penalty = new, min(penalty * PENALTY_GROWTH, PENALTY_LIMIT)
    return best, least
