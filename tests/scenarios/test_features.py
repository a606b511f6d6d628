"""The keys for couplings, privacy and a method of one's own, from a file to a deployed folder."""

import numpy as np
import pytest

from proxring.agents.errors import InputError
from proxring.agents.settings import Budget, Column, Coupling, Privacy, Settings
from proxring.scenarios.build import build_part
from proxring.scenarios.export import write_private, write_scenario
from proxring.scenarios.loading import (
    agent_spec,
    load_private,
    load_scenario,
    make_scenario,
    parse_settings,
    settings_tree,
)
from proxring.scenarios.scenario import with_own_method

AGENT = '\n[[agents]]\nname = "a"\n'
MAPPING = 'constraints = [{ type = "python", object = "m:f" }]\n'
BALANCE = '\n[[couplings]]\nname = "balance"\nsize = 2\n'
PRIVACY = "\n[privacy]\nepsilon = 1\ndelta = 1e-6\n"
BUDGET = "budget = { epsilon = 3, delta = 1e-5 }\n"
OWN_METHOD = '\n[method]\nname = "python"\nobject = "mine:step"\npattern = "average"\n'


def load(folder, text, variables='["u", "v"]'):
    (folder / "s.toml").write_text(f"variables = {variables}\n{text}")
    return load_scenario(folder / "s.toml").resolved()


def first_part(scenario):
    return build_part(scenario.agents[0], scenario.settings)


@pytest.mark.parametrize(
    ("public", "private", "method"),
    [
        ("", MAPPING, "consensus"),
        ('[method]\nsteps = "auto"\nstart = [1, 2]', MAPPING, "consensus"),
        ("[method]\ngamma = 1", "", "consensus"),
        ("[method]\ngamma = 1", MAPPING, "km"),
        ("[method]\nalpha = 0", MAPPING, "km"),
        ("[method]\nstart = [[1, 2], [3, 4]]", MAPPING, "km"),
        ("[method]\ngamma = 1", MAPPING + "private = 1", "consensus"),
        (PRIVACY, "", "noisy"),
    ],
)
def test_what_auto_picks(tmp_path, public, private, method):
    assert load(tmp_path, public + AGENT + private).settings.method == method


def test_the_public_keys_survive_being_written(tmp_path):
    columns = '[columns]\nu = { bounds = [0, 9] }\n"a b" = { levels = ["x", 2] }\n'
    first = load(tmp_path, f'inference = true\n{columns}{BALANCE}sense = "<="{AGENT}')
    first = first.override(steps="auto")
    second = load_scenario(write_scenario(first, tmp_path / "out")).settings
    assert (second.inference, second.steps) == (True, "auto")
    assert second.couplings == (Coupling("balance", 2, "<="),)
    assert second.columns == {"u": Column(bounds=(0, 9)), "a b": Column(("x", "2"))}
    tree = settings_tree(load(tmp_path, PRIVACY + AGENT).settings)
    assert parse_settings(tree, "ring.toml", tmp_path).privacy == Privacy(1, 1e-6, 1)


def test_unused_keys_are_not_written():
    tree = settings_tree(Settings("plain", 2))
    assert [*tree] == ["format", "name", "variables", "method", "stop", "recovery"]
    assert (tree["format"], [*tree["method"]]) == (1, ["name", "order", "seed"])


@pytest.mark.parametrize(
    ("public", "private", "message"),
    [
        ('[method]\nname = "km"' + BALANCE, "", 'has couplings; use the method "consensus"'),
        ('[method]\nname = "halpern"', "private = 1", "private variables"),
        ('[method]\nname = "psm"', 'model = "m:f"', "or models"),
        ('[method]\nname = "consensus"' + PRIVACY, "", "exact answers"),
        ('[method]\nname = "noisy"', "", "needs [privacy]"),
        ('[method]\nname = "python"', "", "needs a step"),
        ('[method]\nobject = "absent:step"', "", "no module 'absent'"),
        ('[method]\nsteps = "atuo"', "", "did you mean 'auto'"),
        ("inference = true" + PRIVACY, "", "remove `inference`"),
        ('inference = "true"', "", "inference: expected true or false"),
        (PRIVACY, "private = 1", "shared variables only"),
        (PRIVACY + "honest = 2", "", "at most the number of agents, 1"),
        ("[privacy]\nepsilon = 1", "", "[privacy]: the key 'delta' is missing"),
        ("[privacy]\nepsilon = 1\ndelta = 1", "", "delta: must be above 0 and below 1"),
        ("", BUDGET, "[privacy]"),
        (BALANCE * 2, "", "couplings[1]: the name 'balance' is used twice"),
        (BALANCE + 'sense = ">="', "", "unknown sense"),
        ('[couplings]\nname = "b"', "", "double brackets"),
        (BALANCE, 'contributions = [{ to = "balanse", constant = 1 }]', "did you mean 'balance'"),
        (BALANCE, 'contributions = [{ to = "balance" }]', "adds nothing"),
        (BALANCE, 'contributions = [{ to = "balance", on = ["u"] }]', "expected 2 variables"),
        (BALANCE, 'contributions = [{ to = "balance", matrix = [[1, 2]] }]', "expected 2 rows"),
        (BALANCE, 'contributions = [{ to = "balance", matrix = -1 }]', "a diagonal or a full"),
        ("", 'private = ["v"]', "'v' is a shared variable too"),
        ("", 'model = "m:f"\nprivate = 1', "leave out `private`"),
        ("[columns]\nu = { bounds = [2, 1] }", "", "[columns]: u: bounds"),
        ('[columns]\nu = { levels = ["a", "a"] }', "", "listed twice"),
        ("[columns]\nu = {}", "", "either `levels`"),
        ("", 'objective = [{ type = "l1", missing = "drop" }]', "needs `data`"),
    ],
)
def test_refusals_name_the_cause(tmp_path, public, private, message):
    with pytest.raises(InputError) as caught:
        first_part(load(tmp_path, public + AGENT + private))
    assert message in str(caught.value)


