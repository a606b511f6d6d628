import random
from collections import Counter
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from problems import mean_problem, regression_problem
from simulation import METHODS, OPERATOR, SimulatedRing

import proxring
from proxring.agents.runtime.summary import Summary


def under(protocol, scenario):
    return replace(scenario, settings=replace(scenario.settings, protocol=protocol))


@cache
def case(method, agents, operator, warm_start, checkpoint_seconds, protocol=2):
    """Return a scenario and its undisturbed result, from the driver that has no protocol."""
    options = {"recovery": {"patience": 30, "checkpoint_seconds": checkpoint_seconds}}
    if method == "consensus":
        scenario, answer = mean_problem(agents, method=method, **options)
    else:
        options["method"] = {"name": method, "gamma": {"scale": 0.1, "power": 0.125}}
        options["stop"] = {"max_rounds": 16, "measure_every": 2}
        options["stop"] |= {"objective_change": 0.2, "residual": 0.2}
        scenario = (
            regression_problem(agents, **options)
            if warm_start
            else mean_problem(agents, **options)[0]
        )
    scenario = under(protocol, scenario)
    undisturbed = proxring.solve(scenario, in_process=True, operator=operator)
    if method == "consensus":
        np.testing.assert_allclose(undisturbed.x, answer, atol=1e-5)
    return scenario, undisturbed


@pytest.mark.filterwarnings("ignore:in a ring of two")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("schedules", [20, pytest.param(220, marks=pytest.mark.long)])
def test_every_schedule_of_faults_ends_on_the_undisturbed_answer(method, schedules):
    seen = Counter()
    for number in range(schedules):
        seed = f"{method}-{number}"
        draw = random.Random(seed)
        agents, operator = draw.randint(1, 5), draw.random() < 0.5
        options = draw.random() < 0.2, draw.choice([0, 0.03, 1000]), 1 + number % 2
        scenario, undisturbed = case(method, agents, operator, *options)
        ring = SimulatedRing(
            scenario,
            seed,
            operator=operator,
            faults=draw.randint(1, 6),
            flakiness=draw.choice([0.0, 0.03, 0.2]),
        )
        endings = ring.run()
        if operator:
            # Its first record counts: it may be killed between storing that and exiting.
            endings[OPERATOR] = ring.operator_records[0].summary
        for party, ending in endings.items():
            assert isinstance(ending, Summary), (seed, party, str(ending))
            assert (ending.status, ending.rounds) == (undisturbed.status, undisturbed.rounds), seed
            assert ending.x == undisturbed.x.tobytes(), seed
        seen += ring.seen
        seen["resumed mid-run"] += any(endings[0].recoveries)
    for kind in ("crashes", "cuts", "losses", "duplicates", "delays", "resumed mid-run"):
        assert seen[kind] >= (20 if schedules > 20 else 1), seen


@pytest.mark.parametrize("absent", range(5))
def test_all_name_the_agent_that_stays_away(absent):
    scenario, _ = mean_problem(5, method="km", recovery={"patience": 10})
    ring = SimulatedRing(scenario, operator=True, absent=[absent])
    endings = ring.run(deadline=15)
    assert len(endings) == 5
    assert {str(failure) for failure in endings.values()} == {
        f"agent-{absent + 1} was not heard from for 10 s"
    }


def test_an_absent_operator_changes_neither_answer_nor_status():
    scenario, undisturbed = case("km", 3, True, False, 1000)
    assert undisturbed.status == "settled"
    endings = SimulatedRing(scenario, operator=True, absent=[OPERATOR]).run()
    assert {(e.status, e.x) for e in endings.values()} == {("settled", undisturbed.x.tobytes())}


def test_the_operator_stops_the_ring_long_before_its_limit():
    stop = {"max_rounds": 5000, "measure_every": 2, "objective_change": 0.1, "residual": 0.2}
    scenario, _ = mean_problem(method={"name": "km", "gamma": 0.1}, stop=stop)
    endings = SimulatedRing(scenario, operator=True).run()
    assert endings[0].status == "settled"
    assert endings[0].laps < 500
    assert endings[OPERATOR] == endings[0]


def test_a_disagreement_is_named_before_the_first_round():
    scenario, _ = mean_problem(4, method="km")
    ring = SimulatedRing(scenario)
    ring.other_declarations = {2: {"method": "halpern", "variables": "3"}}
    assert {str(failure) for failure in ring.run().values()} == {
        "agent-3 and agent-1 disagree on variables (3 against 2), method (halpern against km)"
    }
    assert not any(shelf.files for shelf in ring.shelves)
