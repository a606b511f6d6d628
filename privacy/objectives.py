"""Reconstructions of the victim's objective and anchor."""

from collections.abc import Callable
from functools import partial
from itertools import groupby
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..agents.kinds import Array
from ..agents.methods.catalog import make_worker
from ..agents.methods.conditions import step_sizes
from ..agents.part import Part
from ..agents.sets import Ball
from ..agents.term import Affine, Term
from . import probing, requests, steps
from .facts import Public, Shape
from .reconstruction import Pool, Reconstruction
from .view import View

# The combinations of terms on one variable whose numbers follow from slopes.
_MODELS = (("l1",), ("linear",), ("neg_log",), ("sum_squares",), ("linear", "sum_squares"))
_EXACT = 1e-6


class Samples(NamedTuple):
    """Estimates of a subgradient of the victim's objective, one a row; NaN where there is none."""

    points: Array
    slopes: Array


def _from_steps(view: View) -> Samples | None:
    if not view.steps:
        return None
    public, settings = view.public, view.public.settings
    slopes = steps.slopes(settings, view.steps) / public.sharers(view.steps[0].among)
    points = np.array([step.before for step in view.steps])
    if settings.method in ("halpern", "km"):
        # The slope of a prox step is taken at its end.
        gamma = step_sizes(settings)[0]
        points -= np.nan_to_num(slopes) * [[gamma.at(step.round)] for step in view.steps]
    return Samples(points, slopes)


def _from_balance(view: View) -> Samples | None:
    """At the solution of consensus each share is a slope, and the shares add up to zero."""
    public, size = view.public, view.public.settings.size
    if not (last := requests.last_pull(public.settings, view.sums)):
        return None
    index, factors = last
    step = view.sums[index]
    share = view.rest_of(index, np.zeros(size)) if step.share is None else step.share[:size]
    x = step.values[:size]
    if balls := sum(any(map(_is_ball, public.agents[place].sets)) for place in step.among):
        share = share - balls * _share_of_ball(view, index, float(np.linalg.norm(x)))
    return Samples(x[None], (factors * share / public.sharers(step.among))[None])


def _is_ball(shape: Shape) -> bool:
    return shape.kind == "ball" and not (shape.has_matrix or shape.has_offset)


def _share_of_ball(view: View, index: int, radius: float) -> Array:
    """Replay the requests to a stand-in that has only a ball, to learn what a ball adds."""
    size = view.public.settings.size
    # A ball that the observer has itself, and that the solution touches, has the exact radius.
    radii = [getattr(t.atom, "radius", np.inf) for p in view.parts.values() for t in p.set_terms()]
    radius = min((r for r in radii if r >= 0.999 * radius), default=radius)
    part = Part(size, constraints=[Term(Ball(size, radius=min(radius, 1e100)), Affine(size))])
    worker = make_worker(view.public.settings, part)
    for each in view.sums[: index + 1]:
        share = worker.answer(each.op, each.round, each.values)
    return share[:size]


def _from_totals(view: View) -> Samples | None:
    found, size = view.findings, view.public.settings.size
    rows = max(map(len, found.slopes.values()), default=0)
    table = np.full((2, rows, size), np.nan)
    for j, samples in found.slopes.items():
        table[:, : len(samples), j] = np.reshape(samples, (-1, 2)).T
    return Samples(*table) if rows else None


Source = Callable[[View], Samples | None]
_SAMPLES: WeakKeyDictionary[View, dict[Source, Samples | None]] = WeakKeyDictionary()


def _samples(source: Source, view: View) -> Samples | None:
    known = _SAMPLES.setdefault(view, {})
    if source not in known:
        known[source] = source(view)
    return known[source]


def _subgradient(source: Source, view: View) -> Array | None:
    if not (samples := _samples(source, view)):
        return None
    slopes = samples.slopes[:, view.public.touches[view.public.place]]
    best = np.median(steps.unsteadiness(slopes), axis=1).argmin() if len(slopes) > 1 else 0
    return np.array([samples.points[best], samples.slopes[best]])


