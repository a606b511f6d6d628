"""The totals of one check, as frozen records. Lengths are in multiples of `orders.unit`."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from .....arrays import Array
from .. import ops

# A residual that keeps this share of its value after the last restart has stagnated.
_STAGNANT = 0.9


class Measurement(NamedTuple):
    """What holds at x, in the user's units. The objective is None where it is not finite."""

    objective: float | None
    violation: float
    # The agents, and the entries of couplings, that x misses by more than the tolerance.
    missed: int
    prices: Array


class Separation(NamedTuple):
    """For the sets' outward normals n: ‖n‖, ⟨n, r − P(v)⟩, and Σ AᵀWn in the norm of M⁺."""

    length: float
    margin: float
    imbalance: float
    solve_converged: bool = True


@dataclass(frozen=True, eq=False)
class Evidence:
    check: ops.Check
    orders: ops.Orders
    # √rows, the length of a natural move; and the size of the numbers that the residual comes from.
    natural: float
    magnitude: float
    # Whether the linear solve reached its tolerance.
    solve_converged: bool = True
    # ‖Δx‖² in the last round, where the shift of a sparse factor may slow x down.
    last_move: float | None = None
    # The objective when a long step was last tried.
    probed_objective: float = math.inf

    # Each of these costs a lap, and is None until it has been asked for.
    confirmation: ops.Confirmation | None = None
    # With the confirmation: for each shared variable 0, or the sign of its unbalanced slope.
    slopes: Array | None = None
    measurement: Measurement | None = None

    @property
    def primal_residual(self) -> float:
        return ratio(math.sqrt(self.check.primal_error), math.sqrt(self.check.primal_size))

    @property
    def dual_residual(self) -> float:
        return ratio(math.sqrt(self.check.dual_error), math.sqrt(self.check.dual_size))

    @property
    def duality_gap(self) -> float:
        """In cost units, like the check's objective."""
        return self.check.gap * self.orders.unit**2 / self.orders.t

    @property
    def at_rounding_level(self) -> bool:
        """Whether rounding explains the whole residual of every row."""
        return not (self.check.primal_error or self.check.undefined)

    @property
    def is_stagnant(self) -> bool:
        return self.check.residual > _STAGNANT**2 * self.check.first_residual

    @property
    def natural_step(self) -> float:
        """The t at which a natural multiplier moves y by its own size."""
        return max(1.0, self.length(self.check.primal_size) / self.natural)

    def length(self, square: float) -> float:
        return self.orders.unit * math.sqrt(square)


def ratio(error: float, size: float) -> float:
    """error / |size|, with 0 / 0 = 0."""
    return error and (error / abs(size) if size else math.inf)
