"""Subgradients of the victim's objective, as each kind of view gives them."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...agents.arrays import Array
from ...agents.local.part import Part
from ...agents.methods.catalog import make_worker
from ...agents.terms.sets import Ball
from ...agents.terms.term import Affine, Term
from ..observers import newton, splitting
from ..observers.knowledge import Shape
from ..observers.view import Step, View
from . import own_method, probing, sphere, steps
from .reconstruction import once_a_view


class Samples(NamedTuple):
    """Estimates of a subgradient of the victim's objective, one a row; NaN where there is none."""

    points: Array
    slopes: Array


def steps_of(view: View, freed: bool) -> list[Step]:
    if not freed:
        return view.steps
    return sphere.without_ball(view.step_rule, view.steps) if len(view.steps) > 5 else []


def _slopes_of_steps(view: View, *, freed: bool = False, fit_anchor: bool = True) -> Samples | None:
    if not (seen := steps_of(view, freed)):
        return None
    public, rule = view.public, view.step_rule
    directions, sharers = (
        steps.directions(rule, seen, fit_anchor=fit_anchor),
        public.sharers(seen[0].among),
    )
    points = np.array([step.before for step in seen])
    if public.settings.method in ("halpern", "km"):
        # The slope of a prox step is taken at its end.
        own = np.nan_to_num(directions / sharers) if len(seen[0].among) > 1 else directions
        points -= own * [[rule.gamma(step.round)] for step in seen]
    return Samples(points, rule.to_slopes(directions) / sharers)


@once_a_view
def from_own_method(view: View) -> Samples | None:
    return Samples(*found) if (found := own_method.slopes_in_steps(view)) else None


@once_a_view
def from_steps(view: View) -> Samples | None:
    return _slopes_of_steps(view)


@once_a_view
def from_steps_without_anchor(view: View) -> Samples | None:
    """Fitting the anchor needs a steady slope. Where the anchor is 0, or α tiny, none is needed."""
    return _slopes_of_steps(view, fit_anchor=False)


@once_a_view
def from_sphere(view: View) -> Samples | None:
    return _slopes_of_steps(view, freed=True)


@once_a_view
def from_balance(view: View) -> Samples | None:
    """At the solution of consensus each share is a slope, and the shares add up to zero."""
    public, size = view.public, view.public.settings.size
    if not (last := splitting.last_pull(view)):
        return None
    index, factors = last
    step = view.sums[index]
    share = view.rest_of(index, np.zeros(size)) if step.share is None else step.share[:size]
    x = step.values[:size]
    if balls := sum(any(map(is_ball, public.agents[place].sets)) for place in step.among):
        share = share - balls * _share_of_ball(view, index, float(np.linalg.norm(x)))
    return Samples(x[None], (factors * share / public.sharers(step.among))[None])


@once_a_view
def from_newton(view: View) -> Samples | None:
    if not (asked := list(newton.derivatives(view))):
        return None
    slopes = [each.gradient / view.public.sharers(each.among) for each in asked]
    return Samples(np.array([each.x for each in asked]), np.array(slopes))


def is_ball(shape: Shape) -> bool:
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


def from_totals(view: View) -> Samples | None:
    found, size = probing.replay(view), view.public.settings.size
    rows = max(map(len, found.slopes.values()), default=0)
    table = np.full((2, rows, size), np.nan)
    for j, samples in found.slopes.items():
        table[:, : len(samples), j] = np.reshape(samples, (-1, 2)).T
    return Samples(*table) if rows else None


Source = Callable[[View], Samples | None]
