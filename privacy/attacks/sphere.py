"""Undoing a ball in the steps that it acted on.

A ball about 0 only rescales, so with one unknown factor μ a round, and to first order in γ,

    x_in − μ x_out = γ g − α anchor / (1 − α)  (halpern),   (1 − α) γ g  (the others).

Over a few rounds g stays the same under a piecewise linear f, while x, γ and α change.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..observers.step_rule import StepRule
from ..observers.view import Step
from .steps import sizes

_WINDOW = 24
_MOST_WINDOWS = 24
# The share of variables that is fitted; the others may have crossed a kink.
_KEPT = 0.85


class _Fit(NamedTuple):
    doubt: float
    steps: list[Step]


def without_ball(rule: StepRule, steps: Sequence[Step]) -> list[Step]:
    """Return the run of steps that the model fits best, as they would be with no ball."""
    last = max(len(steps) - _WINDOW, 0)
    starts = np.unique(np.linspace(min(1, last), last, _MOST_WINDOWS).astype(int))
    fits = [_fit(rule, steps[start : start + _WINDOW]) for start in starts]
    return min(fits, key=lambda fit: fit.doubt).steps


def _fit(rule: StepRule, steps: Sequence[Step]) -> _Fit:
    before, after = (np.array([step[side] for step in steps]) for side in (1, 2))
    reach, alpha = sizes(rule, steps)
    kept = 1 - alpha if rule.has_anchor else np.ones_like(alpha)
    courses = np.hstack([reach, alpha] if rule.has_anchor else [reach]) / kept
    courses = courses[:, courses.any(axis=0)]
    basis, spread, _ = np.linalg.svd(courses / np.linalg.norm(courses, axis=0), full_matrices=False)
    rest = np.eye(len(steps)) - basis @ basis.T
    used = np.ones(before.shape[1], bool)
    for _ in range(3):
        outputs, moves = after[:, used], (before - after)[:, used]
        # The normal equations for μ − 1, once g and the anchor are eliminated.
        right = ((rest @ moves) * outputs).sum(axis=1)
        excess = np.linalg.lstsq(rest * (outputs @ outputs.T), right)[0][:, None]
        misfit = np.linalg.norm(rest @ (before - after - excess * after), axis=0)
        used = misfit <= np.quantile(misfit, _KEPT)
    freed = kept * (1 + excess) * after
    doubt = float(np.median(misfit) / max(spread[-1], 1e-12))
    return _Fit(doubt, [step._replace(after=x) for step, x in zip(steps, freed, strict=True)])
