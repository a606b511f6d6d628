"""Reading the steps of a user's own method backwards, with the observer's copy of its code.

The observer runs the step for a stand-in with no constraint and the objective ⟨g, x⟩, and finds
the g that gives the victim's output. The stand-in's state then follows the victim's.
"""

import sys
from contextlib import redirect_stdout

import numpy as np

from ...agents.arrays import Array
from ...agents.errors import UserCodeError
from ...agents.local.part import Part
from ...agents.methods.base import RELAY
from ...agents.methods.catalog import make_worker
from ...agents.methods.paper.stepping import AVERAGE
from ...protocol.errors import LocalError
from ...protocol.storage import pack_tree, unpack_tree
from ..observers.view import Step, View

_MOST_STEPS = 60


class _StandIn(Part):
    slope: Array
    # Where the step last took the slope.
    point: Array

    def __init__(self, like: Part) -> None:
        super().__init__(like.size, step=like.step)
        self.slope = self.point = np.zeros(like.size)
        self.prox = self._prox

    def _prox(self, x: Array, gamma: float) -> Array:
        self.point = x - gamma * self.slope
        return self.point

    def subgradient(self, x: Array) -> Array:
        self.point = x
        return self.slope


def slopes_in_steps(view: View) -> tuple[Array, Array] | None:
    """Return points and the victim's slopes there, one a row."""
    if not (view.parts and view.steps) or len(view.steps[0].among) > 1:
        return None
    stand_in = _StandIn(next(iter(view.parts.values())))
    worker = make_worker(view.public.settings, stand_in)
    op = RELAY if view.public.relays else AVERAGE

    def output(step: Step, state: bytes, slope: Array) -> Array:
        worker.restore(unpack_tree(state))
        stand_in.slope = slope
        return worker.answer(op, step.round, step.before)

    points, slopes = [], []
    try:
        with redirect_stdout(sys.stderr):
            for step in view.steps[:_MOST_STEPS]:
                state = pack_tree(worker.state())
                flat, tilted = (output(step, state, np.full(stand_in.size, g)) for g in (0.0, 1.0))
                slopes.append((step.after - flat) / (tilted - flat))
                output(step, state, np.nan_to_num(slopes[-1], posinf=0.0, neginf=0.0))
                points.append(stand_in.point)
    except (LocalError, UserCodeError):
        return None
    return np.array(points), np.array(slopes)
