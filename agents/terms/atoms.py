"""What a function, a set and a mapping offer.

All act on the last axis, so that many starts travel as one array, and none changes its argument.
A result may be the argument itself, so callers do not write into it.
"""

from abc import ABC, abstractmethod
from typing import ClassVar

from ..arrays import Array


class Function(ABC):
    """A closed convex function g of r."""

    # A separable function is a sum over coordinates, and takes one step for each.
    separable: ClassVar[bool] = False

    @abstractmethod
    def value(self, r: Array) -> Array:
        """Return g(r), of shape r.shape[:-1]; inf outside the domain."""

    @abstractmethod
    def prox(self, r: Array, step: float | Array) -> Array:
        """Return argmin over y of g(y) + ‖y − r‖² / (2 step)."""

    @abstractmethod
    def subgradient(self, r: Array) -> Array:
        """Return an element of ∂g(r)."""


class ConvexSet(ABC):
    """A nonempty closed convex set of r."""

    # A separable set is a product of intervals.
    separable: ClassVar[bool] = False

    @abstractmethod
    def project(self, r: Array) -> Array:
        """Return the point of the set nearest to r."""
