"""Every threshold on which a verdict depends. docs/internals/verdicts.md gives the tests."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tolerances:
    # ε, the user's `tolerance`: OSQP's eps_rel.
    relative: float

    # For `solved`.
    # The multipliers of one variable cancel more slowly than their norm does. They must cancel to
    # this many times ε, and under a loose ε still to this share.
    stationarity: float = 100.0
    loosest_stationarity: float = 0.1
    # The bound on the objective's rounding error is a worst case, so it may be this many times ε.
    objective_rounding: float = 10.0
    # An objective below this share of its natural size may count as 0. It then has no relative
    # accuracy, and its error may be this many times its rounding error.
    zero_objective: float = 1e-9
    roundings_at_zero: float = 4.0
    # Under a sparse factor, x has come to rest if its last move is this share of the slack.
    last_move: float = 0.1
    # At rounding level t must be at least this share of a natural step, or it may lose a slope.
    shortest_step: float = 0.1

    # For `infeasible` and `unbounded`.
    # The relative error of a certificate: OSQP's eps_prim_inf and eps_dual_inf.
    certificate: float = 1e-11
    # A certificate of infeasibility rules out all points within this many sizes of the iterate.
    excluded_radius: float = 1e3
    # Along a ray, a slope below this share of its terms' slopes may be rounding error.
    least_slope: float = 1e-8
    # Terms with slopes below this cannot outweigh a logarithm that falls along the ray.
    flat_slope: float = 1e-40