def _gradient_of_totals(view: View) -> Array | None:
    if view.findings.gradient is None:
        return None
    point, slope = view.findings.gradient
    return np.array([point, slope / view.public.sharers(probing.mixed(view.public, view.plot))])


def _models(public: Public) -> list[tuple[str, ...]]:
    """For each variable, the kinds of its terms if they are one of _MODELS."""
    models = []
    for shapes in public.terms_by_variable():
        kinds = tuple(sorted(shape.kind for shape in shapes))
        models.append(kinds if kinds in _MODELS and not any(s.has_matrix for s in shapes) else ())
    return models


def _having(public: Public, kind: str) -> Array:
    """Return 1 for each variable with such a term in a known model, and NaN for the others."""
    return np.array([1.0 if kind in model else np.nan for model in _models(public)])


def _in_order(public: Public, secret: str, by_kind: dict[str, Array]) -> Array:
    """Lay numbers that are held by variable out as the secret is: term by term."""
    pieces = []
    for shape in public.victim.objective:
        plain = shape.has_offset and not shape.has_matrix
        count = shape.weights if secret == "weights" else shape.rows * plain
        if count and shape.kind in by_kind and not shape.has_matrix:
            pieces.append((by_kind[shape.kind] * _having(public, shape.kind))[..., shape.on])
        elif count:
            rows = next(iter(by_kind.values())).shape[:-1]
            pieces.append(np.full((*rows, count), np.nan))
    return np.concatenate(pieces, axis=-1)


def _line(samples: Samples) -> tuple[Array, Array]:
    """Return (w, c) for slope = w · point + c."""
    points, slopes = samples
    if len(points) < 2:
        return np.full((2, points.shape[1]), np.nan)  # type: ignore[return-value]
    rises = np.diff(slopes, axis=0) / np.diff(points, axis=0)
    best = steps.unsteadiness(rises).argmin(axis=0) if len(rises) > 1 else 0
    columns = np.arange(points.shape[1])
    curvature = rises[best, columns]
    return curvature, slopes[best, columns] - curvature * points[best, columns]


def _weights(source: Source, view: View) -> Array | None:
    if not (samples := _samples(source, view)):
        return None
    curvature, level = _line(samples)
    curved = _having(view.public, "sum_squares") == 1
    by_kind = {
        "l1": steps.steadiest(np.abs(samples.slopes)),
        "neg_log": steps.steadiest(-samples.slopes * samples.points),
        "sum_squares": curvature,
        "linear": np.where(curved, level, steps.steadiest(samples.slopes)),
    }
    return _in_order(view.public, "weights", by_kind)


def _offsets(source: Source, view: View) -> Array | None:
    if not (samples := _samples(source, view)):
        return None
    curvature, level = _line(samples)
    kinks = _kinks_bisected(view) if view.plot.kind == "steer" else _kinks_crossed(samples)
    return _in_order(view.public, "offsets", {"l1": kinks, "sum_squares": -level / curvature})


def _between(points: Array, signs: Array) -> Array:
    low = np.where(signs < 0, points, -np.inf).max(axis=0, initial=-np.inf)
    high = np.where(signs > 0, points, np.inf).min(axis=0, initial=np.inf)
    return np.where(np.isfinite(high - low), (low + high) / 2, np.nan)


def _kinks_crossed(samples: Samples) -> Array:
    """A prox step that falls short of its full length has stopped on the offset itself."""
    points, slopes = samples
    shares = np.abs(slopes) / steps.steadiest(np.abs(slopes))
    full = np.abs(shares - 1) < _EXACT
    idle = full.sum(axis=1, keepdims=True) > np.isfinite(shares).sum(axis=1, keepdims=True) / 2
    stopped = idle & (shares < 1 - _EXACT)
    exact = np.take_along_axis(points, stopped.argmax(axis=0)[None], axis=0)[0]
    return np.where(stopped.any(axis=0), exact, _between(points, np.where(full, slopes, 0.0)))


def repeated_inputs(view: View) -> list[list[steps.Step]]:
    """Return the steps in which one input was sent several times running."""
    groups = (list(group) for _, group in groupby(view.steps, lambda step: step.before.tobytes()))
    return [group for group in groups if len(group) > 2]


