import numpy as np
import pytest
import tomli_w

from proxring.agents.errors import InputError
from proxring.agents.settings import Recovery, Schedule, Stop
from proxring.scenarios.loading import load_scenario, parse_settings, read_toml, settings_tree

AGENT = '\n[[agents]]\nname = "a"\n'
FULL = """format = 1
name = "full"
variables = ["u", "v"]
[method]
name = "halpern"
gamma = { scale = 0.5, power = 0.25 }
alpha = 0.125
start = [[1, 2], [3, 4]]
order = "shuffled"
seed = 7
[stop]
max_rounds = 1e3
rounds = 5
seconds = 2
measure_every = 3
[recovery]
patience = 9
restarts = 0
"""


def load(folder, text, encoding="utf-8"):
    (folder / "s.toml").write_bytes(text.encode(encoding))
    return load_scenario(folder / "s.toml")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_settings_are_read_and_survive_a_round_trip(tmp_path, encoding):
    first = load(tmp_path, (FULL + AGENT).replace("\n", "\r\n"), encoding).settings
    (tmp_path / "ring.toml").write_text(tomli_w.dumps(settings_tree(first)))
    second = parse_settings(read_toml(tmp_path / "ring.toml"), "ring.toml", tmp_path)
    for settings in (first, second):
        assert (settings.name, settings.variables) == ("full", ("u", "v"))
        assert (settings.method, settings.order, settings.seed) == ("halpern", "shuffled", 7)
        assert (settings.gamma, settings.alpha) == (Schedule(0.5, 0.25), Schedule(0.125))
        assert settings.start.tolist() == [[1, 2], [3, 4]]
        assert settings.stop == Stop(max_rounds=1000, rounds=5, seconds=2, measure_every=3)
        assert settings.recovery == Recovery(patience=9, restarts=0)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("format = 2\nnew = 1", "upgrade proxring"),
        ("agent = 1", "did you mean 'agents'"),
        ("[stop]\nmaxrounds = 3", "[stop]: unknown key 'maxrounds'; did you mean 'max_rounds'"),
        ("[stop]\nrounds = true", "rounds: expected a whole number"),
        ("[stop]\nrounds = 2.5", "rounds: expected a whole number"),
        ("[stop]\ntolerance = nan", "tolerance: expected a finite number"),
        ('[method]\nname = "halpren"', "did you mean 'halpern'"),
        ("[method]\ngamma = 0", "gamma: must be above 0"),
        ("[method]\nalpha = { scale = 1.5 }", "alpha: scale: must be from 0 to 1"),
        ("[method]\ngamma = { scale = 1, power = -1 }", "gamma: power"),
        ("[method]\nstart = [1, 2, 3]", "start: expected 2 numbers"),
        ("[method]\nstart = [1, true]", "start: entry [1]"),
        ("[method\n", "line 2"),
        (AGENT, "'a' is used twice"),
        ('[[agents]]\nname = "a\\u001b"', "printable"),
        (f'[[agents]]\nname = "{"x" * 65}"', "up to 64"),
        ("[[agents]]\nanchor = 0", "agents[0]: the key 'name' is missing"),
        ('[[agents]]\nname = "b"\nfile = "b.toml"', "b.toml: cannot read"),
        ('[[agents]]\nname = "b"\nfile = "b.toml"\nanchor = 0', "belongs in that file"),
        ("".join(f'[[agents]]\nname = "{n}"\n' for n in range(1000)), "1 to 1,000"),
    ],
    ids=lambda value: value[:30],
)
def test_bad_settings_name_file_place_and_cause(tmp_path, text, message):
    with pytest.raises(InputError, match=r"s\.toml") as caught:
        load(tmp_path, f"variables = 2\n{text}{AGENT}")
    assert message in str(caught.value)


@pytest.mark.parametrize("variables", ["0", "true", "[]", '["a", "a"]', '"a"', "10_000_001"])
def test_bad_variables(tmp_path, variables):
    with pytest.raises(InputError, match=r"s\.toml: variables: "):
        load(tmp_path, f"variables = {variables}{AGENT}")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ('objective = [{type = "l1"}, {type = "hubre"}]', "objective[1]: unknown function type"),
        ('objective = [{type = "l1", weight = 1}]', "did you mean 'weights'"),
        ('objective = [{type = "box"}]', "belongs in `constraints`"),
        ('objective = [{type = "l1", scale = "2"}]', "scale: expected a number"),
        ('objective = [{type = "l1", offset = [1, nan]}]', "offset: entry [1]"),
        ('objective = [{type = "l1", matrix = [[1, 2], [3]]}]', "differ in length"),
        ('objective = [{type = "l1", data = "t.csv"}]', "needs `target`"),
        ('objective = [{type = "l1", on = [-1]}]', "on: must be at least 0"),
        ('objective = [{type = "hinge"}]', "needs `labels`"),
        ('objective = [{type = "python", object = "m.py"}]', "module:name"),
        ('constraints = [{type = "ball"}]', "needs the key 'radius'"),
        ('constraints = [{type = "closest", sets = [{type = "bal"}]}]', "sets[0]: unknown set"),
        ('bound = {type = "python", object = "m:f"}', "bound: 'python' cannot stand here"),
    ],
)
def test_bad_terms_name_the_agent(tmp_path, line, message):
    with pytest.raises(InputError, match=r"s\.toml: agent 'a': ") as caught:
        load(tmp_path, f"variables = 2{AGENT}{line}")
    assert message in str(caught.value)


def test_loading_opens_no_data_and_imports_no_code(tmp_path):
    (tmp_path / "own").mkdir()
    (tmp_path / "own/mine.py").write_text("raise SystemExit")
    (tmp_path / "own/a.toml").write_text(
        'objective = [{type = "l1", data = "absent.csv", target = "y"}]\n'
        'constraints = [{type = "python", object = "mine:step"}]'
    )
    scenario = load(tmp_path, f"variables = 2{AGENT}file = 'own\\a.toml'")
    assert scenario.agents[0].folder == tmp_path / "own"
    assert scenario.resolved().settings.method == "consensus"
    assert load_scenario("stackloss").resolved().settings.method == "consensus"


def test_override(tmp_path):
    scenario = load(tmp_path, FULL + AGENT)
    assert scenario.override(max_rounds=9).settings.stop.last_round == 9
    assert scenario.override(rounds=8, tolerance=0.5).settings.stop.last_round == 8
    assert scenario.override(method="halpern").settings.alpha == Schedule(0.125)
    other = scenario.override(method="km").settings
    assert (other.method, other.alpha, other.gamma) == ("km", None, Schedule(0.5, 0.25))
    km = load(tmp_path, FULL.replace("halpern", "km") + AGENT)
    assert km.override(method="ism").settings.alpha == Schedule(0.125)
    assert km.override(method="halpern").settings.alpha is None
    for bad in ({"method": "kn"}, {"rounds": 0}, {"tolerance": np.nan}):
        with pytest.raises(InputError, match=next(iter(bad))):
            scenario.override(**bad)


def test_a_local_scenario_wins_over_an_example_but_a_plain_folder_does_not(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "paper").mkdir()
    assert load_scenario("paper").settings.size == 100
    (tmp_path / "paper/scenario.toml").write_text(f"variables = 2{AGENT}")
    assert load_scenario("paper").settings.size == 2
    with pytest.raises(InputError, match="did you mean 'stackloss'"):
        load_scenario("stakloss")
