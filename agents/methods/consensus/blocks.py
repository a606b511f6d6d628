"""An agent's terms in the form that the splitting wants: g(matrix · x[on] − offset)."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....protocol.errors import LocalError
from ...arrays import Array, State
from ...terms.atoms import ConvexSet, Function
from ...terms.checks import Indices
from ...terms.custom import UserFunction
from ...terms.functions import L1, Quadratic
from ...terms.sets import Box
from ...terms.term import Term
from ...terms.vectors import clip

_FAR = 1e100
# Files from other solvers write 1e20 for infinity, so such a bound tells nothing of the scale.
_NO_BOUND = 1e19


class Block:
    """Some rows of r. Unless the block is separable, they share one weight."""

    is_set = True
    separable = False
    # A stateful block approximates its set, and improves that as the run goes on.
    stateful = False

    def __init__(self, on: Indices, matrix: Any, offset: Array) -> None:
        self.on, self.matrix, self.offset = on, matrix, offset
        # The matrix whose entries tell the natural sizes of the variables.
        self.guide = matrix
        self.transpose: Any = None if matrix is None else matrix.T

    def prox(self, v: Array, steps: Array) -> Array:
        """The prox in the metric 1 / steps. It depends on the state, and leaves it unchanged."""
        raise NotImplementedError

    def refine(self, v: Array, steps: Array) -> None:
        """Improve a stateful block near v, whose prox is about to become y."""

    def is_met(self, r: Array, tolerance: float) -> bool:
        """Whether r lies in the true set of a stateful block."""
        return True

    def hidden_cost(self, v: Array, steps: Array) -> float:
        """How much more the objective may be on the true set of a stateful block. May be inf."""
        return 0.0

    def margin_error(self, v: Array, steps: Array) -> float:
        """By how much rounding in a stateful block may overstate ⟨(v − y) / steps, r − y⟩."""
        return 0.0

    def state(self) -> State:
        return {}

    def restore(self, state: State) -> None:
        pass

    def conclude(self) -> None:
        """Write to the agent's own log, at the end of a run."""

    def by_label(self, multipliers: Array) -> dict[str, Array]:
        """Return the multipliers of the constraints behind these rows, by their labels."""
        return {}

    def exact_values(self, y: Array, error: Array) -> Array:
        """Return each row's bound or zero where the answer lies on one, and else NaN."""
        # A kink elsewhere than at 0 is a number of the agent's data, and stays unnamed.
        return np.where((y == 0) & (self.offset == 0), 0.0, np.nan)

    def far_prox(self, v: Array, steps: Array) -> Array:
        """The prox at a point and with steps so large that only directions count."""
        return self.prox(v, steps)

    def pool(self, values: Array) -> None:
        """Replace values by their mean, over rows whose weights may only change together."""
        if not self.separable:
            values[:] = values.mean()

    def share(self, values: Array) -> None:
        """Make values equal, over rows whose weights must be equal."""
        self.pool(values)

    def pull(self, r: Array, steps: Array) -> Array:
        """How far the block would move each row from r."""
        return np.abs(r - self.prox(r, steps))

    def extent(self, steps: Array) -> Array:
        """The size of each row's finite bounds, or 0."""
        ends = np.abs([self.prox(np.full(steps.size, end), steps) for end in (_FAR, -_FAR)])
        extent: Array = np.where(ends < _NO_BOUND, ends, 0.0).max(axis=0)
        return extent


class SetBlock(Block):
    def __init__(
        self,
        atom: ConvexSet,
        on: Indices,
        matrix: Any,
        offset: Array,
        by_label: Callable[[Array], dict[str, Array]] | None = None,
    ) -> None:
        super().__init__(on, matrix, offset)
        self.atom, self.separable, self._by_label = atom, atom.group_size == 1, by_label

    def prox(self, v: Array, steps: Array) -> Array:
        return self.atom.prox(v, steps)

    def by_label(self, multipliers: Array) -> dict[str, Array]:
        return self._by_label(multipliers) if self._by_label else {}

    def exact_values(self, y: Array, error: Array) -> Array:
        if not isinstance(self.atom, Box):
            return super().exact_values(y, error)
        return on_bounds(y, error, self.atom.lower, self.atom.upper)

    def pool(self, values: Array) -> None:
        self.atom.pool(values)

    def extent(self, steps: Array) -> Array:
        size = self.atom.extent
        if size is None:
            return super().extent(steps)
        return np.full(steps.size, size / np.sqrt(steps.size) if np.isfinite(size) else 0.0)