def _kinks_bisected(view: View) -> Array:
    settings, size = view.public.settings, view.public.settings.size
    weights = np.nan_to_num(steps.steadiest(np.abs(steps.slopes(settings, view.steps))))
    groups = [g for g in repeated_inputs(view) if size == 1 or np.count_nonzero(g[0].before) != 1]
    points = [group[0].before for group in groups]
    signs = [steps.sides(g[0].before, steps.expand(settings, g)[1], weights) for g in groups]
    return _between(np.reshape(points, (-1, size)), np.reshape(signs, (-1, size)))


def _kinks_of_totals(secret: str, pooled: bool, view: View) -> Array | Pool | None:
    """A kink of an l1 term lies at its offset, and the slope jumps there by twice its weight."""
    public = view.public
    sharers = public.sharers(probing.mixed(public, view.plot))
    kinks = {j: k for j, k in view.findings.kinks.items() if k and (sharers[j] > 1) == pooled}
    if not kinks:
        return None
    table = np.full((max(map(len, kinks.values())), public.settings.size), np.nan)
    for j, found in kinks.items():
        table[: len(found), j] = [
            place if secret == "offsets" else jump / 2 for place, jump in found
        ]
    candidates = _in_order(public, secret, {"l1": table})
    return Pool(candidates) if pooled else candidates[0]


def _rows(view: View) -> Array | None:
    return np.array(view.findings.rows) if view.findings.rows else None


def _gram(view: View) -> Array | None:
    return requests.first_gram(view.public.settings, view.sums)


def _anchor(view: View) -> Array | None:
    if len(view.steps) < 2:
        return None
    return steps.anchor(view.public.settings, view.steps) / len(view.steps[0].among)


def _has_steps(view: View) -> bool:
    return view.public.settings.method != "consensus"


def _is_balanced(view: View) -> bool:
    return not _has_steps(view) and view.plot.kind == "listen"


def _is_active(view: View) -> bool:
    return view.plot.kind != "listen"


def _when(test: Callable[[View], bool], *kinds: str) -> Callable[[View], bool]:
    return lambda view: test(view) and any(set(kinds) & set(m) for m in _models(view.public))


def _has_kinked_rows(view: View) -> bool:
    shapes = view.public.victim.objective
    return _is_active(view) and any(s.has_matrix and s.kind in probing.KINKED for s in shapes)


_STEPS, _BALANCE = "the step's input against its output", "the balance of slopes at the solution"
_PROBES, _KINKS = "differences of the total objective", "kinks of the total objective"
_SMOOTH = ("linear", "neg_log", "sum_squares")

RECONSTRUCTIONS = (
    Reconstruction("subgradient", _STEPS, partial(_subgradient, _from_steps), _has_steps),
    Reconstruction("subgradient", _BALANCE, partial(_subgradient, _from_balance), _is_balanced),
    Reconstruction("subgradient", _PROBES, _gradient_of_totals, _is_active),
    Reconstruction(
        "weights", _STEPS, partial(_weights, _from_steps), _when(_has_steps, "l1", *_SMOOTH)
    ),
    Reconstruction(
        "weights", _BALANCE, partial(_weights, _from_balance), _when(_is_balanced, "l1", "neg_log")
    ),
    Reconstruction(
        "weights", _PROBES, partial(_weights, _from_totals), _when(_is_active, *_SMOOTH)
    ),
    Reconstruction(
        "offsets", _STEPS, partial(_offsets, _from_steps), _when(_has_steps, "l1", "sum_squares")
    ),
    Reconstruction(
        "offsets", _PROBES, partial(_offsets, _from_totals), _when(_is_active, "sum_squares")
    ),
    *(
        Reconstruction(
            secret, _KINKS, partial(_kinks_of_totals, secret, pooled), _when(_is_active, "l1")
        )
        for secret in ("weights", "offsets")
        for pooled in (False, True)
    ),
    Reconstruction("rows", _KINKS, _rows, _has_kinked_rows),
    Reconstruction("gram", "the summed AᵀA", _gram, lambda view: not _has_steps(view)),
    Reconstruction(
        "anchor", _STEPS, _anchor, lambda view: view.public.settings.method == "halpern"
    ),
)
