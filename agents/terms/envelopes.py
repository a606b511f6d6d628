"""First and second derivatives of Moreau envelopes, for the inner solver's Newton steps.

The envelope of g at step t has the gradient (v − prox_{t g}(v)) / t. For a small t that formula
cancels, so each atom has its own here. A smooth function stands for itself.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from ..arrays import Array
from . import functions, sets
from .sets.polyhedra import Plane
from .vectors import clip, dot, norm, onto_l1_ball, ratio, water_level

# The Hessian: its diagonal for a separable atom, else its product with the rows of an array.
Curvature = Array | Callable[[Array], Array]
Derivatives = tuple[Array, Curvature]
# Takes one point v and its step: an array for a separable atom, else one number.
Envelope = Callable[[Array, Any], Derivatives]

SMOOTH = (functions.SumSquares, functions.Huber, functions.Logistic, functions.Quadratic)


def envelope_of(atom: object) -> Envelope | None:
    """Return None for an atom of which only the prox is known."""
    if type(atom) in (functions.L1, functions.Quantile, functions.Hinge):
        return partial(_kink, *_kink_and_slopes(atom))
    envelope = _ENVELOPES.get(type(atom))
    return None if envelope is None else partial(envelope, atom)


def by_differences(prox: Callable[[Array, Any], Array], v: Array, t: Any) -> Derivatives:
    """Return the derivatives of any envelope, to about six digits, from its prox alone."""
    cut, size = v - prox(v, t), np.abs(v).max() or 1.0

    def curvature(d: Array) -> Array:
        lengths = np.abs(d).max(axis=-1, keepdims=True) / (1e-6 * size)
        moved = v + ratio(d, lengths)
        change = moved - prox(moved, t) - cut
        return np.asarray(change * (np.abs(change) > 1e-15 * size) * lengths / t)

    return cut / t, curvature


def _kink_and_slopes(g: Any) -> tuple[float | Array, Array, Array]:
    if isinstance(g, functions.Hinge):
        slope = -g.factors * g.labels
        return g.labels, np.minimum(slope, 0.0), np.maximum(slope, 0.0)
    if isinstance(g, functions.Quantile):
        return 0.0, -g.tau * g.factors, (1 - g.tau) * g.factors
    return 0.0, -g.factors, g.factors


def _kink(place: float | Array, left: Array, right: Array, v: Array, t: Array) -> Derivatives:
    free = (v - place) / t
    slope = np.minimum(np.maximum(free, left), right)
    return slope, (slope == free) / t


def _sum_squares(g: functions.SumSquares, v: Array, t: Array) -> Derivatives:
    return g.subgradient(v), g.factors


def _huber(g: functions.Huber, v: Array, t: Array) -> Derivatives:
    return g.subgradient(v), g.factors * (np.abs(v) <= g.delta)


def _logistic(g: functions.Logistic, v: Array, t: Array) -> Derivatives:
    tail = np.exp(-np.abs(v))
    return g.subgradient(v), g.factors * tail / (1 + tail) ** 2


def _quadratic(g: functions.Quadratic, v: Array, t: float) -> Derivatives:
    return g.subgradient(v), g.subgradient


def _neg_log(g: functions.NegLog, v: Array, t: Array) -> Derivatives:
    p = g.prox(v, t)
    return -ratio(g.factors, p), ratio(g.factors, p * p + t * g.factors)


def _l2(g: functions.L2, v: Array, t: float) -> Derivatives:
    length = float(norm(v))
    if length <= t * g.scale:
        return v / t, lambda d: d / t
    unit = v / length
    return g.scale * unit, lambda d: g.scale / length * (d - _along(unit, d))


def _group_l2(g: functions.GroupL2, v: Array, t: float) -> Derivatives:
    grouped = v[g.members]
    lengths = np.sqrt(g.group_sums(grouped * grouped))
    gain = g.scale / np.maximum(lengths, t * g.scale)
    unit = ratio(grouped, lengths) * (lengths > t * g.scale)
    slope = np.zeros(len(v))
    slope[g.members] = gain * grouped

    def curvature(d: Array) -> Array:
        product, d = np.zeros(d.shape), d[..., g.members]
        product[..., g.members] = gain * (d - unit * g.group_sums(unit * d))
        return product

    return slope, curvature


def _linf(g: functions.LInf, v: Array, t: float) -> Derivatives:
    if np.abs(v).sum() <= t * g.scale:
        return v / t, lambda d: d / t
    slope = onto_l1_ball(v, t * g.scale) / t
    signs = np.sign(slope)
    unit = signs / norm(signs)
    return slope, lambda d: (d * np.abs(signs) - _along(unit, d)) / t


def _total_variation(g: functions.TotalVariation, v: Array, t: float) -> Derivatives:
    p = g.prox(v, t)
    starts = np.flatnonzero(np.diff(p, prepend=np.inf))
    lengths = np.diff(starts, append=len(v))

    def flat(d: Array) -> Array:
        return np.asarray(np.add.reduceat(d, starts, axis=-1) / lengths).repeat(lengths, axis=-1)

    # The mean of the gradient over a flat piece follows exactly from the jumps at its ends.
    rough = (v - p) / t
    return rough - flat(rough) + flat(g.subgradient(p)), lambda d: (d - flat(d)) / t


def _box(c: sets.Box, v: Array, t: Array) -> Derivatives:
    return (v - c.project(v)) / t, ((v <= c.lower) | (v >= c.upper)) / t


def _plane(c: Plane, v: Array, t: float) -> Derivatives:
    excess = float(c.excess(v))
    if excess == c.floor:
        return _inside(v)
    return excess / t * c.unit, lambda d: _along(c.unit, d) / t


def _ball(c: sets.Ball, v: Array, t: float) -> Derivatives:
    length = float(norm(v))
    if length <= c.radius:
        return _inside(v)
    unit, outside = v / length, (length - c.radius) / length
    return outside / t * v, lambda d: (outside * d + (1 - outside) * _along(unit, d)) / t


def _l1_ball(c: sets.L1Ball, v: Array, t: float) -> Derivatives:
    level = water_level(np.abs(v), c.radius)
    if level[0] <= 0:
        return _inside(v)
    return clip(v, -level, level) / t, _off_face(np.sign(v) * (np.abs(v) >= level), t)


def _simplex(c: sets.Simplex, v: Array, t: float) -> Derivatives:
    level = water_level(v, c.total)
    return np.minimum(v, level) / t, _off_face(np.where(v >= level, 1.0, 0.0), t)


def _cone(c: sets.Cone, v: Array, t: float) -> Derivatives:
    height, width = v[0], float(norm(v[1:]))
    if width <= height:
        return _inside(v)
    if width <= -height:
        return v / t, lambda d: d / t
    normal = np.concatenate([[-1.0], v[1:] / width]) / np.sqrt(2)
    ray, bend = np.concatenate([[-normal[0]], normal[1:]]), 0.5 * (width - height) / width

    def curvature(d: Array) -> Array:
        return np.asarray((bend * (d - _along(ray, d)) + (1 - bend) * _along(normal, d)) / t)

    return (width - height) / np.sqrt(2) / t * normal, curvature


def _inside(v: Array) -> Derivatives:
    return np.zeros(len(v)), np.zeros_like


def _along(unit: Array, d: Array) -> Array:
    return dot(d, unit)[..., None] * unit


def _off_face(signs: Array, t: float) -> Curvature:
    """Return the curvature beside the face on which the entries with a sign add up to a total."""
    unit = ratio(signs, norm(signs))
    return lambda d: (d * (signs == 0) + _along(unit, d)) / t


_ENVELOPES: dict[type, Callable[[Any, Array, Any], Derivatives]] = {
    functions.SumSquares: _sum_squares,
    functions.Huber: _huber,
    functions.Logistic: _logistic,
    functions.Quadratic: _quadratic,
    functions.NegLog: _neg_log,
    functions.L2: _l2,
    functions.GroupL2: _group_l2,
    functions.LInf: _linf,
    functions.TotalVariation: _total_variation,
    sets.Box: _box,
    sets.Halfspace: _plane,
    sets.Hyperplane: _plane,
    sets.Ball: _ball,
    sets.L1Ball: _l1_ball,
    sets.Simplex: _simplex,
    sets.Cone: _cone,
}