class FunctionBlock(Block):
    is_set = False

    def __init__(self, atom: Function, on: Indices, matrix: Any, offset: Array) -> None:
        super().__init__(on, matrix, offset)
        self.atom, self.separable = atom, atom.separable or offset.size == 1

    def prox(self, v: Array, steps: Array) -> Array:
        return self.atom.prox(v, steps if self.atom.separable else float(steps[0]))

    def value(self, r: Array) -> float:
        return float(self.atom.value(r))

    def pull(self, r: Array, steps: Array) -> Array:
        return np.abs(r) + self.atom.own_unit

    def extent(self, steps: Array) -> Array:
        return np.zeros(steps.size)

    def stiffness(self, reach: Array) -> Array:
        """The slope at a distance `reach` from 0, over that distance: a quadratic's curvature."""
        atom = self.atom
        if (stated := atom.stiffness(reach)) is not None:
            return stated
        # Irregular signs, so that differences and sums of rows are as large as the rows.
        point = np.copysign(reach, np.cos(2.4 * np.arange(reach.size)))
        if isinstance(atom, UserFunction):
            return np.full(reach.size, max(_probe(atom, point), _probe(atom, -point)))
        squares = np.maximum(atom.subgradient(point) ** 2, atom.subgradient(-point) ** 2)
        self.pool(squares)
        return np.sqrt(squares) / reach


class L1Block(FunctionBlock):
    """Keeps its thresholds while the steps stay the same."""

    atom: L1
    _steps: Array | None = None

    def prox(self, v: Array, steps: Array) -> Array:
        if steps is not self._steps:
            reach = self.atom.factors * steps
            self._steps, self._limits = steps, (-reach, reach)
        return v - clip(v, *self._limits)


class QuadraticBlock(FunctionBlock):
    """A quadratic that is too large to factor."""

    atom: Quadratic

    def prox(self, v: Array, steps: Array) -> Array:
        try:
            return super().prox(v, steps)
        except RuntimeError as error:
            raise LocalError("a step grew too long for a singular hessian") from error

    def far_prox(self, v: Array, steps: Array) -> Array:
        # So long a step cannot be factored. Only a direction with Hv = 0 is allowed.
        hessian = self.atom.hessian
        flat = np.abs(hessian @ v).max() <= 1e-14 * (abs(hessian) @ np.abs(v)).max()
        return v if flat or not self.atom.scale else np.zeros(v.size)


def _probe(atom: Function, point: Array) -> float:
    """Return 1/step for a step whose prox moves the point a third of its length, or 0."""

    def moved(step: float) -> float:
        return float(np.linalg.norm(point - atom.prox(point, step)) / np.linalg.norm(point))

    step = 1.0
    for _ in range(12):
        share = moved(step)
        if 0.1 < share < 0.6:
            # An indicator moves the point as far with any step, and so has no stiffness.
            return share / step if moved(step / 8) < 0.9 * share else 0.0
        step *= 1e-2 if share >= 0.6 else 0.3 / max(share, 1e-6)
    return 0.0


def on_bounds(y: Array, error: Array, lower: Array, upper: Array) -> Array:
    """Return the bound that y has reached up to its error, and else NaN."""
    nearest = np.where(y - lower <= upper - y, lower, upper)
    return np.where(np.abs(y - nearest) <= error, nearest, np.nan)


def map_of(term: Term) -> tuple[Indices, Any, Array]:
    affine = term.affine
    on = np.arange(affine.size) if affine.on is None else affine.on
    offset = np.broadcast_to(0.0, affine.rows) if affine.offset is None else affine.offset
    return on, affine.matrix, offset
