"""A bounded collection of cuts, and the projection onto the points that all of them allow."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .....protocol.errors import LocalError
from ....arrays import Array, State
from .nearest import least_distance
from .oracle import length
from .support import Cut

NO_FIXED_POINT = "the cuts of its mapping leave no point: it has no fixed point, or is not firm"
# A flat Fix(T) needs up to two cuts a variable. Each of the three tables holds at most this much.
_CUTS_A_VARIABLE, _FEWEST_CUTS, _MOST_VALUES = 4, 20, 1 << 20
# A cut that has held nothing back for this many rounds is dropped.
_MOST_IDLE_ROUNDS = 200


class Projection(NamedTuple):
    point: Array
    # λ ≥ 0 with v − point = steps · Σ λ normal.
    multipliers: Array


class Bundle:
    def __init__(self, size: int) -> None:
        self.capacity = _FEWEST_CUTS + min(_CUTS_A_VARIABLE * size, _MOST_VALUES // size)
        # One row a cut. Arrays are replaced, never written into.
        self._normals = self._points = self.errors = np.empty((0, size))
        # Each cut is ⟨normal, x⟩ ≤ level, and has been idle for so many rounds.
        self._levels = self._idle = np.empty(0)

    def __len__(self) -> int:
        return self._levels.size

    def loosen(self, *centres: Array) -> None:
        """Move each cut out by twice what its angle error may cost at these points.

        Otherwise two inexact cuts on the two sides of a flat set would exclude a part of it.
        """
        reach = np.max([np.abs(centre - self._points) for centre in centres], axis=0)
        reach *= self.errors
        levels = np.vecdot(self._normals, self._points)
        self._levels = levels + 2 * np.sqrt(np.vecdot(reach, reach))

    def project(self, v: Array, steps: Array) -> Projection:
        """Return the nearest point in the metric 1 / steps."""
        excess = self._normals @ v - self._levels
        if not (excess > 0).any():
            return Projection(v, np.zeros(len(self)))
        longest = steps.max()
        scales = np.sqrt(steps / longest)
        rows = self._normals * scales
        lengths = np.sqrt(np.vecdot(rows, rows))
        rows /= lengths[:, None]
        shares = least_distance(rows, excess / lengths)
        if shares is None:
            raise LocalError(NO_FIXED_POINT)
        return Projection(v - scales * (shares @ rows), shares / lengths / longest)

    def add(self, cut: Cut, multipliers: Array) -> None:
        """Add a cut. A full bundle makes room, and keeps the projection that has these λ."""
        if len(self) >= self.capacity:
            idle = np.where(multipliers > 0, -1.0, self._idle)
            if idle.max() < 0:
                self._merge(multipliers)
            else:
                self._select(np.arange(len(self)) != idle.argmax())
        self._append(cut)

    def _append(self, cut: Cut) -> None:
        tables = (self._normals, self._points, self.errors)
        self._normals, self._points, self.errors = map(np.vstack, zip(tables, cut, strict=True))
        self._levels = np.append(self._levels, cut.normal.dot(cut.point))
        self._idle = np.append(self._idle, 0.0)

    def _merge(self, multipliers: Array) -> None:
        """Replace the older half of the cuts by their sum with the weights λ."""
        half = len(self) // 2
        shares = multipliers[:half] / length(multipliers[:half] @ self._normals[:half])
        normal, point = shares @ self._normals[:half], self._points[half - 1]
        point = point + (shares @ self._levels[:half] - normal.dot(point)) * normal
        merged = Cut(normal, point, shares @ self.errors[:half])
        self._select(np.arange(len(self)) >= half)
        self._append(merged)

    def age(self, multipliers: Array) -> None:
        """End a round whose projection had these λ."""
        self._idle = np.where(multipliers > 0, 0.0, self._idle + 1)
        if self._idle.max(initial=0) > _MOST_IDLE_ROUNDS:
            self._select(self._idle <= _MOST_IDLE_ROUNDS)

    def _select(self, kept: NDArray[np.bool_]) -> None:
        self.restore({name: table[kept] for name, table in self.state().items()})

    def state(self) -> State:
        tables = {"normals": self._normals, "points": self._points, "errors": self.errors}
        return tables | {"levels": self._levels, "idle": self._idle}

    def restore(self, state: State) -> None:
        self._normals, self._points = state["normals"], state["points"]
        self.errors, self._levels, self._idle = state["errors"], state["levels"], state["idle"]
