"""Cuts, stages and a user's state all survive crashes, and give the undisturbed x."""

from collections import Counter
from dataclasses import replace

import pytest
from mappings import zoo
from simulation import SimulatedRing

import proxring
from proxring.agents.settings import Recovery


def with_mappings():
    return zoo.fit([zoo.ball, zoo.gradient], 4, 0, "sum_squares")[0]


def with_chosen_steps():
    return proxring.load("stackloss").override(method="halpern", steps="auto", rounds=60)


def with_own_step():
    return proxring.load("inertial").override(rounds=40)


@pytest.mark.parametrize("make", [with_mappings, with_chosen_steps, with_own_step])
@pytest.mark.parametrize("schedules", [3, pytest.param(20, marks=pytest.mark.long)])
def test_crashes_change_nothing(make, schedules):
    scenario = make()
    settings = replace(scenario.settings, recovery=Recovery(checkpoint_seconds=0.03))
    scenario = replace(scenario, settings=settings).resolved()
    undisturbed, seen = proxring.solve(scenario, in_process=True, operator=False), Counter()
    for seed in range(schedules):
        ring = SimulatedRing(scenario, f"seed-{seed}", operator=False, faults=4, flakiness=0.0)
        endings = ring.run()
        for ending in endings.values():
            assert (ending.status, ending.x) == (undisturbed.status, undisturbed.x.tobytes())
        seen["resumed mid-run"] += any(endings[0].recoveries)
    assert seen["resumed mid-run"]
