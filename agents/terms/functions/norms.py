"""Norms that tie coordinates together."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .. import checks
from ..atoms import Derivatives
from ..keys import Groups
from ..vectors import along, clip, norm, onto_l1_ball, ratio, water_level
from .base import Scaled


class L2(Scaled):
    """‖r‖₂."""

    name = "l2"
    needs_target = True

    def value(self, r: Array) -> Array:
        return self.scale * norm(r)

    def prox(self, r: Array, step: float | Array) -> Array:
        length = norm(r)[..., None]
        return r * ratio(np.maximum(length - step * self.scale, 0.0), length)

    def subgradient(self, r: Array) -> Array:
        return ratio(self.scale * r, norm(r)[..., None])

    def envelope(self, v: Array, t: Any) -> Derivatives:
        length = float(norm(v))
        if length <= t * self.scale:
            return v / t, lambda d: d / t
        unit = v / length
        return self.scale * unit, lambda d: self.scale / length * (d - along(unit, d))

    def statement(self, cp: Any, r: Any) -> Any:
        return self.scale * cp.norm(r, 2)


class LInf(Scaled):
    """‖r‖∞."""

    name = "linf"
    needs_target = True

    def value(self, r: Array) -> Array:
        largest: Array = np.abs(r).max(axis=-1)
        return self.scale * largest

    def prox(self, r: Array, step: float | Array) -> Array:
        level = np.maximum(water_level(np.abs(r), step * self.scale), 0.0)
        return clip(r, -level, level)

    def subgradient(self, r: Array) -> Array:
        sizes = np.abs(r)
        largest = sizes == sizes.max(axis=-1, keepdims=True)
        return ratio(self.scale * np.sign(r) * largest, largest.sum(axis=-1, keepdims=True))

    def envelope(self, v: Array, t: Any) -> Derivatives:
        if np.abs(v).sum() <= t * self.scale:
            return v / t, lambda d: d / t
        slope = onto_l1_ball(v, t * self.scale) / t
        signs = np.sign(slope)
        unit = signs / norm(signs)
        return slope, lambda d: (d * np.abs(signs) - along(unit, d)) / t

    def statement(self, cp: Any, r: Any) -> Any:
        return self.scale * cp.norm(r, "inf")


class GroupL2(Scaled):
    """Σ ‖r[group]‖₂ over disjoint groups. A coordinate in no group is free."""

    name = "group_l2"

    def __init__(self, size: int, *, groups: Groups, scale: float = 1.0) -> None:
        super().__init__(size, scale=scale)
        try:
            self.groups = [np.asarray(group) for group in groups]
        except (TypeError, ValueError):
            self.groups = []
        if not self.groups or any(
            group.ndim != 1 or group.size == 0 or group.dtype.kind not in "iu"
            for group in self.groups
        ):
            raise InputError("groups must be a list of non-empty lists of indices")
        members = np.concatenate(self.groups, dtype=np.intp, casting="unsafe")
        try:
            self.members = checks.indices("groups", members, size)
        except InputError as error:
            raise InputError(f"{error}; groups are disjoint lists of indices into r") from None
        self._lengths = np.array([len(group) for group in self.groups])
        self._starts = self._lengths.cumsum() - self._lengths

    def group_sums(self, values: Array) -> Array:
        """Return for each of `members` the sum over its group of `values`, in the same order."""
        return np.add.reduceat(values, self._starts, axis=-1).repeat(self._lengths, axis=-1)

    def value(self, r: Array) -> Array:
        squares = np.square(r[..., self.members], dtype=float)
        total: Array = np.sqrt(np.add.reduceat(squares, self._starts, axis=-1)).sum(axis=-1)
        return self.scale * total

    def prox(self, r: Array, step: float | Array) -> Array:
        point = r.astype(float)
        grouped = point[..., self.members]
        lengths = np.sqrt(self.group_sums(grouped * grouped))
        kept = ratio(np.maximum(lengths - step * self.scale, 0.0), lengths)
        point[..., self.members] = grouped * kept
        return point

    def subgradient(self, r: Array) -> Array:
        slope = np.zeros(r.shape)
        grouped = r[..., self.members].astype(float, copy=False)
        lengths = np.sqrt(self.group_sums(grouped * grouped))
        slope[..., self.members] = ratio(self.scale * grouped, lengths)
        return slope

    def envelope(self, v: Array, t: Any) -> Derivatives:
        grouped = v[self.members]
        lengths = np.sqrt(self.group_sums(grouped * grouped))
        gain = self.scale / np.maximum(lengths, t * self.scale)
        unit = ratio(grouped, lengths) * (lengths > t * self.scale)
        slope = np.zeros(len(v))
        slope[self.members] = gain * grouped

        def curvature(d: Array) -> Array:
            product, d = np.zeros(d.shape), d[..., self.members]
            product[..., self.members] = gain * (d - unit * self.group_sums(unit * d))
            return product

        return slope, curvature

    def statement(self, cp: Any, r: Any) -> Any:
        return self.scale * sum(cp.norm(r[group], 2) for group in self.groups)
