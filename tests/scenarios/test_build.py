import inspect
import sys

import numpy as np
import pytest
from scipy import sparse

from proxring import terms
from proxring.agents.errors import InputError
from proxring.agents.settings import Settings
from proxring.agents.terms.functions import FUNCTIONS
from proxring.agents.terms.sets import SETS
from proxring.scenarios.build import build_part
from proxring.scenarios.export import write_private
from proxring.scenarios.loading import agent_spec, load_private
from proxring.scenarios.schema import FUNCTION_KEYS, SET_KEYS

NAMES = ("intercept", "u", "v")
X = np.array([1.0, 2.0, 3.0])
TABLE = "note,V,y,u,w,label\na,1,4,2,0.5,0\nb,0,1,-1,2,1\n"


def build(folder, variables=NAMES, **private):
    (folder / "t.csv").write_text(TABLE)
    return build_part(agent_spec("a", private, folder, "s.toml"), Settings("test", variables))


@pytest.mark.parametrize("kind", [*FUNCTIONS, *SETS])
def test_each_declared_key_is_known_to_files_and_to_python(kind):
    own = {**FUNCTIONS, **SETS}[kind].keys()
    assert {**FUNCTION_KEYS, **SET_KEYS}[kind] == own
    given = {key: object() for key in own if key != "scale"}
    assert getattr(terms, kind)(**given, on=[0]) == {"type": kind, "on": [0], **given}


@pytest.mark.parametrize(
    ("term", "value"),
    [
        # The rows give 8 and −1.
        (terms.l1(data="t.csv", target="y"), 4 + 2),
        (terms.l1(data="t.csv", target="y", weights="w", scale=2), 2 * (2 + 4)),
        (terms.l1(data="t.csv", target="y", on=["v", 1]), 3 + 3),
        (terms.hinge(data="t.csv", target="label"), 9 + 2),
        (terms.hinge(matrix=[[1, 2, 1], [1, -1, 0]], labels=[-1, 1]), 9 + 2),
        (terms.l1(matrix=1, offset=2), 4),
        (terms.quadratic(2), 36),
        (terms.sum_squares(on=range(1, 3), offset=1), 2.5),
        (terms.l1(matrix=sparse.eye(3, dtype=int), offset=np.ones((3, 1))), 3),
    ],
)
def test_values(tmp_path, term, value):
    assert build(tmp_path, objective=[term]).value(X) == pytest.approx(value)


def test_array_files(tmp_path):
    matrix = np.array([[1, 2, 0], [2, 5, 0], [0, 0, 3]])
    np.save(tmp_path / "m.npy", matrix)
    sparse.save_npz(tmp_path / "m.npz", sparse.csc_matrix(matrix))
    np.savetxt(tmp_path / "m.csv", matrix, delimiter=";", fmt="%d")
    (tmp_path / "named.csv").write_text("v,intercept,u\n3,0,0\n0,1,2\n0,2,5\n")
    for name in ("m.npy", "m.npz", "m.csv", "named.csv"):
        assert build(tmp_path, objective=[terms.l1(matrix=name)]).value(X) == 5 + 12 + 9
        assert build(tmp_path, objective=[terms.quadratic(name)]).value(X) == (5 + 24 + 27) / 2
    (tmp_path / "upper.csv").write_text("inf\n1,5\n3\n")
    part = build(tmp_path, constraints=[terms.box(upper="upper.csv", decimal=",")])
    assert part.mapping(X).tolist() == [1, 1.5, 3]


