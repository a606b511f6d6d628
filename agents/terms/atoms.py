"""What a function and a set offer. Each is declared once, as a subclass with a `name`.

All act on the last axis, so that many starts travel as one array, and none changes its argument.
A result may be the argument itself, so callers do not write into it.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, ClassVar, TypeVar

import numpy as np

from ..arrays import Array
from .keys import Key, keys_of
from .vectors import ratio

# The Hessian: its diagonal for a separable atom, else its product with the rows of an array.
Curvature = Array | Callable[[Array], Array]
# The gradient and the Hessian.
Derivatives = tuple[Array, Curvature]

# The step of a difference quotient and the change that is mere rounding, both relative to ‖v‖∞.
_DIFFERENCE = 1e-6
_NEGLIGIBLE_CHANGE = 1e-15


class Atom(ABC):
    """A function or a set of r. Its constructor takes the length of r, and checks its keys."""

    # The `type` in a scenario file. A class without a name of its own is only a base.
    name: ClassVar[str] = ""
    # The key that a table's `target` column fills, and whether `data` is pointless without it.
    target_key: ClassVar[str] = "offset"
    needs_target: ClassVar[bool] = False
    # A separable function is a sum over the rows of r, and takes one step for each.
    # A separable set is a product of intervals.
    separable: ClassVar[bool] = False
    # A smooth function is finite everywhere, and offers `derivatives`.
    smooth: ClassVar[bool] = False
    curvature_jumps: ClassVar[bool] = False
    # Newton's method can take such a smooth function as it is, in place of its envelope.
    bounded_curvature: ClassVar[bool] = False

    size: int

    @classmethod
    def keys(cls) -> dict[str, Key]:
        return keys_of(cls.__init__)

    @property
    def group_size(self) -> int:
        """r falls into independent runs of this many rows; those of one run share a step."""
        return 1 if self.separable else self.size

    @property
    def opaque(self) -> bool:
        """Whether only the prox is known, so that `envelope` takes differences of it."""
        return type(self).envelope is Atom.envelope

    @abstractmethod
    def prox(self, r: Array, step: float | Array) -> Array:
        """Return argmin over y of g(y) + ‖y − r‖² / (2 step)."""

    def envelope(self, v: Array, t: Any) -> Derivatives:
        """Return the derivatives of the Moreau envelope at one point v and the step t.

        The gradient is (v − prox(v, t)) / t. That cancels for a small t and gives about six digits
        here, so an atom states its own. The step is an array for a separable atom.
        """
        cut, size = v - self.prox(v, t), np.abs(v).max() or 1.0

        def curvature(d: Array) -> Array:
            lengths = np.abs(d).max(axis=-1, keepdims=True) / (_DIFFERENCE * size)
            moved = v + ratio(d, lengths)
            change = moved - self.prox(moved, t) - cut
            return np.asarray(change * (np.abs(change) > _NEGLIGIBLE_CHANGE * size) * lengths / t)

        return cut / t, curvature

    def statement(self, cp: Any, r: Any) -> Any:
        """Return the CVXPY expression of a function, or the list of constraints of a set.

        `cp` is the module, which only the caller imports. The statement follows the definition
        and uses no other method, so that a central solve is independent of the prox.
        """
        raise NotImplementedError


class Function(Atom):
    """A closed convex function g of r."""

    # The size of r that the formula itself fixes, as a margin of 1 does; 0 where it fixes none.
    own_unit: ClassVar[float] = 0.0
    is_linear: ClassVar[bool] = False

    @abstractmethod
    def value(self, r: Array) -> Array:
        """Return g(r), of shape r.shape[:-1]; inf outside the domain."""

    @abstractmethod
    def subgradient(self, r: Array) -> Array:
        """Return an element of ∂g(r)."""

    def derivatives(self, r: Array) -> Derivatives:
        """Return the gradient and the Hessian of a smooth function, weights and scale included."""
        raise NotImplementedError

    def stiffness(self, reach: Array) -> Array | None:
        """Return a typical curvature within `reach` of 0; None where the slopes there tell it."""
        return None

    def far_value(self, r: Array) -> tuple[float, float]:
        """Return g, and the size of its parts, at a prox so far out that only slopes count."""
        value = float(self.value(r))
        return value, abs(value)

    def falls_slowly(self, direction: Array) -> bool:
        """Return whether g falls to −inf along the direction, although its slope tends to 0."""
        return False

    def open_sides(self) -> Array:
        """Return for each row the side, 1 or −1, to which g falls without reaching its infimum.

        It is 0 for a row with no such side. Data are separated along such sides.
        """
        return np.zeros(self.size)


class ConvexSet(Atom):
    """A nonempty closed convex set of r."""

    @abstractmethod
    def project(self, r: Array) -> Array:
        """Return the point of the set nearest to r."""

    def prox(self, r: Array, step: float | Array) -> Array:
        """Return the nearest point in the metric 1 / step, for steps that `pool` has evened."""
        return self.project(r)

    def pool(self, values: Array) -> None:
        """Replace values by their mean, over each group of rows that must share a step."""
        if self.group_size > 1:
            groups = values.reshape(-1, self.group_size)
            groups[:] = groups.mean(axis=1, keepdims=True)

    @property
    def extent(self) -> float | None:
        """The length of its farthest point, where a key states it; 0 for a cone."""
        return None


Declared = TypeVar("Declared", bound=type[Atom])


def declared(base: Declared) -> dict[str, Declared]:
    """Return the subclasses that have a name, in the order of their names."""
    found = {base.name: base} if "name" in vars(base) else {}
    subclass: Any
    for subclass in base.__subclasses__():
        found |= declared(subclass)
    return dict(sorted(found.items()))
