import re

import pytest
from problems import mean_problem

import proxring
from proxring.agents.methods.paper.conditions import step_warnings
from proxring.agents.settings import Schedule, Settings


def broken(method, gamma, alpha):
    settings = Settings("any", 1, method, Schedule(*gamma), Schedule(*alpha))
    return {re.search(r"condition (.*?) \(", line)[1] for line in step_warnings(settings)}


@pytest.mark.parametrize(
    ("a", "b", "expected"),
    [
        (1 / 4, 1 / 2, set()),
        (1 / 8, 3 / 4, set()),
        (0.4, 0.3, {"C5"}),
        (0.3, 0.3, {"C5"}),
        (0.25, 0.75, {"C2", "C4"}),
        (0.1, 1.5, {"C1", "C2", "C4"}),
        (1, 1, {"C2", "C3", "C4", "C5"}),
        (0, 0.5, {"γ_n → 0"}),
        (0.5, 0, {"α_n → 0", "C5"}),
    ],
)
def test_halperns_conditions(a, b, expected):
    assert broken("halpern", (1e-3, a), (1e-3, b)) == expected


@pytest.mark.parametrize(
    ("a", "alpha", "expected"),
    [
        (1 / 4, (0.5, 0), set()),
        (1, (0.5, 0), set()),
        (1 / 4, (0.5, 0.1), {"C6"}),
        (1 / 4, (0, 0), {"C6"}),
        (1 / 4, (1, 0), {"C6"}),
        (0, (0.5, 0), {"C7"}),
        (1.1, (0.5, 0), {"C8"}),
    ],
)
def test_the_conditions_of_km(a, alpha, expected):
    assert broken("km", (1e-3, a), alpha) == expected


@pytest.mark.parametrize("method", ["halpern", "km", "ism", "psm", "consensus"])
def test_the_defaults_meet_them(method):
    assert step_warnings(Settings("any", 1, method)) == []


def test_a_schedule_outside_them_runs_with_a_warning():
    scenario, _ = mean_problem(method={"name": "km", "gamma": 0.1})
    with pytest.warns(UserWarning, match="C7"):
        assert proxring.solve(scenario, rounds=3, in_process=True).status == "completed"
