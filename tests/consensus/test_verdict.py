"""The judgement alone: evidence in, unmet tests out."""

import math
from dataclasses import replace

import numpy as np
import pytest

from proxring.agents.methods.base import Unmet
from proxring.agents.methods.consensus.splitting import ops
from proxring.agents.methods.consensus.splitting.lead import verdict
from proxring.agents.methods.consensus.splitting.lead.evidence import (
    Evidence,
    Measurement,
    Separation,
)
from proxring.agents.methods.consensus.tolerances import Tolerances

TOLERANCES = Tolerances(1e-6)
# All sizes are 1, and all errors 1e-8.
OPTIMAL = Evidence(
    ops.Check(1e-16, 1, 0, 0, 1e-16, 1, 1e-16, 1, gap=1e-8, objective=1, undefined=0),
    ops.Orders(t=1, unit=1, restart=0, check=1, noise=0, floor=0),
    natural=1,
    magnitude=1,
    confirmation=ops.Confirmation(0, 0, 0),
    slopes=np.zeros(2),
    measurement=Measurement(1.0, 0.0, 0, np.empty(0)),
)
AT_ROUNDING_LEVEL = {"check.primal_error": 0, "check.dual_error": 0}
NEARLY_ZERO = {"check.objective": 1e-12, "check.gap": 1e-13, **AT_ROUNDING_LEVEL}


def changed(changes):
    evidence = OPTIMAL
    for path, value in changes.items():
        record, _, field = path.partition(".")
        new = getattr(evidence, record)._replace(**{field: value}) if field else value
        evidence = replace(evidence, **{record: new})
    return evidence


@pytest.mark.parametrize(
    ("changes", "name", "value", "allowed"),
    [
        ({"solve_converged": False}, "linear_solve", 1, 0),
        ({"check.primal_error": 1e-10}, "primal_residual", 1e-5, 1e-6),
        ({"check.dual_error": 1e-10}, "dual_residual", 1e-5, 1e-6),
        ({"orders.t": 1e-3, "confirmation": None}, "duality_gap", 1e-5, 1e-6),
        ({"check.undefined": 1}, "duality_gap", None, 1e-6),
        ({"confirmation": None}, "stationarity", None, 0),
        ({"slopes": np.array([0, -1])}, "stationarity", 1, 0),
        ({"confirmation.unbalanced_agents": 2}, "stationarity", 2, 0),
        ({"confirmation.prox_error": 1e-3}, "duality_gap", 1e-3 + 1e-8, 1e-6),
        ({"confirmation.undefined": 1}, "duality_gap", None, 1e-6),
        ({"confirmation.objective_rounding": 1e-4}, "objective_rounding", 1e-4, 1e-5),
        (
            {"confirmation.condition": 1e6, "confirmation.damping_agents": 1},
            "conditioning",
            1e-8,
            1e-9,
        ),
        ({"confirmation.negligible_cost": 0.5}, "negligible_terms", 0.5, 1e-6),
        ({"last_move": 0.5, "confirmation.private_move": 0.5}, "last_move", 1, 0.1),
        ({"measurement": None}, "constraints", None, 0),
        ({"measurement.missed": 3}, "constraints", 3, 0),
        ({"measurement.objective": None}, "constraints", 1, 0),
        ({"orders.t": 0.02, "orders.noise": 1e-16}, "step_length", 50, 10),
        ({"orders.t": 0.02, "check.dual_size": 1e-20, **AT_ROUNDING_LEVEL}, "step_length", 50, 10),
        # An objective is no 0 if it is large, if its gap is larger, or before rounding level.
        (NEARLY_ZERO | {"check.objective": 1e-6, "check.gap": 1e-6}, "duality_gap", 1, 1e-6),
        (NEARLY_ZERO | {"check.gap": 1e-10}, "duality_gap", 100, 1e-6),
        (
            {"check.objective": 1e-12, "check.gap": 0, "confirmation.prox_error": 1e-12},
            "duality_gap",
            1,
            1e-6,
        ),
    ],
)
def test_one_flaw_is_one_unmet_test(changes, name, value, allowed):
    found = verdict.unmet_for_solved(changed(changes), TOLERANCES)
    assert found == (Unmet(name, value and pytest.approx(value), pytest.approx(allowed)),)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"confirmation.condition": 1e6},
        {"orders.t": 0.02},
        {"orders.t": 0.02, "orders.noise": 1e-16, "probed_objective": 1.0},
        NEARLY_ZERO | {"confirmation.objective_rounding": 1e-13},
        NEARLY_ZERO | {"check.gap": 1e-12},
    ],
)
def test_what_is_no_flaw(changes):
    assert verdict.unmet_for_solved(changed(changes), TOLERANCES) == ()


@pytest.mark.parametrize(
    ("changes", "names"),
    [
        ({"check.primal_error": 1}, []),
        ({"measurement.violation": 1e-9}, []),
        ({"measurement.violation": 1e-9, "check.primal_error": 1}, ["primal_residual"]),
        ({"measurement.missed": 1}, ["constraints"]),
    ],
)
def test_a_feasible_point(changes, names):
    assert [test.name for test in verdict.unmet_for_feasible(changed(changes), TOLERANCES)] == names


@pytest.mark.parametrize(
    ("margin", "imbalance", "converged", "is_proof"),
    [
        (1.0, 1e-12, True, True),
        (1.0, 1e-10, True, False),
        (1.0, 1e-12, False, False),
        # The sets miss each other by rounding error, or may meet 100 sizes of x away.
        (1e-16, 0.0, True, False),
        (1e-10, 1e-12, True, False),
    ],
)
def test_a_certificate_of_infeasibility(margin, imbalance, converged, is_proof):
    normals = Separation(1.0, margin, imbalance, converged)
    assert (verdict.certificate_error(OPTIMAL, normals, TOLERANCES) <= 1e-11) == is_proof


@pytest.mark.parametrize(
    ("miss", "slope", "steepness", "logarithms", "is_ray"),
    [
        (0, -1, 1, 0, True),
        (1e-20, -1, 1, 0, False),
        (0, -1e-12, 1, 0, False),
        (0, 0, 0, 1, True),
        (0, 1e-9, 1e-9, 1, False),
        (0, 0, math.inf, 0, False),
    ],
)
def test_a_ray(miss, slope, steepness, logarithms, is_ray):
    far = ops.Recession(1, miss, slope, steepness, logarithms)
    assert verdict.is_ray(far, TOLERANCES) == is_ray
