"""Ways to build a firmly nonexpansive map, and a check of one.

Each builder returns a picklable callable from a 1-D array to a 1-D array.
"""

# So that `help()` shows the annotations as written, and not NumPy's expansion of ArrayLike.
from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Array
from ..errors import InputError
from . import checks

__all__ = [
    "average",
    "compose",
    "firm",
    "firmness_defect",
    "gradient_step",
    "prox_map",
    "subgradient_projection",
]

Map = Callable[[Array], Array]


def average(maps: Iterable[Map], weights: ArrayLike | None = None) -> Map:
    """Return Σ w T / Σ w. Its fixed points are the common ones, if there are any.

    Args:
        maps: The firmly nonexpansive maps T.
        weights: Their w; equal by default.

    Examples:
        >>> mappings.average([lambda x: x.clip(0), lambda x: x], weights=[3, 1])([-4.0])
        array([-1.])
    """
    members = _callables(maps)
    return partial(_average, members, checks.shares(weights, len(members)))


def compose(*maps: Map) -> Map:
    """Return ½(Id + T₁ ∘ … ∘ T_k); the last map acts first.

    Its fixed points are the common ones, if there are any and each map is firmly nonexpansive.

    Args:
        *maps: T₁ to T_k.

    Examples:
        >>> mappings.compose(lambda x: x.clip(max=1), lambda x: x.clip(0))([-2.0, 3.0])
        array([-1.,  2.])
    """
    return partial(_firm_composition, _callables(maps))


def firm(mapping: Map) -> Map:
    """Return ½(Id + T), which is firmly nonexpansive and has the fixed points of T.

    Args:
        mapping: T, which must be nonexpansive: ‖Tx − Ty‖ ≤ ‖x − y‖.

    Examples:
        >>> mappings.firm(lambda x: x[::-1])([1.0, 3.0])
        array([2., 2.])
    """
    return compose(mapping)


def gradient_step(gradient: Map, lipschitz: float) -> Map:
    """Return Id − ∇h / L, whose fixed points minimize the convex function h.

    Args:
        gradient: ∇h.
        lipschitz: L, a Lipschitz constant of ∇h.

    Examples:
        >>> mappings.gradient_step(lambda x: x - 5, lipschitz=2)([1.0])
        array([3.])
    """
    return partial(_descend, _callables([gradient])[0], checks.positive("lipschitz", lipschitz))


def prox_map(function: Any, step: float = 1.0) -> Map:
    """Return x ↦ argmin g(y) + ‖y − x‖² / (2 step), whose fixed points minimize g.

    Args:
        function: The convex g, as an object with a method `prox(x, step)`.
        step: Above 0.

    Examples:
        >>> class HalfSquare:
        ...     def prox(self, x, step):
        ...         return x / (1 + step)
        >>> mappings.prox_map(HalfSquare(), step=3)([8.0])
        array([2.])
    """
    if not callable(getattr(function, "prox", None)):
        raise InputError("prox_map needs an object with a method prox(x, step)")
    return partial(_prox, function, checks.positive("step", step))


def subgradient_projection(function: Callable[[Array], float], subgradient: Map) -> Map:
    """Return x ↦ x − max(g(x), 0) s / ‖s‖² with s ∈ ∂g(x), which is fixed where g(x) ≤ 0.

    The map is not firmly nonexpansive, but it moves x closer to every fixed point, and that is all
    that consensus needs.

    Args:
        function: g, which must be convex and finite.
        subgradient: Returns s for an x.

    Examples:
        >>> mappings.subgradient_projection(lambda x: x @ x - 1, lambda x: 2 * x)([2.0])
        array([1.25])
    """
    if not (callable(function) and callable(subgradient)):
        raise InputError("subgradient_projection needs two callables: g, and a subgradient of g")
    return partial(_project_on_tangent, function, subgradient)


def uses_subgradients(mapping: object) -> bool:
    """Return whether a map was built here from a subgradient projection, and so is not firm."""
    if not isinstance(mapping, partial):
        return False
    if mapping.func in (_average, _firm_composition):
        return any(uses_subgradients(member) for member in mapping.args[0])
    return mapping.func is _project_on_tangent


def firmness_defect(mapping: Map, size: int, *, pairs: int = 200, seed: int = 0) -> float:
    """Return the largest (‖Tx − Ty‖² − ⟨Tx − Ty, x − y⟩) / ‖x − y‖² found, or 0.

    The pairs lie near and far apart, at scales from 1e-3 to 1e6, and round their own images, where
    a map has its corners. What rounding explains is not counted. Zero is evidence, not proof.

    Args:
        mapping: T.
        size: The length of x.
        pairs: How many pairs (x, y) to try.
        seed: Draws them.

    Examples:
        >>> mappings.firmness_defect(lambda x: x.clip(0), size=3)
        0.0
        >>> round(mappings.firmness_defect(lambda x: -x, size=3), 6)
        2.0
    """
    size, pairs = checks.count("size", size), checks.count("pairs", pairs)
    random = np.random.default_rng(seed)
    worst = 0.0
    for pair in range(pairs):
        scale = 10.0 ** (pair % 10 - 3)
        x = scale * random.standard_normal(size)
        if random.random() < 0.3:
            x = x + _image(mapping, np.zeros(size) if random.random() < 0.5 else x)
        y = x + scale * random.choice([1.0, 0.1, 0.01]) * random.standard_normal(size)
        tx, ty = _image(mapping, x), _image(mapping, y)
        if not (np.isfinite(tx).all() and np.isfinite(ty).all()):
            return np.inf
        apart, moved = float(np.linalg.norm(x - y)), tx - ty
        if apart > 0:
            rounding = 1e-14 * float(np.linalg.norm(x) + np.linalg.norm(tx)) / apart
            worst = max(worst, float(moved @ (moved - (x - y))) / apart**2 - rounding)
    return worst


def _callables(maps: Iterable[Map]) -> tuple[Map, ...]:
    if not isinstance(maps, Iterable):
        raise InputError("maps must be a list of mappings")
    # Calling a PyProximal operator gives its value; its mapping is its prox.
    members = tuple(prox_map(m) if hasattr(m, "prox") else m for m in maps)
    if not members or not all(callable(member) for member in members):
        raise InputError("give at least one mapping, each a callable from x to x")
    return members


def _image(mapping: Map, x: Array) -> Array:
    """Copy both ways, as a user's map may write into its argument or reuse its result."""
    image = np.array(mapping(np.array(x, float)), float)
    if image.shape != np.shape(x):
        raise InputError(f"a mapping returned shape {image.shape} for shape {np.shape(x)}")
    return image


def _average(maps: tuple[Map, ...], weights: Array, x: Array) -> Array:
    return np.asarray(sum(w * _image(m, x) for w, m in zip(weights, maps, strict=True)))


def _firm_composition(maps: tuple[Map, ...], x: Array) -> Array:
    image = x
    for mapping in reversed(maps):
        image = _image(mapping, image)
    return 0.5 * (x + image)


def _descend(gradient: Map, lipschitz: float, x: Array) -> Array:
    return x - _image(gradient, x) / lipschitz


def _project_on_tangent(function: Callable[[Array], float], subgradient: Map, x: Array) -> Array:
    excess = float(function(np.array(x, float)))
    if excess <= 0:
        return np.array(x, float)
    slope = _image(subgradient, x)
    if not slope.any():
        raise ValueError("g is positive at its minimum, so no x has g(x) ≤ 0")
    return np.asarray(x - excess / slope.dot(slope) * slope)


def _prox(function: Any, step: float, x: Array) -> Array:
    return np.asarray(function.prox(np.array(x, float), step), float)
