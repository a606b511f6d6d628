"""Norms that tie coordinates together."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ...arrays import Array
from ...errors import InputError
from .. import checks
from ..vectors import clip, norm, ratio, water_level
from .base import Scaled


class L2(Scaled):
    """‖r‖₂."""

    def value(self, r: Array) -> Array:
        return self.scale * norm(r)

    def prox(self, r: Array, step: float | Array) -> Array:
        length = norm(r)[..., None]
        return r * ratio(np.maximum(length - step * self.scale, 0.0), length)

    def subgradient(self, r: Array) -> Array:
        return ratio(self.scale * r, norm(r)[..., None])


class LInf(Scaled):
    """‖r‖∞."""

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


class GroupL2(Scaled):
    """Σ ‖r[group]‖₂ over disjoint groups. A coordinate in no group is free."""

    def __init__(self, size: int, *, groups: Iterable[ArrayLike], scale: float = 1.0) -> None:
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
