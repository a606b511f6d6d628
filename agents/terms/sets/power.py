"""Exponential and power cones. Each takes three rows (x, y, z) of r, and a term may hold many."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .. import checks
from ..atoms import Derivatives
from ..vectors import along, clip, dot, norm, ratio
from .cones import Cones

# After so many Newton steps one that is not half the last gives way to bisection.
_PURE_NEWTON_STEPS = 10
_MOST_STEPS = 120
# The error after a Newton step this short is its square.
_LAST_STEP = 1e-9
# A ray (ρ, 1, exp ρ) beyond this |ρ| differs from its limit by less than rounding.
_STEEPEST = 50.0
# Where the search for ρ begins: closest together near 0.
_GRID = _STEEPEST * np.sinh(np.linspace(-4, 4, 64)) / np.sinh(4)
_GRID_POWERS = np.array(
    [np.exp(sign * _GRID) * _GRID**power for sign in (1, -1) for power in (0, 1)]
    + [_GRID**power for power in (0, 1, 2)]
)
# A share of |z| with a logit beyond this moves x and y by less than rounding.
_LARGEST_LOGIT = 80.0
_TWO_ULPS = 4e-16
# A constant row can come with a step of 0, which counts as this share of its cone's longest.
_LEAST_STEP, _TINY = 1e-30, 1e-300


class TripleCones(Cones):
    """Cones in three dimensions, whose projection is a root in one unknown.

    The entries of a point often differ by powers of ten, as in (x³, 1, x). So the rows of one cone
    may have different steps: in such a metric it is the same cone, stretched along z.
    """

    @abstractmethod
    def _stretch(self, x: Array, y: Array, z: Array) -> Array:
        """Return the log of the stretch along z that these factors, also as logs, amount to."""

    @abstractmethod
    def _nearest(self, x: Array, y: Array, z: Array, stretch: Array) -> Array:
        """Project points whose largest entry is at most 1 onto the stretched cones."""

    @abstractmethod
    def _surface(self, x: Array, y: Array, z: Array) -> tuple[Array, Array, Array]:
        """Return n, w and R at points of the boundary. R is not positive on an edge.

        n is an outward normal, and the second fundamental form is w wᵀ / (R ‖n‖).
        """

    def project(self, r: Array) -> Array:
        return self.prox(r, 1.0)

    def prox(self, r: Array, step: float | Array) -> Array:
        steps = self.by_cone(np.broadcast_to(step, self.size))
        steps = np.maximum(steps, _LEAST_STEP * steps.max(axis=-1, keepdims=True) + _TINY)
        factors = np.sqrt(steps[:, 1:2] / steps)
        given = self.by_cone(r)
        cones = given * factors
        stretch = np.broadcast_to(self._stretch(*np.log(factors).T), cones.shape[:-1])
        units = np.ldexp(1.0, np.frexp(np.abs(cones).max(axis=-1, keepdims=True))[1])
        cones /= units
        with np.errstate(all="ignore"):
            nearest = self._nearest(cones[..., 0], cones[..., 1], cones[..., 2], stretch)
        # What did not move comes back bit for bit.
        return np.where(nearest == cones, given, nearest * (units / factors)).reshape(r.shape)

    def envelope(self, v: Array, t: Any) -> Derivatives:
        cones, nearest = self.by_cone(v), self.by_cone(self.project(v))
        cut = cones - nearest
        outside = cut.any(axis=-1, keepdims=True)
        with np.errstate(all="ignore"):
            normal, across, radius = self._surface(*nearest.T)
            curved = outside & (radius > 0)[:, None]
            length = norm(normal)[:, None]
            normal = np.where(curved, normal / length, 0.0)
            across = np.where(curved, across - along(normal, across), 0.0)
            width = norm(across)[:, None]
            turn = norm(cut)[:, None] * width**2
            bend = np.where(curved, turn / (turn + radius[:, None] * length), 0.0)
        across = ratio(across, width)
        # At an edge or the tip, the projection holds some entries at 0 and leaves the others.
        held = outside & ~curved & (nearest == 0)

        def curvature(d: Array) -> Array:
            moves = self.by_cone(d)
            product = along(normal, moves) + bend * along(across, moves) + held * moves
            return np.asarray(product.reshape(d.shape) / t)

        return np.where(curved, along(normal, cut), cut).ravel() / t, curvature


class ExpCone(TripleCones):
    """y exp(x / y) ≤ z with y > 0, and its closure, for each three rows (x, y, z) of r."""

    name = "exp_cone"

    def __init__(self, size: int) -> None:
        super().__init__(size, 3)

    def pool(self, values: Array) -> None:
        values[0::3] = values[1::3] = 0.5 * (values[0::3] + values[1::3])

    def _stretch(self, x: Array, y: Array, z: Array) -> Array:
        return z - y

    def _nearest(self, x: Array, y: Array, z: Array, stretch: Array) -> Array:
        inside = (y > 0) & (y * np.exp(x / y + stretch) <= z)
        behind = (x > 0) & (x * np.exp(y / x - 1 - stretch) <= -z)
        beside = ~(inside | behind) & ((x > 0) | (y > 0))
        points = np.stack([x, y, z], axis=-1)
        nearest = np.stack([np.minimum(x, 0.0), 0.0 * y, np.maximum(z, 0.0)], axis=-1)
        nearest[inside] = points[inside]
        if beside.any():
            nearest[beside] = _onto_exponential(points[beside], stretch[beside])
        return nearest

    def _surface(self, x: Array, y: Array, z: Array) -> tuple[Array, Array, Array]:
        rho = clip(x / y, -_STEEPEST, _STEEPEST)
        across = np.stack([np.ones_like(rho), -rho, np.zeros_like(rho)], axis=-1)
        return np.stack([np.ones_like(rho), 1 - rho, -np.exp(-rho)], axis=-1), across, y

    def statement(self, cp: Any, r: Any) -> Any:
        return [cp.ExpCone(r[0::3], r[1::3], r[2::3])]


def _onto_exponential(points: Array, stretch: Array) -> Array:
    """Write each point as a (ρ, 1, exp θ) + b (1, 1 − ρ, −exp −θ), where θ = ρ + stretch.

    x and y give a and b, and z leaves an equation in θ, with one root where both are positive
    (H. Friberg, "Projection onto the exponential cone: a univariate root-finding problem").
    """
    x, y, z = points.T
    low = np.where(x > 0, 1 - y / x, -np.inf) + stretch
    high = np.where(y > 0, x / y, np.inf) + stretch

    def equation(theta: Array) -> tuple[Array, Array]:
        # Divided by exp |θ|, which makes it nearly linear far out.
        rho, damping = theta - stretch, np.exp(-np.abs(theta))
        a, b, square = (rho - 1) * x + y, x - rho * y, rho * (rho - 1) + 1
        rise, fall = np.where(theta > 0, 1.0, damping**2), np.where(theta > 0, damping**2, 1.0)
        value = a * rise - b * fall - square * z * damping
        slope = (a + x) * rise + (b + y) * fall - (2 * rho - 1) * z * damping
        return value, slope - np.sign(theta) * value

    # The equation's coefficients in _GRID_POWERS give its signs on the whole grid in one product.
    coefficients = [y - (stretch + 1) * x, x, -x - stretch * y, y]
    coefficients += [-z * (stretch * (stretch + 1) + 1), z * (2 * stretch + 1), -z]
    negative = np.array(coefficients).T @ _GRID_POWERS < 0
    passed = ((low[:, None] >= _GRID) | (negative & (high[:, None] > _GRID))).sum(axis=-1)
    cell = np.clip(passed, 1, len(_GRID) - 1)
    theta = _root(equation, *(clip(end, _GRID[cell - 1], _GRID[cell]) for end in (low, high)))
    rho, one = theta - stretch, np.ones_like(theta)
    ray = np.stack([rho, one, np.exp(theta)], axis=-1)
    normal = np.stack([one, 1 - rho, -np.exp(-theta)], axis=-1)
    ray[theta >= _STEEPEST, :2] = normal[theta <= -_STEEPEST, :2] = 0
    # Of the two rays, the one that turns slowly with θ keeps the digits.
    return np.where(theta[:, None] > 0, _onto_ray(points, ray), points - _onto_ray(points, normal))


def _onto_ray(points: Array, ray: Array) -> Array:
    return np.asarray((np.maximum(dot(points, ray), 0.0) / dot(ray, ray))[:, None] * ray)


class PowerCone(TripleCones):
    """|z| ≤ x^α y^(1 − α) with x, y ≥ 0, for each three rows (x, y, z) of r."""

    name = "power_cone"

    def __init__(self, size: int, *, alpha: float | Array) -> None:
        super().__init__(size, 3)
        # A model gives one for each cone.
        self.alpha = checks.vector("alpha", alpha, size // 3)
        if not ((self.alpha > 0) & (self.alpha < 1)).all():
            raise InputError("alpha must lie strictly between 0 and 1")

    def pool(self, values: Array) -> None:
        pass

    def _stretch(self, x: Array, y: Array, z: Array) -> Array:
        return z - self.alpha * x - (1 - self.alpha) * y

    def _nearest(self, x: Array, y: Array, z: Array, stretch: Array) -> Array:
        alpha, beta, size = np.broadcast_to(self.alpha, x.shape), 1 - self.alpha, np.abs(z)
        mean, factor = np.abs(x) ** alpha * np.abs(y) ** beta, np.exp(stretch)
        inside = (x >= 0) & (y >= 0) & (factor * mean >= size)
        behind = (x <= 0) & (y <= 0) & (mean >= factor * size * alpha**alpha * beta**beta)
        beside = ~(inside | behind) & (size > _TWO_ULPS**2)
        nearest = np.stack([np.maximum(x, 0.0), np.maximum(y, 0.0), z * inside], axis=-1)
        if beside.any():
            nearest[beside] = _onto_power(*(part[beside] for part in (x, y, z, alpha, stretch)))
        return nearest

    def _surface(self, x: Array, y: Array, z: Array) -> tuple[Array, Array, Array]:
        alpha, beta, size = self.alpha, 1 - self.alpha, np.abs(z)
        normal = np.stack([-alpha * size / x, -beta * size / y, np.sign(z)], axis=-1)
        across = np.stack([size / x, -size / y, np.zeros_like(x)], axis=-1)
        return normal, across, size / (alpha * beta) * ((x > 0) & (y > 0))

    def statement(self, cp: Any, r: Any) -> Any:
        return [cp.PowCone3D(r[0::3], r[1::3], r[2::3], self.alpha)]


class RotatedCone(Cones):
    """‖z‖² ≤ x y with x, y ≥ 0, for each run (x, y, z) of `dimension` rows. Models use it.

    It is a second-order cone in other coordinates, in which x and y can have steps of their own.
    """

    def __init__(self, size: int, dimension: int) -> None:
        super().__init__(size, dimension)
        self._triples = PowerCone(3 * size // dimension, alpha=0.5)

    def pool(self, values: Array) -> None:
        rest = values.reshape(-1, self.dimension)[:, 2:]
        rest[:] = rest.mean(axis=1, keepdims=True)

    def project(self, r: Array) -> Array:
        return self.prox(r, 1.0)

    def prox(self, r: Array, step: float | Array) -> Array:
        cones, steps = self.by_cone(r), self.by_cone(np.broadcast_to(step, self.size))
        lengths = norm(cones[..., 2:])[..., None]
        triples = np.concatenate([cones[..., :2], lengths], axis=-1)
        flat = self._triples.prox(triples.reshape(*r.shape[:-1], -1), steps[:, :3].ravel())
        nearest = flat.reshape(triples.shape)
        rest = cones[..., 2:] * ratio(nearest[..., 2:], lengths)
        return np.concatenate([nearest[..., :2], rest], axis=-1).reshape(r.shape)

    def statement(self, cp: Any, r: Any) -> Any:
        cones = cp.reshape(r, (self.size // self.dimension, self.dimension), order="C")
        x, y = cones[:, :1], cones[:, 1:2]
        return [cp.norm(cp.hstack([x - y, 2 * cones[:, 2:]]), 2, axis=1) <= (x + y)[:, 0]]


def _onto_power(x: Array, y: Array, z: Array, alpha: Array, stretch: Array) -> Array:
    """Split |z| into the part s that is kept and the multiplier m, so that the cone is tight.

    The new x solves p (p − x) = α s m, and the new y likewise. The unknown is log(s / m), which
    keeps the digits of both parts.
    """
    old, powers, size = np.stack([x, y]), np.stack([alpha, 1 - alpha]), np.abs(z)

    def split(logit: Array) -> tuple[Array, Array, Array]:
        """Return s, m and the new (x, y)."""
        kept, cut = size / (1 + np.exp(-logit)), size / (1 + np.exp(logit))
        product = powers * (kept * cut)
        larger = 0.5 * (np.abs(old) + np.sqrt(old * old + 4 * product))
        return kept, cut, np.where(old < 0, product / larger, larger)

    def equation(logit: Array) -> tuple[Array, Array]:
        kept, cut, new = split(logit)
        logs = powers * np.log(new / kept)
        value = -logs.sum(axis=0) - stretch
        value *= np.abs(value) > _TWO_ULPS * (1 + np.abs(logs).sum(axis=0))
        growth = (powers * (new - old) / (2 * new - old)).sum(axis=0)
        return value, (cut - growth * (cut - kept)) / size

    limit = np.full(len(x), _LARGEST_LOGIT)
    kept, _, new = split(_root(equation, -limit, limit))
    return np.stack([*new, np.copysign(kept, z)], axis=-1)


def _root(equation: Callable[[Array], tuple[Array, Array]], low: Array, high: Array) -> Array:
    """Return where each equation, given with its slope, turns from negative to positive."""
    point, last = 0.5 * (low + high), high - low
    for count in range(_MOST_STEPS):
        value, slope = equation(point)
        low, high = np.where(value <= 0, point, low), np.where(value >= 0, point, high)
        middle = 0.5 * (low + high)
        newton = np.where(slope > 0, clip(point - value / slope, low, high), middle)
        step = np.abs(newton - point)
        if not (step > _LAST_STEP).any():
            break
        if count >= _PURE_NEWTON_STEPS:
            newton = np.where(step > np.maximum(0.5 * last, _LAST_STEP), middle, newton)
        point, last = newton, np.abs(newton - point)
    return newton
