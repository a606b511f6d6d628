"""The requests of the method, and the layout of their values and totals."""

import math
from typing import NamedTuple

import numpy as np

from ....arrays import Array, State
from ....settings import Settings

# Set-up.
SURVEY = "survey"
SCALE = "scale"
GAUGE = "gauge"
WEIGH = "weigh"
BEGIN = "begin"
# The normal equations.
MATRIX = "matrix"
WHITEN = "whiten"
PRODUCT = "product"
PATTERN = "pattern"
ENTRIES = "entries"
SHORT_PATTERN = "short_pattern"
SHORT_ENTRIES = "short_entries"
LONG_PRODUCT = "long_product"
# The iteration.
STEP = "step"
REWEIGH = "reweigh"
SNAPSHOT = "snapshot"
# The verdicts.
CONFIRM = "confirm"
MEASURE = "measure"
SEPARATE = "separate"
DRIFT = "drift"
RECEDE = "recede"
SNAP = "snap"

# With steps this short, a function's prox is the projection onto its domain.
NO_STEP = 1e-40
# GAUGE takes a mean of this power, which heeds neither rounding noise nor a few huge values.
GAUGE_POWER = 0.25
# The columns count as balanced once a pass of SCALE changes none by more than this factor.
_BALANCED = 1.05
# The most entries above the diagonal of a sparse summed matrix.
MOST_CELLS = 2**20
# The most values of LONG_PRODUCT, which a frame must hold.
MOST_PRODUCTS = 2**21
# PATTERN packs four counts of agents into one value.
BITS_A_COUNT = 12
# A sparse matrix gets this share added to its diagonal, so that columns may be collinear.
SHIFT = 1e-13
# The directions that DRIFT can name.
SINCE_RESTART, SINCE_START, DOWNHILL = 0.0, 1.0, 2.0
# What SNAPSHOT can do with a copy of an agent's state, which never leaves it.
TAKE, DROP, RESTORE = 0.0, 1.0, 2.0
# The keys in checkpoints of proxring 0.1 and 0.2 that have another name now.
_RENAMED = {
    "worth": "cost_unit",
    "firmness": "set_weight",
    "doubted": "probed_objective",
    "short_t": "t_before_probe",
}


def with_present_keys(stored: State) -> State:
    return {_RENAMED.get(key, key): value for key, value in stored.items()}


class Unknowns(NamedTuple):
    """The vector that the lead solves for: x, then s and λ for each entry of the couplings.

    s is the agents' mean contribution, and λ the multiplier of Σ (contribution − s) = 0.
    """

    shared: int
    entries: int
    # Whether there are private variables or couplings.
    partitioned: bool

    @classmethod
    def of(cls, settings: Settings) -> "Unknowns":
        entries = sum(coupling.size for coupling in settings.couplings)
        return cls(settings.size, entries, bool(entries) or settings.private_variables)

    @property
    def size(self) -> int:
        return self.shared + 2 * self.entries

    @property
    def means(self) -> slice:
        return slice(self.shared, self.shared + self.entries)

    def spans(self, of_variables: Array) -> Array:
        """Extend the spans of x and s to λ."""
        return np.concatenate((of_variables, 1 / of_variables[self.means]))


def first_spans(masses: Array) -> Array:
    """Return the geometric mean of the columns' masses over each, with 1 for an empty column."""
    used = masses > 0
    if not used.any():
        return np.ones(masses.size)
    return 1 / np.where(used, masses / np.exp(np.log(masses[used]).mean()), 1.0)


def rebalanced(spans: Array, logs: Array, counts: Array) -> tuple[Array, bool]:
    """Return the spans after the totals of SCALE, and whether they have come to rest."""
    excess = logs / np.maximum(counts, 1)
    return spans / np.exp(excess), bool(np.abs(excess).max(initial=0) < math.log(_BALANCED))


class Orders(NamedTuple):
    """What follows x in STEP and CONFIRM."""

    t: float
    # Lengths are summed in multiples of this, which keeps totals within a ring sum's range.
    unit: float
    restart: float
    check: float
    # A row's residual counts as rounding error up to noise · (|A||x| + |b|) + floor / √w.
    noise: float
    floor: float


ORDERS = len(Orders._fields)


class Check(NamedTuple):
    """What follows the vector in the totals of a checked STEP. All are sums of squares or of
    products over rows, with G = Ax − b − y and s = v − y."""

    # For restarts and t, in the present weights.
    residual: float
    first_residual: float
    primal_move: float
    dual_move: float
    # For stopping, in the first weights and without rounding error.
    primal_error: float
    primal_size: float
    dual_error: float
    dual_size: float
    gap: float
    objective: float
    # The number of agents whose objective is not finite at x.
    undefined: float
    # From format 2 on: Σ over agents of the largest relative violation of a row.
    violation: float = 0.0
    # With private variables z: Σ (AᵀWA)_zz z², and Σ (z / its span)².
    private_size: float = 0.0
    private_travel: float = 0.0


def check_length(settings: Settings) -> int:
    """How many of the fields of Check travel."""
    last = "violation" if settings.capabilities.conditioning_tests else "undefined"
    return Check._fields.index("private_travel" if Unknowns.of(settings).partitioned else last) + 1


class Confirmation(NamedTuple):
    """What follows the two vectors in the totals of CONFIRM."""

    # |f(x) − Σ g(y)|, the number of agents for which it is not finite, and f's rounding error.
    prox_error: float
    undefined: float
    objective_rounding: float
    # From format 2 on, the sums of conditioning.Conditioning. Under format 1 they are 0, and each
    # agent adds what its own rows could hide to `prox_error` and `undefined`.
    negligible_cost: float = 0.0
    condition: float = 0.0
    damping_agents: float = 0.0
    # With private variables: the number of agents with an unbalanced one, and ‖Δz‖².
    unbalanced_agents: float = 0.0
    private_move: float = 0.0


class Measurement(NamedTuple):
    objective: float
    undefined: float
    squared_violation: float
    # The number of agents whose relative violation exceeds the tolerance.
    violated: float


class Recession(NamedTuple):
    """The totals of RECEDE, for a direction d."""

    # ‖Ad‖², and its squared distance from the directions that the terms allow.
    length: float
    miss: float
    # The objective's slope far along d, and the sum of its terms' absolute slopes.
    slope: float
    steepness: float
    # The number of agents with a logarithm that falls without end along d.
    falling: float
