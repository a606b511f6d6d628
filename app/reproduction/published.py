"""Tables 1 and 2 of H. Iiduka, "Proximal Point Algorithms for Nonsmooth Convex Optimization with
Fixed Point Constraints", and the set-up of its experiment."""

from typing import NamedTuple

ROUNDS = 2000
OBJECTIVE_RULE = 1e-3
RESIDUAL_RULE = 1e-6
STEP_SCALE = 1e-3
# The powers of n + 1 in γ_n and in Halpern's α_n.
STEP_POWERS = {"i": (1 / 4, 1 / 2), "ii": (1 / 8, 3 / 4)}
NAMES = {"halpern": "Alg.3.1", "km": "Alg.4.1", "ism": "ISM", "psm": "PSM"}
INCREMENTAL = ("halpern", "km", "ism")


class Reading(NamedTuple):
    """F_n or D_n at the first round that meets its rule, or at the last round if none does."""

    round: int
    seconds: float
    value: float
    met: bool = True


# By (consistent, method, step sizes): the readings of F_n and of D_n.
TABLES = {
    (True, "halpern", "i"): (Reading(1850, 0.028578, 757.573942), Reading(1867, 0.02884, 0.003832)),
    (True, "halpern", "ii"): (Reading(638, 0.010049, 749.86691), Reading(696, 0.010949, 0.003741)),
    (True, "km", "i"): (Reading(1186, 0.018333, 749.866177), Reading(40, 0.000665, 0.00059)),
    (True, "km", "ii"): (Reading(643, 0.010307, 749.641208), Reading(32, 0.000555, 0.001088)),
    (True, "ism", "i"): (Reading(1182, 0.020897, 749.870305), Reading(40, 0.000781, 0.00059)),
    (True, "ism", "ii"): (Reading(635, 0.011474, 749.649724), Reading(139, 0.002594, 0.002777)),
    (True, "psm", "i"): (
        Reading(ROUNDS, 0.035836, 761.479481, met=False),
        Reading(410, 0.007589, 0.000284),
    ),
    (True, "psm", "ii"): (
        Reading(ROUNDS, 0.035874, 755.881753, met=False),
        Reading(331, 0.006216, 0.000697),
    ),
    (False, "halpern", "i"): (Reading(1219, 0.02032, 847.919647), Reading(250, 0.004305, 0.001109)),
    (False, "halpern", "ii"): (
        Reading(1419, 0.023099, 737.425991),
        Reading(82, 0.001473, 0.001106),
    ),
    (False, "km", "i"): (Reading(1347, 0.021702, 879.651936), Reading(67, 0.001217, 0.000439)),
    (False, "km", "ii"): (Reading(1807, 0.029254, 776.443722), Reading(36, 0.000708, 0.000795)),
    (False, "ism", "i"): (Reading(1348, 0.024998, 879.602066), Reading(43, 0.001264, 0.000485)),
    (False, "ism", "ii"): (Reading(1803, 0.032661, 776.64434), Reading(29, 0.000707, 0.000813)),
    (False, "psm", "i"): (Reading(6, 0.00025, 996.35786), Reading(70, 0.00155, 0.000288)),
    (False, "psm", "ii"): (Reading(6, 0.000238, 996.326212), Reading(65, 0.001376, 0.000491)),
}