def test_a_variable_must_name_a_listed_level(tmp_path):
    with pytest.raises(InputError, match="variable 'ward=icy': unknown level 'icy'; did you mean"):
        load(tmp_path, '[columns]\nward = { levels = ["icu", "day"] }' + AGENT, '["ward=icy"]')


@pytest.mark.parametrize(
    ("variables", "private", "on", "names"),
    [
        ('["u"]', '["p", "q"]', '["q", "u"]', {"p": 1, "q": 2}),
        ("1", '["p", "q"]', '["q", 0]', {"p": 1, "q": 2}),
        ('["u"]', "2", '[2, "u"]', {"z0": 1, "z1": 2}),
        ("[]", "3", "[2, 0]", {"z0": 0, "z1": 1, "z2": 2}),
    ],
)
def test_terms_see_the_shared_variables_and_then_their_own(tmp_path, variables, private, on, names):
    keys = f"""private = {private}
        objective = [{{ type = "linear", coefficients = [1, 10, 100] }}]
        constraints = [{{ type = "ball", radius = 1 }}]
        contributions = [
          {{ to = "balance", on = {on}, constant = [5, 6] }},
          {{ to = "balance", matrix = 2 }},
          {{ to = "balance", constant = 7 }},
        ]"""
    scenario = load(tmp_path, BALANCE + AGENT + keys, variables)
    copy = load_scenario(write_scenario(scenario, tmp_path / "out"))
    x = np.array([1.0, 2.0, 3.0])
    for part in (first_part(scenario), first_part(copy)):
        assert (part.value(x), part.private.names) == (321, names)
        assert part.constraints[0].label == "constraints[0]"
        added = [
            one.constant + (one.linear.apply(x) if one.linear else 0) for one in part.contributions
        ]
        assert np.array(added).tolist() == [[8, 7], [12, 12], [7, 7]]


def test_a_ring_must_announce_private_variables():
    with pytest.raises(InputError, match="private_variables = true"):
        build_part(agent_spec("a", {"private": 1}, ".", "part.toml"), Settings("ring", 2))


def test_what_was_spent_follows_a_part_whatever_the_ring_calls_it(tmp_path):
    scenario = load(tmp_path, PRIVACY + AGENT + BUDGET)
    assert first_part(scenario).budget == Budget(Privacy(3, 1e-5, 1), tmp_path / "a.ledger.json")
    (tmp_path / "a.ledger.json").write_text("spent")
    path = write_private(scenario.agents[0], 2, tmp_path / "out")
    assert load_private(path, "renamed").ledger.read_text() == "spent"
    path.write_text(BUDGET)
    assert load_private(path, "renamed").ledger.read_text() == "spent"


def test_each_party_gets_its_own_copy_of_a_step(tmp_path):
    (tmp_path / "mine.py").write_text("from factor import F\nstep = lambda agent, x, n: F * x\n")
    (tmp_path / "factor.py").write_text("F = 2\n")
    (tmp_path / "own").mkdir()
    (tmp_path / "own/a.toml").write_text("")
    scenario = load(tmp_path, OWN_METHOD + AGENT + 'file = "own/a.toml"')
    settings = scenario.settings
    assert (settings.pattern, first_part(scenario).step(None, 3, 0)) == ("average", 6)
    assert "mine" not in str(settings_tree(settings))
    copy = load_private(write_private(scenario.agents[0], 2, tmp_path / "out"), "a")
    assert build_part(copy, settings).step(None, 3, 0) == 6
    (tmp_path / "out/factor.py").write_bytes(b"F = 2\r\n")
    assert with_own_method(settings, copy).method_digest == settings.method_digest
    (tmp_path / "out/factor.py").write_text("F = 3\n")
    with pytest.raises(InputError, match="every party needs the same code"):
        with_own_method(settings, copy)


def test_a_ring_file_cannot_name_code(tmp_path):
    with pytest.raises(InputError, match="may not name code"):
        parse_settings({"variables": 1, "method": {"object": "os:abort"}}, "ring.toml", tmp_path)


def test_callables_from_python(tmp_path):
    def step(agent, x, n):
        return x

    def make(method):
        agents = [agent_spec("a", {}, tmp_path, "test")]
        return make_scenario({"variables": 1, "method": method}, agents, "test", tmp_path)

    for scenario in (make(step), make({"object": step}), make("km").override(method=step)):
        assert first_part(scenario.resolved()).step is step
    for attempt in (make, lambda method: make("km").override(method=method)):
        with pytest.raises(InputError, match=r"or a function step\(agent, x, n\)"):
            attempt(object())
    scenario = make({"name": "km", "gamma": lambda n: 2 - n})
    assert scenario.settings.gamma.at(1) == 1
    assert "2.0" in settings_tree(scenario.settings)["method"]["gamma"]
    with pytest.raises(InputError, match=r"gamma\(2\) must be finite and above 0"):
        scenario.settings.gamma.at(2)
    with pytest.raises(InputError, match="cannot be written"):
        write_scenario(scenario, tmp_path / "out")
    with pytest.raises(InputError, match=r"alpha\(0\) failed: ZeroDivisionError"):
        make({"alpha": lambda n: 1 / n})
