"""Reconstructions of the victim's objective and anchor."""

from collections.abc import Callable
from functools import partial
from itertools import groupby

import numpy as np

from ...agents.arrays import Array
from ..observers import newton
from ..observers.knowledge import Public
from ..observers.view import Step, View
from . import matrices, probing, steps
from .reconstruction import Pool, Reconstruction
from .samples import (
    Samples,
    Source,
    from_balance,
    from_newton,
    from_own_method,
    from_sphere,
    from_steps,
    from_steps_without_anchor,
    from_totals,
    is_ball,
    steps_of,
)

# The combinations of terms on one variable whose numbers follow from slopes.
_MODELS = (("l1",), ("linear",), ("neg_log",), ("sum_squares",), ("linear", "sum_squares"))
_EXACT = 1e-6


def _subgradient(source: Source, view: View) -> Array | None:
    if not (samples := source(view)):
        return None
    slopes = samples.slopes[:, view.public.touches[view.public.place]]
    best = np.median(steps.unsteadiness(slopes), axis=1).argmin() if len(slopes) > 1 else 0
    return np.array([samples.points[best], samples.slopes[best]])


def _gradient_of_totals(view: View) -> Array | None:
    if (gradient := probing.replay(view).gradient) is None:
        return None
    point, slope = gradient
    return np.array(
        [point, slope / view.public.sharers(probing.mixed(view.public, view.conspiracy))]
    )


def _models(public: Public) -> list[tuple[str, ...]]:
    """For each variable, the kinds of its terms if they are one of _MODELS."""
    models: list[tuple[str, ...]] = []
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
    if not (samples := source(view)):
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
    if not (samples := source(view)):
        return None
    curvature, level = _line(samples)
    kinks = _kinks_bisected(view) if view.conspiracy.tactic == "steer" else _kinks_crossed(samples)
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


def repeated_inputs(view: View) -> list[list[Step]]:
    """Return the steps in which one input was sent several times running."""
    groups = (list(group) for _, group in groupby(view.steps, lambda step: step.before.tobytes()))
    return [group for group in groups if len(group) > 2]


def _kinks_bisected(view: View) -> Array:
    rule, size = view.step_rule, view.public.settings.size
    weights = np.nan_to_num(steps.steadiest(np.abs(steps.slopes(rule, view.steps))))
    groups = [g for g in repeated_inputs(view) if size == 1 or np.count_nonzero(g[0].before) != 1]
    points = [group[0].before for group in groups]
    signs = [steps.sides(g[0].before, steps.expand(rule, g)[1], weights) for g in groups]
    return _between(np.reshape(points, (-1, size)), np.reshape(signs, (-1, size)))


def _kinks_of_totals(secret: str, pooled: bool, view: View) -> Array | Pool | None:
    """A kink of an l1 term lies at its offset, and the slope jumps there by twice its weight."""
    public = view.public
    sharers = public.sharers(probing.mixed(public, view.conspiracy))
    kinks = {
        j: k for j, k in probing.replay(view).kinks.items() if k and (sharers[j] > 1) == pooled
    }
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
    return np.array(probing.replay(view).rows) if probing.replay(view).rows else None


def _alone(public: Public) -> Array:
    """Return 1 for each variable that no objective but the victim's touches, else NaN."""
    return np.where(public.sharers(range(len(public.agents))) == 1, 1.0, np.nan)


def _weights_in_gram(view: View) -> Array | None:
    """Consensus weighs a squared term's row by its own weight."""
    if (gram := matrices.gram(view)) is None:
        return None
    return _in_order(view.public, "weights", {"sum_squares": gram.diagonal() * _alone(view.public)})


def _offsets_in_answer(view: View) -> Array | None:
    """A variable that only one term pulls on ends at that term's offset."""
    if view.x is None:
        return None
    x = view.x * _alone(view.public)
    return _in_order(
        view.public, "offsets", {shape.kind: x for shape in view.public.victim.objective}
    )


def _has_own_variable(view: View) -> bool:
    return view.conspiracy.tactic == "listen" and bool(np.isfinite(_alone(view.public)).any())


def _sums_own_variable(view: View) -> bool:
    return _has_own_variable(view) and matrices.is_summed(view)


