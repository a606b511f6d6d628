import numpy as np
import pytest
from scipy.optimize import linprog

from proxring.agents.errors import InputError
from proxring.agents.methods.paper.conditions import ring_warnings
from proxring.agents.runtime.declaration import declare_problem, digest
from proxring.central import solve_central
from proxring.coordinator.launch.fingerprint import private_digest
from proxring.coordinator.launch.in_process import run_in_process
from proxring.protocol.capabilities import capabilities_of
from proxring.scenarios.examples.paper import paper_scenario
from proxring.scenarios.examples.registry import EXAMPLES
from proxring.scenarios.loading import load_scenario

KNOWN = {
    # The published least absolute deviations fit.
    "stackloss": [-39.68985507, 0.83188406, 0.57391304, -0.06086957],
    # Both links are full, and 2/30 = 3/90 + 1/30.
    "bandwidth": [30, 90, 30],
    # Coal and gas share the marginal cost 32; hydro's is below it, and the peaker's above.
    "dispatch": [150, 240, 110, 0],
}


@pytest.mark.parametrize("name", sorted(set(EXAMPLES) - {"bilevel", "election", "inertial"}))
def test_an_example_is_solved_as_a_central_solver_solves_it(name):
    scenario = load_scenario(name)
    central, result = solve_central(scenario), run_in_process(scenario)
    assert (central.status, result.status) == ("solved", "solved")
    assert result.objective == pytest.approx(central.objective, rel=2e-6)
    if name in KNOWN:
        assert central.x == pytest.approx(KNOWN[name], abs=1e-3)


def test_a_run_of_hospitals_by_proxring_0_2_still_fits_its_checkpoints():
    example = EXAMPLES["hospitals"]
    old = example.as_begun(load_scenario("hospitals"), capabilities_of(2), keep_steps=False)
    # As proxring 0.2 computes them for its own example.
    assert digest(declare_problem(old.resolved().settings)) == "461e272b1a4169993f95be617e78f045"
    assert [private_digest(agent)[:12] for agent in old.agents] == [
        "4ff629ccd8e7",
        "df964310eb18",
        "519c939d2966",
    ]


def test_bilevel_is_solved():
    # The best fits are (4 − t, t, 5 − t), and t = 3 is nearest to the mean estimate (2, 2, 0).
    result = run_in_process(load_scenario("bilevel"))
    assert (result.method, result.status) == ("consensus", "solved")
    assert result.x == pytest.approx([1, 3, 2], abs=1e-4)


def test_inertial_ends_near_its_answer():
    result = run_in_process(load_scenario("inertial"))
    assert (result.method, result.status) == ("python", "completed")
    assert result.x == pytest.approx([3, 0], abs=0.1)


def test_election_is_estimated():
    result = run_in_process(load_scenario("election"))
    assert (result.method, result.status, result.objective) == ("noisy", "estimated", None)


@pytest.mark.parametrize("name", ["stackloss", "engel", "breast-cancer", "nile"])
def test_the_examples_on_real_data_choose_their_steps_and_warn_of_nothing(name):
    settings = load_scenario(name).resolved().settings
    assert (settings.steps, settings.method) == ("auto", "consensus")
    assert ring_warnings(settings, 3) == []


@pytest.mark.parametrize("consistent", [True, False])
@pytest.mark.parametrize(("size", "sets"), [(1, 3), (1, 4), (5, 2), (5, 3), (20, 6)])
def test_the_half_spaces_meet_only_in_the_consistent_case(consistent, size, sets):
    for seed in range(3):
        scenario = paper_scenario(size, 2, sets, seed, consistent)
        halves = scenario.agents[1].private["constraints"][0]["sets"]
        normals, bounds = ([half[key] for half in halves] for key in ("normal", "bound"))
        status = linprog(np.zeros(size), normals, bounds, bounds=(None, None)).status
        assert status == (0 if consistent else 2)


def test_parameters_and_seed():
    first, again, other = (
        load_scenario("paper", {"N": "7", "I": "3", "K": "2", "seed": seed}) for seed in "445"
    )
    assert (first.settings.size, len(first.agents)) == (7, 3)
    assert len(first.agents[0].private["constraints"][0]["sets"]) == 2
    anchors = [scenario.agents[2].private["anchor"].tolist() for scenario in (first, again, other)]
    assert anchors[0] == anchors[1] != anchors[2]


@pytest.mark.parametrize(
    ("name", "parameters", "message"),
    [
        ("paper", {"n": "3"}, "did you mean 'N'"),
        ("paper", {"N": "many"}, "N: expected a whole number"),
        ("paper", {"I": "1001"}, "I: must be at most 1,000"),
        ("paper", {"N": "10000000"}, "must be at most 100,000,000"),
        ("paper-inconsistent", {"K": "1"}, "K: must be at least 2"),
        ("stackloss", {"N": "3"}, "only generated examples"),
    ],
)
def test_bad_parameters(name, parameters, message):
    with pytest.raises(InputError, match=message):
        load_scenario(name, parameters)
