"""An agent's rows of the couplings.

Σ contributions ∈ K is written as Σ (contribution − s) = 0 with s ∈ K, so s is the mean
contribution. The linear system of a round holds the equation, and every agent the same rows s ∈ K.
"""

import numpy as np
from scipy import sparse

from .....arrays import Array
from .....local.part import Part
from .....settings import Settings
from .....terms.checks import Matrix
from .....terms.sets import Box
from ...blocks import SetBlock

# The size of a contribution leaves its agent only as a power of this.
_COARSE = 16.0


class Contributions:
    """links · (the part's variables, s) + constant = contribution − s."""

    def __init__(self, settings: Settings, part: Part) -> None:
        sizes = [coupling.size for coupling in settings.couplings]
        names = [coupling.name for coupling in settings.couplings]
        firsts, self.size = dict(zip(names, np.cumsum([0, *sizes]), strict=False)), sum(sizes)
        self.means = slice(part.size, part.size + self.size)
        self._lower = np.repeat(
            [0 if c.sense == "==" else -np.inf for c in settings.couplings], sizes
        )
        self.constant = np.zeros(self.size)
        self._matrix = sparse.csr_array((self.size, part.size))
        for own in part.contributions:
            first, linear = firsts[own.coupling], own.linear
            self.constant[first : first + sizes[names.index(own.coupling)]] += own.constant
            if linear is not None:
                on = np.arange(linear.size) if linear.on is None else linear.on
                matrix = sparse.eye_array(on.size) if linear.matrix is None else linear.matrix
                listed = sparse.coo_array(matrix)
                places = (first + listed.row, on[listed.col])
                self._matrix += sparse.csr_array((listed.data, places), shape=self._matrix.shape)
        self.links: Matrix = sparse.hstack([self._matrix, -sparse.eye_array(self.size)], "csr")
        self.transpose: Matrix = self.links.T.tocsr()

    def senses(self) -> SetBlock:
        """The rows s ∈ K."""
        on = np.arange(self.means.start, self.means.stop)
        return SetBlock(Box(self.size, lower=self._lower, upper=0.0), on, None, np.zeros(self.size))

    def equation(self) -> SetBlock:
        """contribution = s as rows, which ties the agents' scales together in the set-up."""
        on = np.arange(self.means.stop)
        return SetBlock(Box(self.size, lower=0.0, upper=0.0), on, self.links, -self.constant)

    def residual(self, x: Array) -> Array:
        return np.asarray(self.links @ x + self.constant)

    def natural_squares(self, spans: Array) -> Array:
        """The square of each entry's move when the variables move by their spans."""
        return np.asarray(self._matrix.power(2) @ spans[: self.means.start] ** 2)

    def measure(self, x: Array) -> tuple[Array, Array]:
        """Return the contribution, and its size rounded down coarsely."""
        linear = self._matrix @ x[: self.means.start]
        sizes = np.abs(linear) + np.abs(self.constant)
        return linear + self.constant, coarsely(sizes, _COARSE)


def coarsely(sizes: Array, base: float) -> Array:
    """Round down to a power of `base`; 0 stays."""
    powers = np.floor(np.log2(np.where(sizes > 0, sizes, 1.0)) / np.log2(base))
    return np.asarray(base**powers * (sizes > 0))
