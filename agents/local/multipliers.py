"""The method of multipliers, with semismooth Newton steps on each augmented Lagrangian.

A penalty σ gives row j the step t = γ ‖a_j‖² / σ. With the multiplier u fixed, the function
‖y − x‖² / (2γ) + (the envelope of g at A y − b + t u) is smooth; its minimizer gives the next u.
"""

import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from ..arrays import Array
from ..terms.atoms import Curvature
from .subproblem import Iterate, Subproblem, join

WARM_STEPS = 5
# Beyond this, rounding costs a warm start more steps than the penalty saves.
WARM_PENALTY_LIMIT = 1e9
PENALTY_LIMIT = 1e20
# Past this penalty, the kinks of a user's function stay wide enough for differences to see them.
OPAQUE_PENALTY = 1e3
OPAQUE_WIDTH = 1e-3
PENALTY_GROWTH = 10.0
UPDATES = 60
# More Newton steps than this at one penalty show that it is too large.
STEPS_AN_UPDATE = 60
LINE_STEPS = 50
# Steps without progress that end the search, with an acceptable answer and without one.
PATIENCE = 10
PATIENCE_WITHOUT_ANSWER = 300
# Without and with a user's function, whose steps cost far more.
MOST_STEPS = {False: 2000, True: 400}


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
    def __init__(self, problem: Subproblem, y: Array, u: Array, penalty: float) -> None:
        self.problem, self.composite = problem, problem.composite
        self.steps = problem.steps / penalty
        for block in self.composite.blocks:
            if block.opaque and (pull := np.abs(u[block.rows]).max()) > 0:
                widest = problem.steps[block.rows] / OPAQUE_PENALTY
                size = np.abs(block.affine.apply(y)).max()
                least = np.minimum(widest, OPAQUE_WIDTH * size / pull)
                self.steps[block.rows] = np.maximum(self.steps[block.rows], least)
        self._push = self.steps * u * self.composite.nonsmooth

    def derivatives(self, v: Array) -> tuple[Array, list[Curvature]]:
        pairs = [b.envelope(v[b.rows], self.steps[b.steps]) for b in self.composite.blocks]
        return join([pair[0] for pair in pairs]), [pair[1] for pair in pairs]

    def step(self, y: Array) -> Step:
        composite, gamma = self.composite, self.problem.gamma
        v = composite.linear(y) - composite.offset + self._push
        u, curvatures = self.derivatives(v)
        descent = (self.problem.x - y) / gamma - composite.adjoint(u)
        try:
            d = composite.system(curvatures, gamma)(descent)
        except (np.linalg.LinAlgError, RuntimeError):
            d = np.zeros(len(y))
        slope = -float(descent.dot(d))
        if not -math.inf < slope <= 0:
            # Rounding has spoilt the system. The gradient always leads downhill.
            d = gamma * descent
            slope = -float(descent.dot(d))
        dv = composite.linear(d)
        return Step(v, d, dv, u + composite.hessian_product(curvatures, dv), slope)

    def line_search(self, y: Array, step: Step) -> tuple[float, Array]:
        """Return a length near the minimum along the step, and the multiplier there.

        It looks for a zero of the derivative, which rounding spoils far less than it does values.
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
            length -= slope / (rise + self.composite.hessian_product(curvatures, dv).dot(dv))
            if not low < length < high:
                length = 0.5 * (low + high)
        return length, u


def newton(problem: Subproblem, start: Iterate, aim: float, limit: float) -> tuple[Iterate, float]:
    """Return the best answer found and its error. One within `limit` ends a stalled search."""
    if found := _undamped(problem, start, aim):
        return found
    best, least, progress_at = start, math.inf, 0
    steps = islice(_damped(problem, start.y, start.u), MOST_STEPS[problem.composite.opaque])
    for count, answer in enumerate(steps):
        error = problem.error(answer.y, answer.u)
        if _is_final(problem, answer.y, answer.y - best.y, error, aim):
            return answer, error
        if error < 0.5 * least:
            progress_at = count
        if error < least:
            best, least = answer, error
        if math.isnan(error) or count > progress_at + (
            PATIENCE if least <= limit else PATIENCE_WITHOUT_ANSWER
        ):
            break
    return best, least


def _is_final(problem: Subproblem, y: Array, move: Array, error: float, aim: float) -> bool:
    """Bad conditioning multiplies the residual, so above mere rounding y must also be still."""
    still = 1e4 * aim * problem.size(y)
    return error <= 0.01 * aim or (error <= aim and move.dot(move) <= still * still)


def _undamped(problem: Subproblem, start: Iterate, aim: float) -> tuple[Iterate, float] | None:
    """Take full steps. One is enough where the same rows are at their kinks as last time."""
    (y, u, penalty), error = start, math.inf
    for count in range(WARM_STEPS):
        step = Lagrangian(problem, y, u, penalty).step(y)
        y, u, before = y + step.d, step.u, error
        error = problem.error(y, u)
        if _is_final(problem, y, step.d, error, aim):
            if count and penalty < WARM_PENALTY_LIMIT:
                penalty *= PENALTY_GROWTH
            return Iterate(y, u, penalty), error
        if not error < 0.5 * before:
            break
    return None


def _damped(problem: Subproblem, y: Array, u: Array) -> Iterator[Iterate]:
    """Yield the end of every full step, while the iterates themselves follow the line search."""
    composite, penalty = problem.composite, 1.0
    for _ in range(UPDATES):
        lagrangian = Lagrangian(problem, y, u, penalty)
        for _ in range(STEPS_AN_UPDATE):
            step = lagrangian.step(y)
            yield Iterate(y + step.d, step.u, penalty)
            if math.sqrt(step.d.dot(step.d)) <= 1e-14 * problem.size(y):
                y, new = y + step.d, step.u
                break
            length, new = lagrangian.line_search(y, step)
            y = y + length * step.d
            # Rockafellar's rule: the gradient is small beside the move of the multiplier.
            gradient = (y - problem.x) / problem.gamma + composite.adjoint(new)
            move = (new - u) * composite.nonsmooth
            if problem.gamma * gradient.dot(gradient) <= 0.25 * move.dot(lagrangian.steps * move):
                break
        else:
            # The penalty was too large to make progress, so the next one is smaller.
            penalty /= PENALTY_GROWTH**1.5
        u, penalty = new, min(penalty * PENALTY_GROWTH, PENALTY_LIMIT)
