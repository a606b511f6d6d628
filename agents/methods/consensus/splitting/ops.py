"""The requests of the method, and the layout of their values and totals."""

from typing import NamedTuple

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
# The iteration.
STEP = "step"
REWEIGH = "reweigh"
# The verdicts.
CONFIRM = "confirm"
MEASURE = "measure"
SEPARATE = "separate"
RECEDE = "recede"

# With steps this short, a function's prox is the projection onto its domain.
NO_STEP = 1e-40
# A row that moves less than this share of a direction stands still.
STILL = 1e-11
# GAUGE takes a mean of this power, which heeds neither rounding noise nor a few huge values.
GAUGE_POWER = 0.25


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


class Measurement(NamedTuple):
    objective: float
    undefined: float
    squared_violation: float
    # The number of agents whose relative violation passes the tolerance.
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