def _anchor(freed: bool, view: View) -> Array | None:
    if len(seen := steps_of(view, freed)) < 2:
        return None
    return steps.anchor(view.step_rule, seen) / len(seen[0].among)


def _is_halpern(view: View) -> bool:
    return view.public.settings.method == "halpern"


def _hears_ball(view: View) -> bool:
    has_ball = any(map(is_ball, view.public.victim.sets))
    # In another metric a projection onto a ball does more than rescale.
    is_plain = _has_steps(view) and view.step_rule.metric is None
    return has_ball and is_plain and view.conspiracy.tactic == "listen"


def _has_steps(view: View) -> bool:
    return view.public.has_steps


def _is_own_method(view: View) -> bool:
    return view.public.settings.method == "python"


def _is_balanced(view: View) -> bool:
    return view.public.settings.method == "consensus" and view.conspiracy.tactic == "listen"


def _asks_totals(view: View) -> bool:
    return view.conspiracy.tactic in ("probe", "split") and view.public.settings.privacy is None


def _when(test: Callable[[View], bool], *kinds: str) -> Callable[[View], bool]:
    return lambda view: test(view) and any(set(kinds) & set(m) for m in _models(view.public))


def _has_kinked_rows(view: View) -> bool:
    shapes = view.public.victim.objective
    return _asks_totals(view) and any(
        s.has_matrix and s.kind in (*probing.KINKED, "logistic") for s in shapes
    )


_STEPS, _BALANCE = "the step's input against its output", "the balance of slopes at the solution"
_PROBES, _KINKS = "differences of the total objective", "kinks of the total objective"
_SPHERE = "a fit of many steps that undoes the ball"
_REPLAY = "the step, run for a stand-in"
_SMOOTH = ("linear", "neg_log", "sum_squares")


def _from_slopes(
    name: str, source: Source, applies: Callable[[View], bool]
) -> list[Reconstruction]:
    """Slopes at several points give all three secrets of an objective."""
    return [
        Reconstruction("subgradient", name, partial(_subgradient, source), applies),
        Reconstruction("weights", name, partial(_weights, source), _when(applies, "l1", *_SMOOTH)),
        Reconstruction(
            "offsets", name, partial(_offsets, source), _when(applies, "l1", "sum_squares")
        ),
    ]


RECONSTRUCTIONS = (
    *_from_slopes(_STEPS, from_steps, _has_steps),
    *_from_slopes(_STEPS, from_steps_without_anchor, _is_halpern),
    *_from_slopes(_REPLAY, from_own_method, _is_own_method),
    *_from_slopes("the gradients of Newton's method", from_newton, newton.ran),
    Reconstruction("subgradient", _BALANCE, partial(_subgradient, from_balance), _is_balanced),
    Reconstruction("subgradient", _PROBES, _gradient_of_totals, _asks_totals),
    Reconstruction(
        "weights", _BALANCE, partial(_weights, from_balance), _when(_is_balanced, "l1", "neg_log")
    ),
    Reconstruction(
        "weights", _PROBES, partial(_weights, from_totals), _when(_asks_totals, *_SMOOTH)
    ),
    Reconstruction(
        "offsets", _PROBES, partial(_offsets, from_totals), _when(_asks_totals, "sum_squares")
    ),
    *(
        Reconstruction(
            secret, _KINKS, partial(_kinks_of_totals, secret, pooled), _when(_asks_totals, "l1")
        )
        for secret in ("weights", "offsets")
        for pooled in (False, True)
    ),
    Reconstruction("subgradient", _SPHERE, partial(_subgradient, from_sphere), _hears_ball),
    Reconstruction("weights", _SPHERE, partial(_weights, from_sphere), _when(_hears_ball, "l1")),
    Reconstruction(
        "weights", matrices.GRAM, _weights_in_gram, _when(_sums_own_variable, "sum_squares")
    ),
    Reconstruction(
        "offsets", "the answer", _offsets_in_answer, _when(_has_own_variable, "l1", "sum_squares")
    ),
    Reconstruction("rows", _KINKS, _rows, _has_kinked_rows),
    Reconstruction("anchor", _STEPS, partial(_anchor, False), _is_halpern),
    Reconstruction(
        "anchor", _SPHERE, partial(_anchor, True), lambda v: _is_halpern(v) and _hears_ball(v)
    ),
)
