"""A model's terms state the model's problem, as an independent solver finds."""

import pickle
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
from models.catalog import CASES, Case, maximize, minimize
from numpy.testing import assert_allclose

from proxring.agents.errors import InputError

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def solve_terms(case):
    """Solve the parts' terms by Clarabel. Return the problem, the prices and each part's x."""
    shared, parts = cp.Variable(max(case.shared, 1)), case.parts()
    points = [cp.Variable(part.size) for part in parts]
    cost, constraints, totals = 0, [], {name: 0 for name, *_ in case.couplings}

    def r(affine, x):
        r = x[affine.on] if affine.matrix is None else affine.matrix @ x[affine.on]
        return r if affine.offset is None else r - affine.offset

    for part, x in zip(parts, points, strict=True):
        constraints += [x[: case.shared] == shared] if case.shared else []
        cost += sum(term.atom.statement(cp, r(term.affine, x)) for term in part.objective)
        for term in part.constraints:
            constraints += term.atom.statement(cp, r(term.affine, x))
        for share in part.contributions:
            totals[share.coupling] += share.constant + (r(share.linear, x) if share.linear else 0)
    ties = {
        name: totals[name] <= 0 if sense == ["<="] else totals[name] == 0
        for name, _, *sense in case.couplings
    }
    problem = minimize(cost, *constraints, *ties.values())
    problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-10)
    values = [
        {name: x.value[place] for name, place in part.private.names.items()}
        for part, x in zip(parts, points, strict=True)
        if x.value is not None
    ]
    return problem, {name: tie.dual_value for name, tie in ties.items()}, values


@pytest.mark.parametrize("name", CASES)
def test_the_terms_have_the_optimum_of_the_model(name):
    case = CASES[name]()
    case = case._replace(builds=case.plain or case.builds)
    (whole, prices, _), (restated, found, _) = case.central(), solve_terms(case)
    status = restated.status.removesuffix("_inaccurate").replace("optimal", "solved")
    assert status == case.status
    assert restated.value == pytest.approx(whole.value, rel=1e-7)
    for coupling in prices if case.status == "solved" else ():
        assert_allclose(found[coupling], prices[coupling], rtol=1e-3, atol=1e-6)


def test_variables_of_every_kind_are_found_in_their_shapes():
    square = np.array([[2.0, 1], [1, 3]])
    wanted = {
        "number": ({}, 4.0),
        "table": ({"nonneg": True}, np.arange(6.0).reshape(2, 3)),
        "cube": ({}, np.arange(12.0).reshape(2, 3, 2)),
        "symmetric": ({"symmetric": True}, square - 2),
        "semidefinite": ({"PSD": True}, square),
        "diagonal": ({"diag": True}, np.diag([5.0, 6])),
        "bounded": ({"bounds": [-9, 9]}, np.array([7.0, -8])),
        "hermitian": ({"hermitian": True}, square + np.array([[0, 2j], [-2j, 0]])),
    }

    def build(x):
        variables = {n: cp.Variable(np.shape(v), name=n, **k) for n, (k, v) in wanted.items()}
        return minimize(0, x == 1, *(variables[name] == wanted[name][1] for name in wanted))

    (values,) = solve_terms(Case([build], shared=2))[2]
    values["hermitian"] = values.pop("hermitian.real") + 1j * values.pop("hermitian.imag")
    assert list(values) == list(wanted)
    for name, (_, value) in wanted.items():
        assert np.shape(values[name]) == np.shape(value)
        assert_allclose(values[name], value, atol=1e-7)


def test_names_do_not_depend_on_the_process_and_never_collide():
    def build(_):
        variables = [cp.Variable(), cp.Variable(name="a"), cp.Variable(name="a"), cp.Variable()]
        return minimize(cp.sum_squares(cp.hstack(variables[::-1])))

    assert list(Case([build]).parts()[0].private.names) == ["var0", "a", "a#2", "var3"]


def test_many_small_cones_make_one_term():
    (term,) = CASES["facility_location"]().parts()[0].constraints
    assert (term.atom.name, term.atom.size, term.atom.group_size) == ("cone", 120, 3)


def test_variables_from_another_process_are_not_taken_for_new_ones():
    script = (
        "import sys, cloudpickle, cvxpy as cp; own = cp.Variable(2, name='own')\n"
        "def build(x): return cp.Problem(cp.Minimize(0), [own == 3, x == 1])\n"
        "sys.stdout.buffer.write(cloudpickle.dumps(build))"
    )
    build = pickle.loads(subprocess.check_output([sys.executable, "-c", script]))
    # As in a new process, the next variable gets the id of the pickled one.
    build.__globals__["own"].id = cp.Variable().id + 1
    assert_allclose(solve_terms(Case([build], shared=2))[2][0]["own"], 3)


def contributing(make):
    return lambda x: (minimize(0), {"tie": make(x)})


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (3, "expected a function build"),
        (lambda x: 1 / 0, r"failed at .*test_translation.py, line \d+: ZeroDivisionError"),
        (lambda x: cp.sum(x), "must return a cvxpy.Problem"),
        (lambda x: maximize(cp.norm(x)), "the objective does not follow the DCP rules.* convex"),
        (lambda x: minimize(1 + x[0] * x[1]), r"`x\[0\] . x\[1\]` cannot take what is affine and"),
        (lambda x: minimize(0, x >= 0, cp.norm(x) >= 1), r"constraints\[1\] does not follow"),
        (lambda x: minimize(cp.Variable(integer=True, name="n")), "'n' is integer or boolean"),
        (lambda x: minimize(0, x <= cp.Variable(2, boolean=True)), "'var0' is integer or boolean"),
        (lambda x: minimize(0, cp.FiniteSet(x, [1, 2])), "is a finite set"),
        (lambda x: minimize(cp.Parameter(2, name="p") @ x), "the parameter 'p' has no value"),
        (lambda x: minimize(0, x <= np.array([1, np.nan])), "NaN"),
        (lambda x: (minimize(0), {"tye": x}), "coupling 'tye'.*'tie'"),
        (contributing(cp.square), "contribution to 'tie': .* is not affine"),
        (contributing(cp.sum), "it has 1 entries, but the coupling has 2"),
        (contributing(lambda x: x == 0), "expected an affine expression or numbers"),
        (contributing(lambda x: None), "must be finite"),
    ],
)
def test_refused(build, message):
    with pytest.raises(InputError, match=message):
        Case([build], shared=2, couplings=[("tie", 2)]).parts()


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    monkeypatch.delitem(sys.modules, "proxring.scenarios.models")
    with pytest.raises(InputError, match=r"pip install 'proxring\[models\]'"):
        __import__("proxring.scenarios.models")
