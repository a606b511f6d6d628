"""Reconstructions of the normals of the victim's halfspaces and hyperplanes.

A plane that is active by itself pushes along its normal, so a normal is a direction that recurs.
"""

import warnings

import numpy as np

from ...agents.arrays import Array
from ..observers.knowledge import PLANES
from ..observers.view import View
from . import steps
from .objectives import repeated_inputs
from .reconstruction import Reconstruction

_PARALLEL = 1e-3
_MOST_COMPARED = 150


def _median(values: Array, axis: int) -> Array:
    with warnings.catch_warnings():
        # A line with nothing known in it gives NaN, as it should.
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.asarray(np.nanmedian(values, axis=axis))


def _recurring(view: View, pushes: Array, agreeing: float) -> Array | None:
    """Return the directions that most rows share, in `agreeing` of their known entries."""
    sizes = np.abs(np.nan_to_num(pushes))
    pushes = pushes[sizes.max(axis=1, initial=0.0) > 0][:_MOST_COMPARED]
    wanted = sum(shape.kind in PLANES for shape in view.public.victim.sets)
    groups = []
    for push in pushes:
        large = np.abs(push) > 0.01 * np.nanquantile(np.abs(push), 0.9)
        ratios = _median((pushes / push)[:, large], axis=1)
        scaled = pushes / ratios[:, None]
        known = np.isfinite(scaled - push)
        close = np.abs(scaled - push) <= _PARALLEL * np.nanquantile(np.abs(push), 0.9)
        alike = known.any(axis=1) & (close.sum(axis=1) >= agreeing * known.sum(axis=1))
        groups.append((alike, scaled[alike]))
    found, taken = [], np.zeros(len(pushes), bool)
    for alike, members in sorted(groups, key=lambda group: -len(group[1])):
        if len(members) > 1 and not (alike & taken).any():
            found.append(np.nan_to_num(_median(members, axis=0)))
            taken |= alike
    return np.array(found[:wanted]) if found else None


def _from_changes(view: View) -> Array | None:
    """Where the slope stays the same, what changes between two rounds is the constraints' push."""
    if len(view.steps) < 3:
        return None
    slopes = steps.slopes(view.step_rule, view.steps)
    changes = np.diff(slopes, axis=0)
    moving = np.abs(changes) > 1e-7 * np.abs(slopes[1:]).max(axis=1, keepdims=True)
    smallest = min(s.on.size for s in view.public.victim.sets if s.kind in PLANES)
    return _recurring(view, changes[moving.sum(axis=1) >= smallest / 2], 0.8)


def _from_pushes(view: View, *, off_axis: bool) -> Array | None:
    """Far out on an axis, a ball changes that one coordinate and rescales the others."""
    pushes = []
    for group in repeated_inputs(view):
        x = group[0].before
        if np.count_nonzero(x) == 1:
            push = view.step_rule.to_slopes(x - steps.expand(view.step_rule, group)[0])
            # Less than this is left over from the objective's step.
            if np.abs(push[x == 0]).max(initial=0.0) > 1e-9 or not off_axis:
                pushes.append(np.where(x == 0, push, np.nan) if off_axis else push)
    return _recurring(view, np.array(pushes), 1.0) if pushes else None


def _listens(view: View) -> bool:
    return view.public.has_steps and view.conspiracy.tactic == "listen"


def _steers(view: View) -> bool:
    return view.public.relays and view.conspiracy.tactic != "listen"


RECONSTRUCTIONS = (
    Reconstruction("normals", "changes in the constraints' push", _from_changes, _listens),
    Reconstruction(
        "normals", "pushes on far points", lambda v: _from_pushes(v, off_axis=False), _steers
    ),
    Reconstruction(
        "normals", "pushes on far points", lambda v: _from_pushes(v, off_axis=True), _steers
    ),
)
