"""The iterates that a dishonest predecessor sends. Each goes out in several rounds running."""

from collections.abc import Generator

import numpy as np

from ...agents.arrays import Array
from ..observers.knowledge import PLANES, Public
from ..observers.step_rule import StepRule
from ..observers.view import Step
from . import steps

# (round, the victim's output), or None where the successor is no accomplice.
Reply = tuple[int, Array] | None

REPEATS = 3
_HALVINGS = 24
_MOST_AXES = 24
_FAR = 1e3
_LEVELS = (1.0, 10.0, 100.0, 1000.0, -1.0, -10.0, -100.0)


def rounds_needed(public: Public) -> int:
    """Count the script's iterates; one more round lets a victim in first place answer the last."""
    script, count = steer(public, StepRule(public.settings)), 1
    try:
        next(script)
        while True:
            count += 1
            script.send(None)
    except StopIteration:
        return count


def steer(public: Public, rule: StepRule) -> Generator[Array, Reply, None]:
    """`rule` must hear the requests as they pass."""
    size = public.settings.size
    # Near 0 most constraints are idle. The second point serves where a kink lies at 0.
    nudge = 4 * rule.gamma(0)
    near = yield from _send(public, np.zeros(size), REPEATS + 2)
    near += yield from _send(public, np.full(size, nudge), REPEATS + 2)
    plain = [shape for shape in public.victim.objective if not shape.has_matrix]
    if any(shape.kind != "l1" for shape in plain):
        for level in _LEVELS:
            yield from _send(public, np.full(size, level), REPEATS + 1)
    if any(shape.kind == "l1" and shape.has_offset for shape in plain):
        yield from _bisect(public, rule, near)
    planes = [shape.on for shape in public.victim.sets if shape.kind in PLANES]
    for axis in np.unique(np.concatenate(planes))[:_MOST_AXES] if planes else ():
        for level in (_FAR, -_FAR):
            yield from _send(public, level * (np.arange(size) == axis), REPEATS)


def _send(public: Public, x: Array, times: int) -> Generator[Array, Reply, list[Step]]:
    answered = []
    for _ in range(times):
        if reply := (yield x):
            answered.append(Step(reply[0], x, reply[1], (public.place,)))
    return answered


def _bisect(public: Public, rule: StepRule, near: list[Step]) -> Generator[Array, Reply, None]:
    """Search for the kinks of all variables at once: double until the slope turns, then halve."""
    size = public.settings.size
    low, high, x = np.full(size, -np.inf), np.full(size, np.inf), np.zeros(size)
    weights = steps.steadiest(np.abs(steps.slopes(rule, near))) if near else x
    for _ in range(_HALVINGS):
        answered = yield from _send(public, x, REPEATS)
        if len(answered) == REPEATS and np.isfinite(weights).all():
            above = steps.sides(x, steps.expand(rule, answered)[1], weights) > 0
            low, high = np.where(above, low, x), np.where(above, x, high)
            outward = np.where(above, -1, 1) * np.maximum(2 * np.abs(x), 1)
            x = np.where(np.isfinite(high - low), (low + high) / 2, outward)
