import json

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from proxring import central, terms
from proxring.agents.errors import InputError
from proxring.agents.settings import Settings
from proxring.commands import check, examples, init, verify
from proxring.scenarios.build import build_part
from proxring.scenarios.examples.registry import EXAMPLES
from proxring.scenarios.loading import agent_spec, assemble, load_scenario


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def call(module, *arguments):
    app = typer.Typer()
    app.command()(module.command)
    return CliRunner().invoke(app, list(arguments), catch_exceptions=False)


def write(folder, *agents, variables=2):
    blocks = [f'[[agents]]\nname = "a{index}"\n{keys}\n' for index, keys in enumerate(agents)]
    (folder / "s.toml").write_text(f"variables = {variables}\n" + "".join(blocks))
    return "s.toml"


def test_examples_lists_each_with_its_description():
    lines = call(examples).stdout.splitlines()
    for line, example in zip(lines, EXAMPLES.values(), strict=False):
        assert line.startswith(example.name)
        assert example.description in line
    listed = json.loads(call(examples, "--json").stdout)["examples"]
    assert [row["name"] for row in listed] == list(EXAMPLES)


@pytest.mark.parametrize("name", EXAMPLES)
def test_init_writes_the_same_problem_and_check_accepts_it(name):
    assert call(init, name, "copy").exit_code == 0
    assert f"{name} is valid" in call(check, "copy").stdout
    original, copy = load_scenario(name), load_scenario("copy")
    assert np.array_equal(copy.settings.first_point, original.settings.first_point)
    settings = copy.resolved().settings
    for specs in zip(original.agents, copy.agents, strict=True):
        first, second = (build_part(spec, settings) for spec in specs)
        x = np.linspace(1, 2, first.size)
        assert first.value(x) == second.value(x)
        assert np.array_equal(first.mapping(x), second.mapping(x))
        assert np.array_equal(first.anchor, second.anchor)


def test_init_takes_parameters_and_overwrites_nothing(tmp_path):
    call(init, "paper", "--set", "N=4")
    assert load_scenario("paper/scenario.toml").settings.size == 4
    (tmp_path / "scenario.toml").write_text("mine")
    with pytest.raises(InputError, match="exists"):
        call(init, "stackloss", ".")
    assert (tmp_path / "scenario.toml").read_text() == "mine"
    assert not list(tmp_path.glob("*.csv"))


def test_check_reports_every_faulty_agent(tmp_path):
    path = write(tmp_path, 'anchor = "absent.csv"', "", "anchor = [1, 2, 3]")
    with pytest.raises(InputError, match=r"(?s)'a0'.*absent\.csv.*'a2'.*expected 2 numbers"):
        call(check, path)


def test_check_knows_the_method(tmp_path):
    with pytest.raises(InputError, match=r'km needs one x .* use the method "consensus"'):
        call(check, "market", "--method", "km")
    with pytest.raises(InputError, match=r"agent '.*': ism needs a subgradient"):
        call(check, "bandwidth", "--method", "ism")
    mapping = 'constraints = [{ type = "python", object = "mine:half" }]'
    (tmp_path / "mine.py").write_text("print('loaded')\nhalf = lambda x: x / 2")
    path = write(tmp_path, mapping + "\n[method]\ngamma = { scale = 1, power = 1 }")
    result = call(check, path, "--method", "halpern", "--json")
    assert "C5" in result.stderr
    assert json.loads(result.stdout)["mappings"] == 1


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("-x", "not firmly nonexpansive"),
        ("x[::-1]", "not firmly nonexpansive"),
        ("x[5]", "IndexError"),
        ("x[:1]", "shape"),
    ],
)
def test_check_refuses_a_bad_mapping(tmp_path, body, message):
    (tmp_path / "mine.py").write_text(f"step = lambda x: {body}")
    path = write(tmp_path, 'constraints = [{ type = "python", object = "mine:step" }]')
    with pytest.raises(InputError, match=rf"agent 'a0': constraints\[0\]: .*{message}"):
        call(check, path)


def test_check_tells_what_each_table_holds(tmp_path):
    (tmp_path / "t.csv").write_text("age,case\n30,yes\n30,yes\nNA,no\n")
    term = '{ type = "logistic", data = "t.csv", target = "case", missing = "drop" }'
    path = write(tmp_path, f"objective = [{term}]", variables='["age"]')
    result = call(check, path)
    assert "a0: t.csv: 2 rows used, 1 dropped; case = 0: 0, case = 1: 2" in result.stdout
    assert "one class only" in result.stderr
    assert "'age' is always 30" in result.stderr
    (table,) = json.loads(call(check, path, "--json").stdout)["tables"]
    assert (table["agent"], table["rows"], table["dropped"]) == ("a0", 2, 1)


def test_check_tries_code_on_private_variables_and_sees_an_idle_coupling(tmp_path):
    (tmp_path / "mine.py").write_text(
        "from proxring import mappings\n"
        "import numpy as np\n"
        "inside = mappings.subgradient_projection(lambda x: abs(x).sum() - 1, np.sign)"
    )
    keys = 'private = 3\nconstraints = [{ type = "python", object = "mine:inside" }]'
    result = call(check, write(tmp_path, f'{keys}\n[[couplings]]\nname = "idle"\nsize = 1'))
    assert "2 variables, 3 private variables, 1 coupling, 1 agent" in result.stdout
    assert "no variable contributes to the coupling 'idle'" in result.stderr


