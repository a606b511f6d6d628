"""Format 1 sums no test of conditioning, so an agent that sees the hazard withholds `solved`."""

from dataclasses import replace

import numpy as np
import pytest
from consensus.corners import CORNERS
from consensus.problems import parts_of, settings_for
from deploy.conftest import port, start  # noqa: F401 - fixtures
from stored.test_released import release  # noqa: F401 - a fixture

import proxring
from proxring import terms
from proxring.agents.runtime.in_memory import run_in_memory
from proxring.coordinator.deployment.deploy import deploy_on_loopback


def solve(name, agents, rounds):
    problem, start, _, optimum = CORNERS[name]  # noqa: F811
    settings = replace(settings_for(problem, start, max_rounds=rounds), protocol=1)
    return run_in_memory(settings, parts_of(problem, agents))[0], optimum


@pytest.mark.parametrize("agents", [1, 4])
@pytest.mark.parametrize(
    "name",
    [
        "timestamps from 10000000.0 with an idle bound",
        "timestamps from 1700000000.0 with an idle bound",
        "a term dwarfed by 1e+28",
    ],
)
def test_no_false_verdict_whoever_holds_the_bound(name, agents):
    outcome, _ = solve(name, agents, 60)
    assert outcome.status == "limit"


@pytest.mark.parametrize("gap", [1.0, 3600.0])
def test_collinear_columns_without_a_bound_are_still_solved(gap):
    outcome, optimum = solve(f"sum_squares on timestamps {gap} apart", 2, 100)
    assert (outcome.status, outcome.objective) == ("solved", pytest.approx(optimum, rel=3e-6))


@pytest.mark.long
def test_under_a_first_agent_of_proxring_0_1(release, tmp_path, port, start):  # noqa: F811
    """Only the old agent has the bound, and the line through the origin is far from the best."""
    rows = np.column_stack([np.ones(39), 1.7e9 + np.arange(39.0)])
    target = np.random.default_rng(7).normal(size=39) + 0.2 * np.arange(39)
    agents = [
        proxring.Agent(
            f"site-{k}",
            [terms.sum_squares(matrix=rows[k::3], offset=target[k::3])],
            [terms.box(on=[1], lower=0)] * (k == 0),
        )
        for k in range(3)
    ]
    scenario = proxring.problem(2, agents, stop={"max_rounds": 200})
    scenario = replace(scenario, settings=replace(scenario.settings, protocol=1))
    first, *others = deploy_on_loopback(scenario, tmp_path / "ring", port=port)
    parties = [start(first, command=release(1)), *map(start, others)]
    assert {party.ends(3)["status"] for party in parties} == {"limit"}
    assert all("`format = 2` checks more" in party.log for party in parties[1:])
