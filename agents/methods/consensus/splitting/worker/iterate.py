"""The iteration on one agent's rows r = Ax − b. With j rounds since the last restart:

y = prox of g at v, with the step t / (cost_unit · w) in each row
x ← x + M⁺ Σ AᵀW(2y − v − r)                       (the lead, from each agent's `pull`)
G = r − y, at the new x
v ← v₀ + (v + 2G − v₀)(j + 1)/(j + 2)
"""

import numpy as np

from .....arrays import Array
from .rows import StackedRows


class Iterate:
    def __init__(self, rows: StackedRows, weights: Array, cost_unit: float, r: Array) -> None:
        self.rows, self.cost_unit = rows, cost_unit
        self.weights = self.first_weights = weights
        # `anchor` is v₀, and `anchor_y` its prox.
        self.v = self.y = self.anchor = self.anchor_y = r
        # j, and ‖G‖² at j = 0.
        self.age, self.first_residual = 0, 0.0
        self.set_step(1.0)

    def advance(self, r: Array) -> None:
        """Update v and y for the new r."""
        v = r - self.y
        if not self.age:
            self.first_residual = square(v, self.weights)
        self.age += 1
        # v₀ + (v + 2G − v₀) j / (j + 1), in place.
        v += v
        v += self.v
        v -= self.anchor
        v *= self.age / (self.age + 1)
        v += self.anchor
        self._move_to(v)

    def pull(self, r: Array) -> Array:
        """Return AᵀW(2y − v − r). Overwrites r."""
        np.subtract(self.y, r, out=r)
        r += self.y - self.v
        r *= self.weights
        return self.rows.adjoint(r)

    def restart(self, r: Array, t: float) -> None:
        """Take a new step t and a new anchor. The multiplier (v − y) / t is kept."""
        self.settle(r)
        self.anchor = self.y + (self.v - self.y) * (t / self.t)
        self.set_step(t)
        self._move_to(self.anchor)
        self.anchor_y = self.y

    def settle(self, r: Array) -> None:
        """Take half a step, v + G, which ends the swing of the reflections."""
        if self.age:
            self._move_to(self.v + (r - self.y))
            self.age = 0

    def reweigh(self, weights: Array) -> None:
        """Take new weights, and keep the multiplier w (v − y). A restart must follow."""
        self.v = self.y + (self.v - self.y) * (self.weights / weights)
        self.weights = weights

    def multipliers(self) -> Array:
        """u = cost_unit · w (v − y) / t, a subgradient of g at y."""
        return self.cost_unit / self.t * self.weights * (self.v - self.y)

    def set_step(self, t: float) -> None:
        self.t, self.steps = t, self.rows.by_block(t / (self.cost_unit * self.weights))

    def _move_to(self, v: Array) -> None:
        self.rows.refine(v, self.steps)
        self.v, self.y = v, self.rows.prox(v, self.steps)


def square(vector: Array, weights: Array) -> float:
    return float((weights * vector).dot(vector))