def test_closest_hands_on_and_offset_to_its_sets(tmp_path):
    apart = [terms.box(upper=0, on=["u"]), terms.halfspace(-1, -4, on=[1], matrix=[[2]])]
    part = build(tmp_path, constraints=[terms.closest(apart, on=["v", "u"], offset=[50, 10])])
    # u − 10 ≤ 0 and u − 10 ≥ 2 leave u = 11.
    assert part.residual(np.array([7.0, 11, -7])) == pytest.approx(0, abs=1e-9)
    assert part.residual(np.array([7.0, 12, -7])) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("term", "variables", "message"),
    [
        (terms.l1(data="t.csv", target="y"), (*NAMES, "z"), "each variable needs a column"),
        (terms.l1(data="t.csv", target="y"), 3, "`variables` must list names"),
        (terms.l1(data="t.csv", target="u"), NAMES, "also a variable"),
        (terms.l1(data="absent.csv", target="y"), NAMES, "absent.csv: cannot read"),
        (terms.l1(data="t.csv", target="y", weights="u"), NAMES, "row 3, column 'u': a weight"),
        (terms.hinge(data="t.csv", target="y"), NAMES, "t.csv: row 2, column 'y': labels"),
        (terms.hinge(labels=[-1, 0, 1]), NAMES, "labels: entry [1]"),
        (terms.l1(on=["intercep"]), NAMES, "did you mean 'intercept'"),
        (terms.l1(on=["u", 1]), NAMES, "'u' is listed twice"),
        (terms.l1(on=[3]), NAMES, "on: index 3"),
        (terms.l1(offset=[1, 2]), NAMES, "offset: expected 3 numbers"),
        (terms.l1(matrix=[[1, 2]]), NAMES, "matrix: expected rows of 3"),
        (terms.huber(-1), NAMES, "delta"),
        (terms.quadratic([1, 2, 3]), NAMES, "sum_squares"),
        (terms.l1(offset="pickled.npy"), NAMES, "pickled.npy: expected numbers"),
        (terms.l1(matrix="empty.npz"), NAMES, "empty.npz: expected numbers"),
        (terms.function("absent:f"), NAMES, "no module 'absent'"),
        (terms.function("broken:f"), NAMES, "broken.py, line 2: ZeroDivisionError"),
        (terms.function("math:sqr"), NAMES, "did you mean 'sqrt'"),
    ],
)
def test_errors_name_file_agent_term_and_cause(tmp_path, term, variables, message):
    np.save(tmp_path / "pickled.npy", np.array([1, 2, None]))
    (tmp_path / "empty.npz").touch()
    (tmp_path / "broken.py").write_text("\n1 / 0")
    with pytest.raises(InputError, match=r"^s\.toml: agent 'a': objective\[1\]: ") as caught:
        build(tmp_path, variables, objective=[terms.l1(), term])
    assert message in str(caught.value)


def test_a_column_named_intercept_must_hold_ones(tmp_path):
    (tmp_path / "i.csv").write_text("Intercept,y\n1,2\n5,3\n")
    with pytest.raises(InputError, match="row 3, column 'intercept'"):
        build(tmp_path, ("intercept",), objective=[terms.l1(data="i.csv", target="y")])


def own_code(folder, factor, module="mine"):
    (folder / "lib").mkdir(parents=True)
    (folder / "lib/factors.py").write_text(f"FACTOR = {factor}")
    (folder / f"{module}.py").write_text(
        "from lib import factors\nf = lambda x: factors.FACTOR * x"
    )
    return terms.mapping(f"{module}:f")


@pytest.mark.parametrize("module", ["mine", "inspect"])
def test_modules_of_the_same_name_stay_apart(tmp_path, module):
    path = list(sys.path)
    parts = [
        build(tmp_path / str(factor), constraints=own_code(tmp_path / str(factor), factor, module))
        for factor in (0.5, 0.25)
    ]
    assert [part.mapping(X)[0] for part in parts] == [0.5, 0.25]
    assert sys.path == path
    assert sys.modules["inspect"] is inspect
    assert "mine" not in sys.modules


def test_an_exported_part_stands_alone_and_holds_only_its_own_files(tmp_path):
    home, out = tmp_path / "old/home", tmp_path / "out"
    mapping = own_code(home, 0.5)
    (home / "t.csv").write_text(TABLE)
    (home / "../T.csv").write_text("intercept,u,v,y\n1,0,0,11\n")
    (home / "other-agent.csv").write_text(TABLE)
    objective = [
        terms.l1(data="t.csv", target="y", weights="w"),
        terms.l1(data="../T.csv", target="y"),
        terms.l1(matrix=np.ones((100, 3))),
        terms.l1(matrix=sparse.eye(3), on=np.arange(3)),
    ]
    constraints = [mapping, terms.box(lower=[-np.inf, 0, 0])]
    spec = agent_spec("a", {"objective": objective, "constraints": constraints}, home, "s.toml")
    path = write_private(spec, NAMES, out)
    with pytest.raises(InputError, match="exists; nothing was written"):
        write_private(spec, NAMES, out)
    (tmp_path / "old").rename(tmp_path / "gone")
    assert {str(file.relative_to(out)) for file in out.rglob("*.*")} == {
        *("part.toml", "t.csv", "T-2.csv", "matrix.npy", "matrix.npz", "mine.py", "lib/factors.py")
    }
    part = build_part(load_private(path, "a"), Settings("test", NAMES))
    assert part.value(X) == 6 + 10 + 600 + 6
    assert part.constraints[0](X).tolist() == [0.5, 1, 1.5]


def test_a_live_object_cannot_be_exported(tmp_path):
    spec = agent_spec("a", {"constraints": [terms.mapping(abs)]}, tmp_path, "s.toml")
    with pytest.raises(InputError, match="module:name"):
        write_private(spec, 3, tmp_path / "out")
    assert not (tmp_path / "out").exists()