def test_check_calls_a_step_of_ones_own(tmp_path):
    (tmp_path / "mine.py").write_text("step = lambda agent, x, n: agent.prx(x, 1)")
    with pytest.raises(InputError, match=r"agent 'a0': \[method\]: .*prx"):
        call(check, write(tmp_path, '[method]\nobject = "mine:step"'))


def test_check_looks_at_a_budget_and_spends_nothing(tmp_path):
    (tmp_path / "t.csv").write_text("y\n1\n0\n")
    keys = """objective = [{ type = "logistic", data = "t.csv", target = "y" }]
        budget = { epsilon = 2, delta = 1e-5 }
        [privacy]
        delta = 1e-6
        epsilon = """
    assert "ε = 1 " in call(check, write(tmp_path, keys + "1", variables='["intercept"]')).stdout
    assert not (tmp_path / "a0.ledger.json").exists()
    with pytest.raises(InputError, match=r"agent 'a0': .*left"):
        call(check, write(tmp_path, keys + "9", variables='["intercept"]'))


def test_verify_agrees_on_stackloss():
    result = call(verify, "stackloss", "--json")
    report = json.loads(result.stdout)
    assert (result.exit_code, report["agree"]) == (0, True)
    assert report["central"]["objective"] == pytest.approx(42.08115942)
    assert report["gap"] == report["ring"]["objective"] - report["central"]["objective"]


@pytest.mark.long
@pytest.mark.parametrize("scale", [1, 1e-14])
def test_verify_exits_1_on_a_poor_answer_of_any_size(tmp_path, scale):
    term = f'objective = [{{ type = "l1", offset = 1, scale = {scale} }}]\n[stop]\nrounds = 2'
    result = call(verify, write(tmp_path, term), "--method", "km")
    assert result.exit_code == 1
    assert "disagree" in result.stdout


@pytest.mark.long
@pytest.mark.parametrize(
    "agents",
    [
        ['objective = [{ type = "l1", offset = [1, 2] }]'],
        ['objective = [{ type = "linear", coefficients = 1 }]'],
        [f'constraints = [{{ type = "box", {side} }}]' for side in ("lower = 1", "upper = 0")],
    ],
    ids=["zero", "unbounded", "infeasible"],
)
def test_verify_agrees_where_a_relative_gap_has_no_meaning(tmp_path, agents):
    assert "The two agree" in call(verify, write(tmp_path, *agents)).stdout


def test_verify_says_what_it_cannot_do(monkeypatch):
    with pytest.raises(InputError, match=r"agent 'meters': constraints\[0\]: .*Python code"):
        call(verify, "bilevel")
    monkeypatch.setattr(central, "cp", None)
    with pytest.raises(InputError, match=r"proxring\[verify\]"):
        call(verify, "stackloss")


def solve(**private):
    spec = agent_spec("a", private, ".", "test")
    return central.solve_central(assemble(Settings("test", 2), [spec], "test"))


@pytest.mark.parametrize(
    ("term", "value"),
    [
        (terms.l1(weights=[2, 0]), 6),
        (terms.sum_squares(scale=2), 25),
        (terms.huber(3.5), 4.5 + 3.5 * 2.25),
        (terms.quantile(0.25), 2.25 + 1),
        (terms.hinge(labels=[0, 1]), 4 + 5),
        (terms.logistic(labels=[1, 1]), np.log1p(np.exp([-3, 4])).sum()),
        (terms.neg_log(weights=[2, 0]), -2 * np.log(3)),
        (terms.l2(), 5),
        (terms.linf(), 4),
        (terms.group_l2([[1]]), 4),
        (terms.total_variation(), 7),
        (terms.linear([1, 2], 10), 5),
        (terms.quadratic([[2, 1], [1, 2]]), 13),
    ],
)
def test_central_functions_at_a_fixed_point(term, value):
    answer = solve(objective=[term], constraints=[terms.box([3, -4], [3, -4])])
    assert answer.objective == pytest.approx(value, rel=1e-7)


@pytest.mark.parametrize(
    ("term", "nearest"),
    [
        (terms.halfspace([1, 0], 1), [1, -4]),
        (terms.hyperplane(1, 1), [4, -3]),
        (terms.ball(1), [0.6, -0.8]),
        (terms.l1_ball(3), [1, -2]),
        (terms.simplex(2), [2, 0]),
        (terms.cone(), [3.5, -3.5]),
        (terms.closest([terms.box(upper=0), terms.box(lower=4)], [3, 1]), [1, 1]),
        (terms.closest([terms.box(lower=9, on=[1])], within=terms.box(upper=2)), [2, 2]),
    ],
)
def test_central_sets_by_their_projections(term, nearest):
    answer = solve(objective=[terms.sum_squares(offset=[3, -4])], constraints=[term])
    assert answer.x == pytest.approx(nearest, abs=1e-4)
