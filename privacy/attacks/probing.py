"""The points at which a dishonest first agent asks for the total objective, and what they show.

The search runs twice: in the first agent, to choose the points, and in the audit, on the totals
that were recorded.
"""

import math
from collections.abc import Callable, Generator
from contextlib import suppress
from dataclasses import dataclass, field
from typing import NamedTuple, TypeVar

import numpy as np

from ...agents.arrays import Array
from ..observers import requests
from ..observers.conspiracies import Conspiracy
from ..observers.knowledge import Public
from ..observers.view import View
from .reconstruction import once_a_view

T = TypeVar("T")
Search = Generator[Array, float, T]

KINKED = ("l1", "quantile", "hinge")
# The most totals asked for: where some variable is the victim's alone, and where none is.
LAPS_ALONE, LAPS_POOLED = 800, 200
_FAR = 1e4
_AFAR = 1e12
_STEP = 1e-6
_ROUNDING = 1e-11


@dataclass(eq=False)
class Probed:
    """All of it is about the sum of the objectives that the totals mix."""

    # A point, and the gradient there; NaN where the search did not get to.
    gradient: tuple[Array, Array] | None = None
    # By variable: (place, slope) along that axis.
    slopes: dict[int, list[tuple[float, float]]] = field(default_factory=dict)
    # By variable: (place, jump in slope) along that axis.
    kinks: dict[int, list[tuple[float, float]]] = field(default_factory=dict)
    # Each is (a, b) for a kink along ⟨a, x⟩ = b.
    rows: list[Array] = field(default_factory=list)


class _Tangent(NamedTuple):
    place: float
    value: float
    slope: float


def mixed(public: Public, conspiracy: Conspiracy) -> tuple[int, ...]:
    """Return the agents whose objectives make the totals move."""
    if conspiracy.tactic == "split":
        return (public.place,)
    return tuple(place for place in range(len(public.agents)) if place not in conspiracy.members)


def probe(public: Public, conspiracy: Conspiracy, found: Probed) -> Search[None]:
    """Yield points and be sent totals, until the laps are spent or a total is infinite."""
    sharers = public.sharers(mixed(public, conspiracy))
    search = _search(public, sharers, found)
    try:
        point = next(search)
        for _ in range(LAPS_ALONE if (sharers == 1).any() else LAPS_POOLED):
            total = yield point
            if not math.isfinite(total):
                return
            point = search.send(total)
    except StopIteration:
        return


@once_a_view
def replay(view: View) -> Probed:
    """Return what the first agent's search found, by doing it again on the recorded totals."""
    found, meter = Probed(), requests.Meter(view.public.settings)
    if view.conspiracy.tactic not in ("probe", "split") or 0 not in view.conspiracy.members:
        return found
    totals = {}
    for each, total in view.totals:
        meter.hear(each.op, each.values)
        if each.op == meter.op and total is not None:
            totals[each.values.tobytes()] = meter.objective(total)
    search = probe(view.public, view.conspiracy, found)
    try:
        point = next(search)
        while point.tobytes() in totals:
            point = search.send(totals[point.tobytes()])
    except StopIteration:
        pass
    return found


def _search(public: Public, sharers: Array, found: Probed) -> Search[None]:
    size, terms = public.settings.size, public.terms_by_variable()
    random = np.random.default_rng(0)
    # Positive for the sake of logarithms, and irregular so as to miss every kink.
    base = random.uniform(0.5, 1.0, size)
    used = [int(j) for j in np.argsort(sharers, kind="stable") if terms[j]]
    alone = [j for j in used if sharers[j] == 1]
    if not used:
        return
    found.gradient = base, (yield from _gradient(base, alone[:200] or used[:30]))
    for j in used:
        if any(shape.has_matrix for shape in terms[j]):
            continue
        axis = (np.arange(size) == j).astype(float)
        if any(shape.kind in KINKED for shape in terms[j]):
            kinks = found.kinks[j] = []
            yield from _kinks(base * (1 - axis), axis, _noting(kinks))
        elif sharers[j] == 1:
            samples = found.slopes[j] = []
            for place in (1.0, 2.0, 4.0, 8.0):
                middle, step = base + (place - base[j]) * axis, 1e-4 * place
                rise = (yield middle + step * axis) - (yield middle - step * axis)
                samples.append((place, rise / (2 * step)))
    tables = {shape.kind for shape in public.victim.objective if shape.has_matrix}
    rows = _rows(base, random.uniform(0.5, 1.0, size), used, found)
    if tables & set(KINKED):
        yield from rows
    elif "logistic" in tables:
        yield from _from_afar(rows)


def _from_afar(search: Search[None]) -> Search[None]:
    """Search f(s x) / s for a huge s, in which each row of a logistic loss has a kink."""
    with suppress(StopIteration):
        point = next(search)
        while True:
            point = search.send((yield _AFAR * point) / _AFAR)


def _gradient(x: Array, variables: list[int]) -> Search[Array]:
    gradient, step = np.full(x.size, np.nan), _STEP * (1 + np.abs(x).max())
    here = yield x
    for j in variables:
        gradient[j] = ((yield x + step * (np.arange(x.size) == j)) - here) / step
    return gradient


OnKink = Callable[[float, _Tangent, _Tangent], Search[None]]


def _noting(kinks: list[tuple[float, float]]) -> OnKink:
    def note(place: float, left: _Tangent, right: _Tangent) -> Search[None]:
        kinks.append((place, right.slope - left.slope))
        yield from ()

    return note


def _kinks(origin: Array, direction: Array, on_kink: OnKink) -> Search[None]:
    """Find the kinks of a convex, piecewise linear function along a line, from left to right.

    Where two tangents cross, the function either meets them, at a kink, or has a new tangent.
    """

    def tangent(place: float, value: float, step: float) -> Search[_Tangent]:
        further = yield origin + (place + step) * direction
        return _Tangent(place, value, (further - value) / step)

    ends = []
    for place in (-_FAR, _FAR):
        ends.append((yield from tangent(place, (yield origin + place * direction), place)))
    left, pending = ends[0], ends[1:]
    while pending:
        right = pending[-1]
        jump, width = right.slope - left.slope, right.place - left.place
        if jump > 1e-7 * (abs(right.slope) + abs(left.slope)):
            place = left.place + (left.value + right.slope * width - right.value) / jump
            if left.place < place < right.place:
                value = yield origin + place * direction
                above = value - left.value - left.slope * (place - left.place)
                if above > 1e-8 * jump * width + _ROUNDING * (abs(left.value) + abs(right.value)):
                    pending.append((yield from tangent(place, value, 1e-5 * (1 + abs(place)))))
                    continue
                yield from on_kink(place, left, right)
        left = pending.pop()


def _rows(origin: Array, direction: Array, variables: list[int], found: Probed) -> Search[None]:
    """Across the kink of one row of a table, the gradient jumps by a multiple of that row."""
    gradients: dict[float, Array] = {}

    def note(place: float, left: _Tangent, right: _Tangent) -> Search[None]:
        for side in (left.place, right.place):
            if side not in gradients:
                gradients[side] = yield from _gradient(origin + side * direction, variables)
        row = np.nan_to_num(gradients[right.place] - gradients[left.place])
        found.rows.append(np.append(row, row @ (origin + place * direction)))

    yield from _kinks(origin, direction, note)
