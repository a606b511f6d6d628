"""Reading a step of the paper's methods backwards, from its input and its output."""

from collections.abc import Sequence

import numpy as np

from ...agents.arrays import Array
from ..observers.step_rule import StepRule
from ..observers.view import Step

# Relative differences below this are rounding.
_ROUNDING = 1e-10


def sizes(rule: StepRule, steps: Sequence[Step]) -> tuple[Array, Array]:
    """Return the columns (1 − α) γ and α."""
    gamma, alpha = (np.array([[s(step.round)] for step in steps]) for s in (rule.gamma, rule.alpha))
    return (1 - alpha) * gamma, alpha


def moves(rule: StepRule, steps: Sequence[Step]) -> Array:
    """Return α anchor − (1 − α) γ M⁻¹g for each step in which the constraints were idle.

    The anchor is 0 except under halpern.
    """
    before, after = (np.array([step[side] for step in steps]) for side in (1, 2))
    if not rule.has_anchor:
        return np.asarray(after - before)
    counts = np.array([[len(step.among)] for step in steps])
    return np.asarray(after - (1 - sizes(rule, steps)[1]) ** counts * before)


def unsteadiness(samples: Array) -> Array:
    """Return how much each row differs from the next two, relative to its size."""
    change = np.abs(np.diff(samples, axis=0) / samples[:-1])
    if len(change) > 1:
        change = np.maximum(change[:-1], change[1:])
    return np.where(np.isnan(change), np.inf, np.maximum(change, _ROUNDING))


def steadiest(samples: Array) -> Array:
    """Return the value that repeats best in each column.

    A constraint's push changes from round to round, so a value that repeats is free of it.
    """
    if len(samples) < 2:
        return samples[0] if len(samples) else np.full(samples.shape[1], np.nan)
    return np.asarray(samples[unsteadiness(samples).argmin(axis=0), np.arange(samples.shape[1])])


def anchor(rule: StepRule, steps: Sequence[Step]) -> Array:
    """Solve each two steps for the anchor and a common g, as α and γ shrink at different rates."""
    reach, alpha = sizes(rule, steps)
    scaled = moves(rule, steps) / reach
    return steadiest(np.diff(scaled, axis=0) / np.diff(alpha / reach, axis=0))


def slopes(rule: StepRule, steps: Sequence[Step]) -> Array:
    """Return g for each step, as if its constraints were idle."""
    return rule.to_slopes(directions(rule, steps))


def directions(rule: StepRule, steps: Sequence[Step], *, fit_anchor: bool = True) -> Array:
    """Return M⁻¹g for each step, which is g in the plain metric."""
    reach, alpha = sizes(rule, steps)
    moved = moves(rule, steps)
    if rule.has_anchor and fit_anchor:
        moved = moved - alpha * np.nan_to_num(anchor(rule, steps), posinf=0.0, neginf=0.0)
    return -moved / reach


def expand(rule: StepRule, steps: Sequence[Step]) -> tuple[Array, Array]:
    """Split the outputs for one input into c − (1 − α) γ p + α q, and return (c, p).

    c is what the constraints make of the input, and p is g as it looks through them.
    """
    reach, alpha = sizes(rule, steps)
    outputs = np.array([step.after for step in steps])
    if not np.ptp(reach):
        return outputs[0], rule.to_slopes((steps[0].before - outputs[0]) / reach[0])
    columns = np.hstack([-reach, alpha] if np.ptp(alpha) else [-reach])
    changes = columns[1:] - columns[0]
    units = np.abs(changes).max(axis=0)
    parts = np.linalg.lstsq(changes / units, outputs[1:] - outputs[0])[0] / units[:, None]
    return outputs[0] - columns[0] @ parts, rule.to_slopes(parts[0])


def sides(point: Array, seen: Array, weights: Array) -> Array:
    """Return s, the signs of an l1 term's residuals, from seen ≈ κ · weights · s + λ · point.

    A ball shrinks the slope by κ and removes its radial part.
    """
    signs = np.sign(seen)
    for _ in range(5):
        radial = np.linalg.lstsq(np.column_stack([weights * signs, point]), seen)[0][1]
        signs = np.sign(seen - radial * point)
    return signs if point.size > 8 else np.sign(seen)
