"""The arguments that functions share."""

from numpy.typing import ArrayLike

from .. import checks
from ..atoms import Function


class Scaled(Function):
    """A function of `size` values, multiplied by `scale`."""

    def __init__(self, size: int, *, scale: float = 1.0) -> None:
        self.size = checks.count("size", size)
        self.scale = checks.nonnegative("scale", scale)


class Weighted(Scaled):
    """scale · Σ w φ(r)."""

    separable = True

    def __init__(self, size: int, *, scale: float = 1.0, weights: ArrayLike = 1.0) -> None:
        super().__init__(size, scale=scale)
        self.weights = checks.weights(weights, size)
        # scale · w
        self.factors = self.weights if self.scale == 1 else self.scale * self.weights


class Labelled(Weighted):
    """scale · Σ w φ(y r). The labels y are kept as −1 and 1."""

    def __init__(
        self, size: int, *, labels: ArrayLike, scale: float = 1.0, weights: ArrayLike = 1.0
    ) -> None:
        super().__init__(size, scale=scale, weights=weights)
        self.labels = checks.labels(labels, size)
