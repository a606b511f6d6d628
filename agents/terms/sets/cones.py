"""Second-order and semidefinite cones. One term may hold many cones of one size."""

import math
from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .. import checks
from ..atoms import ConvexSet, Derivatives
from ..vectors import along, clip, norm, ratio


class Cones(ConvexSet):
    """A product of cones, each on the next `dimension` rows of r."""

    def __init__(self, size: int, dimension: int) -> None:
        self.size, self.dimension = checks.count("size", size), dimension
        if size % dimension:
            raise InputError(f"r has length {size}, which is no multiple of a cone's {dimension}")

    @property
    def group_size(self) -> int:
        return self.dimension

    @property
    def extent(self) -> float:
        return 0.0

    def by_cone(self, r: Array) -> Array:
        return np.asarray(r, float).reshape(*r.shape[:-1], -1, self.dimension)


class Cone(Cones):
    """‖r[1:]‖₂ ≤ r[0]; with `dimension`, that for each run of so many rows."""

    name = "cone"

    def __init__(self, size: int, *, dimension: float | None = None) -> None:
        super().__init__(size, checks.count("dimension", size if dimension is None else dimension))

    def project(self, r: Array) -> Array:
        cones = self.by_cone(r)
        height, width = cones[..., :1], norm(cones[..., 1:])[..., None]
        new_width = clip(0.5 * (height + width), 0.0, width)
        nearest = cones * ratio(new_width, width)
        nearest[..., :1] = np.maximum(height, new_width)
        return nearest.reshape(r.shape)

    def envelope(self, v: Array, t: Any) -> Derivatives:
        cones = self.by_cone(v)
        height, width = cones[:, :1], norm(cones[:, 1:])[:, None]
        beside, behind = width > np.abs(height), (width <= -height) & (height < 0)
        normal = beside * np.hstack([-np.ones_like(height), ratio(cones[:, 1:], width)]) / 2**0.5
        ray = np.hstack([-normal[:, :1], normal[:, 1:]])
        bend = np.where(beside, ratio(0.5 * (width - height), width), behind)

        def curvature(d: Array) -> Array:
            moves = self.by_cone(d)
            product = bend * (moves - along(ray, moves)) + (1 - bend) * along(normal, moves)
            return np.asarray(product.reshape(d.shape) / t)

        return np.where(behind, cones, (width - height) / 2**0.5 * normal).ravel() / t, curvature

    def statement(self, cp: Any, r: Any) -> Any:
        if self.dimension == 1:
            return [r >= 0]
        cones = cp.reshape(r, (self.size // self.dimension, self.dimension), order="C")
        return [cp.norm(cones[:, 1:], 2, axis=1) <= cones[:, 0]]


class PsdCone(Cones):
    """r, row by row, is a symmetric positive semidefinite matrix; with `order`, several of them."""

    name = "psd_cone"

    def __init__(self, size: int, *, order: float | None = None) -> None:
        self.order = checks.count("order", math.isqrt(size) if order is None else order)
        if order is None and self.order**2 != size:
            raise InputError(f"r has length {size}, which is not that of a square matrix")
        super().__init__(size, self.order**2)

    def _matrices(self, r: Array) -> Array:
        return np.asarray(r, float).reshape(*r.shape[:-1], -1, self.order, self.order)

    def project(self, r: Array) -> Array:
        matrices = _symmetric(self._matrices(r))
        if not np.isfinite(matrices).all():
            # LAPACK would raise. A value that is not finite is the caller's to report.
            return np.full(r.shape, np.nan)
        values, vectors = np.linalg.eigh(matrices)
        # The smaller part is rebuilt, so that a point inside stays put and one behind goes to 0.
        mostly_inside = values.sum(axis=-1, keepdims=True) > 0
        part = np.maximum(np.where(mostly_inside, -values, values), 0.0)
        rebuilt = _symmetric(vectors * part[..., None, :] @ vectors.mT)
        return np.asarray(rebuilt + mostly_inside[..., None] * matrices).reshape(r.shape)

    def envelope(self, v: Array, t: Any) -> Derivatives:
        values, vectors = np.linalg.eigh(_symmetric(self._matrices(np.nan_to_num(v))))
        # In the eigenbasis the projection scales entry ij by (λi⁺ + λj⁺) / (|λi| + |λj|).
        positive, sizes = np.maximum(values, 0.0)[..., None], np.abs(values)[..., None]
        kept = ratio(positive + positive.mT, sizes + sizes.mT)

        def curvature(d: Array) -> Array:
            turned = vectors.mT @ _symmetric(self._matrices(d)) @ vectors
            return np.asarray((d - (vectors @ (kept * turned) @ vectors.mT).reshape(d.shape)) / t)

        return (v - self.project(v)) / t, curvature

    def statement(self, cp: Any, r: Any) -> Any:
        constraints, above = [], np.triu_indices(self.order, 1)
        for first in range(0, self.size, self.dimension):
            shape = (self.order, self.order)
            matrix = cp.reshape(r[first : first + self.dimension], shape, order="C")
            constraints.append(matrix >> 0)
            if self.order > 1:
                constraints.append(matrix[above] == matrix.T[above])
        return constraints


def _symmetric(matrices: Array) -> Array:
    return 0.5 * (matrices + matrices.mT)
