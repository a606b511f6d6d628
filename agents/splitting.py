"""Douglas–Rachford splitting with Anderson acceleration, for sums with a user's own prox."""

import math

import numpy as np

from .envelopes import Curvature
from .kinds import Array
from .stack import Guess, Problem, join

MEMORY = 10
# The most values that Anderson's history may hold.
MEMORY_VALUES = 1 << 23
STEPS_A_PENALTY = 50
PENALTIES = 400


def splitting(problem: Problem, guess: Guess, tolerance: float) -> tuple[Guess, float]:
    """Return the best answer found and its error."""
    best, least = guess, math.inf
    for _ in range(PENALTIES):
        answer, error = _at_one_penalty(problem, guess, tolerance)
        if error < least:
            best, least = answer, error
        if error <= tolerance or math.isnan(error):
            break
        # Weigh the two halves of the state by how far each has just moved.
        moved_r = np.linalg.norm(problem.stack.linear(answer.y - guess.y) / np.sqrt(problem.steps))
        moved_u = np.linalg.norm((answer.u - guess.u) * np.sqrt(problem.steps))
        change = math.sqrt(moved_u / (moved_r * guess.penalty)) if moved_r else 10.0
        penalty = guess.penalty * min(max(change, 0.1), 10.0)
        guess = answer._replace(penalty=min(max(penalty, 1e-8), 1e14))
    return best, least


def _at_one_penalty(problem: Problem, guess: Guess, tolerance: float) -> tuple[Guess, float]:
    stack, steps = problem.stack, problem.steps / guess.penalty
    roots = np.sqrt(steps)
    curvatures: list[Curvature] = [1 / steps[block.rows] for block in stack.blocks]
    solve = stack.system(curvatures, problem.gamma)

    def advance(v: Array, y: Array) -> tuple[Array, Array, Array]:
        """Return the next y and u, and the move of v in the norm in which the map is firm."""
        p = join([block.prox(v[block.rows], steps[block.steps]) for block in stack.blocks])
        u = (v - p) / steps
        gap = stack.linear(y) - stack.offset - p
        d = solve((problem.x - y) / problem.gamma - stack.adjoint(u + gap / steps))
        gap = gap + stack.linear(d)
        return y + d, u + gap / steps, gap / roots

    memory = max(min(MEMORY, MEMORY_VALUES // (2 * stack.rows)), 1)
    v = stack.linear(guess.y) - stack.offset + steps * guess.u
    y, u, move = advance(v, guess.y)
    images: list[Array] = []
    moves: list[Array] = []
    for _ in range(STEPS_A_PENALTY):
        if (error := problem.error(y, u)) <= tolerance or math.isnan(error):
            return Guess(y, u, guess.penalty), error
        plain = v + roots * move
        images, moves = [*images[-memory:], plain], [*moves[-memory:], move]
        v = plain
        if len(moves) > 1:
            mix = np.linalg.lstsq(np.diff(moves, axis=0).T, move, rcond=1e-10)[0]
            v = plain - mix @ np.diff(images, axis=0)
        new_y, new_u, new_move = advance(v, y)
        if len(moves) > 1 and not new_move.dot(new_move) < 0.999 * move.dot(move):
            v, images, moves = plain, [], []
            new_y, new_u, new_move = advance(v, y)
        y, u, move = new_y, new_u, new_move
    return Guess(y, u, guess.penalty), problem.error(y, u)
