"""Each function and set, in each form, against its definition and the laws of a prox."""

import inspect
import pickle
import typing

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from terms.operators import (
    CONE_TABLE,
    FORMS,
    FUNCTION_TABLE,
    ROWS,
    SET_TABLE,
    assert_matches,
    frozen,
    placed,
    points,
)

from proxring import terms
from proxring.agents.local.part import Part
from proxring.agents.terms.functions import FUNCTIONS
from proxring.agents.terms.mappings import firmness_defect
from proxring.agents.terms.sets import SETS

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:Solution may be")


def each(table, quick=None):
    """Where `quick` lists names, the other operators are left to the long suite."""
    cases = [
        pytest.param(
            operator, marks=[pytest.mark.long] * bool(quick and operator.name not in quick)
        )
        for operator in table
    ]
    return pytest.mark.parametrize("operator", cases, ids=lambda operator: operator.name)


def forms(*quick):
    cases = [
        form if form in quick else pytest.param(form, marks=pytest.mark.long) for form in FORMS
    ]
    return pytest.mark.parametrize("form", cases)


each_form = forms("plain", "on", "sparse")


def resolvent(operator, form):
    """Return a part that holds the operator alone, and its prox or projection."""
    term, _ = placed(operator.atom(), form)
    if operator.name in SETS:
        part = Part(term.affine.size, constraints=[term])
        return part, part.mapping
    part = Part(term.affine.size, [term])
    return part, lambda x: part.prox(x, 0.6)


def test_the_tables_are_complete():
    assert {operator.name for operator in FUNCTION_TABLE} == set(FUNCTIONS)
    assert {operator.name for operator in SET_TABLE + CONE_TABLE} == set(SETS)


@each(FUNCTION_TABLE)
@each_form
def test_prox_and_value_match_the_definition(operator, form):
    term, r = placed(operator.atom(scale=1.7), form)
    part = Part(term.affine.size, [term])
    for x, gamma in zip(points(part.size), (0.05, 0.6, 5.0), strict=True):
        y = part.prox(x, gamma)
        assert_matches(y, x, lambda y: 1.7 * operator.definition(r(y)), gamma)
        expected = 1.7 * operator.definition(cp.Constant(r(y))).value
        assert part.value(y) == pytest.approx(expected, rel=1e-12, abs=1e-12)


@each(SET_TABLE + CONE_TABLE)
@each_form
def test_projection_matches_the_definition(operator, form):
    term, r = placed(operator.atom(), form)
    part = Part(term.affine.size, constraints=[term], bound=term)
    for x in points(part.size):
        y = part.mapping(x)
        assert_matches(y, x, lambda y: operator.definition(r(y)))
        assert_allclose(part.confine(x), y, atol=1e-10)
        assert_allclose(part.mapping(y), y, atol=1e-10)
        assert part.violation(y)[1] < 1e-10


@each(FUNCTION_TABLE + SET_TABLE + CONE_TABLE)
@forms("plain", "on")
def test_laws(operator, form):
    part, apply = resolvent(operator, form)
    batch = points(part.size, 4, seed=2)
    assert_allclose(apply(batch), [apply(x) for x in batch], atol=1e-9)
    assert_allclose(part.value(batch), [part.value(x) for x in batch])
    assert_allclose(np.transpose(part.violation(batch)), [part.violation(x) for x in batch])
    whole = frozen(np.arange(part.size) - 2)
    assert_allclose(apply(whole), apply(whole * 1.0), atol=1e-9)
    assert np.isfinite(apply(frozen(np.zeros(part.size)))).all()
    assert firmness_defect(apply, part.size, pairs=10) < 1e-8


@each(FUNCTION_TABLE + SET_TABLE + CONE_TABLE, quick=("l1", "huber", "ball"))
@pytest.mark.parametrize("shape", [(8,), (2, 8)])
def test_a_restored_part_repeats_bit_for_bit(operator, shape):
    inputs = [x.reshape(shape) for x in points(np.prod(shape), 4)]
    part, apply = resolvent(operator, "matrix")
    states, outputs = [], []
    for x in inputs:
        states.append(pickle.dumps(part.state()))
        part.residual(x + 1), part.value(x + 1), part.violation(x + 1)
        assert pickle.dumps(part.state()) == states[-1]
        outputs.append(apply(x))
    for start in (0, 2):
        for other, repeat in ((part, apply), resolvent(operator, "matrix")):
            other.restore(pickle.loads(states[start]))
            assert_array_equal([repeat(x) for x in inputs[start:]], outputs[start:])


@each(FUNCTION_TABLE)
@forms("plain", "on")
def test_subgradient_inequality(operator, form):
    part = Part((term := placed(operator.atom(scale=1.7), form)[0]).affine.size, [term])
    # Images of the prox lie in the domain, and often on a kink.
    xs = np.concatenate([part.prox(points(part.size, 6), gamma) for gamma in (0.01, 3.0)])
    slopes = part.subgradient(frozen(xs))
    assert slopes.shape == xs.shape
    for x, slope in zip(xs, slopes, strict=True):
        others = np.concatenate([xs, x + 1e-3 * points(part.size, 20)])
        assert (part.value(others) >= part.value(x) + (others - x) @ slope - 1e-10).all()


@each(FUNCTION_TABLE)
def test_a_zero_function_moves_nothing(operator):
    x = frozen([-2.0, 0.0, 1.5, 3.0, -0.5])
    for zero in ({"scale": 0}, {"weights": 0})[: 1 + ("weights" in operator.keys)]:
        atom = operator.atom(**zero)
        assert_allclose(atom.prox(x, 2.0), x, atol=1e-14)
        assert atom.value(x) == 0
        assert not atom.subgradient(x).any()
        term, _ = placed(atom, "matrix", ROWS)
        assert_allclose(Part(ROWS, [term]).prox(x, 2.0), x, atol=1e-14)


@each([operator for operator in FUNCTION_TABLE if FUNCTIONS[operator.name].separable])
def test_separable_functions_take_a_step_for_each_coordinate(operator):
    atom, x, steps = operator.atom(), points(ROWS), frozen([0.1, 1, 2, 30, 0.5])
    expected = [atom.prox(x, step)[:, j] for j, step in enumerate(steps)]
    assert_allclose(atom.prox(x, steps), np.transpose(expected), rtol=1e-13)


@each(SET_TABLE)
def test_points_inside_stay_put(operator):
    inside = {
        "box": [0, 0, 0.25, 7, -9],
        "halfspace": [0, 1, 5, 0, 0],
        "hyperplane": [2, 0, 7, 0, 0],
        "simplex": [1, 0, 0.5, 0.5, 1],
    }.get(operator.name, [0.9, 0.1, -0.2, 0, 0.3])
    batch = frozen([inside, [9, 9, 9, -9, 9]])
    assert_allclose(operator.atom().project(batch)[0], inside, rtol=0, atol=1e-15)
    assert_allclose(operator.atom().project(batch[0]), inside, rtol=0, atol=1e-15)


@each(FUNCTION_TABLE)
@pytest.mark.parametrize("forms", [("on", "on"), ("on", "sparse"), ("matrix", "on")], ids="+".join)
def test_prox_of_a_sum(operator, forms):
    first, r = placed(operator.atom(), forms[0])
    second, s = placed(FUNCTION_TABLE[0].atom(), forms[1])
    x = points(8)[0]
    y = Part(8, [first, second]).prox(x, 0.4)
    l1 = FUNCTION_TABLE[0].definition
    assert_matches(y, x, lambda y: operator.definition(r(y)) + l1(s(y)), 0.4)


@each(FUNCTION_TABLE + SET_TABLE + CONE_TABLE)
def test_a_part_survives_pickling_after_use(operator):
    part, apply = resolvent(operator, "on")
    x = points(part.size)
    apply(x)
    copy = pickle.loads(pickle.dumps(part))
    assert_array_equal(copy.mapping(copy.prox(x, 0.6)), apply(x))


@each(FUNCTION_TABLE)
def test_a_function_states_its_definition(operator):
    r = cp.Constant(np.abs(points(ROWS)[0]) if operator.name == "neg_log" else points(ROWS)[0])
    stated = operator.atom(scale=1.7).statement(cp, r)
    assert stated.value == pytest.approx(1.7 * operator.definition(r).value, rel=1e-12)


@each(SET_TABLE + CONE_TABLE)
def test_a_set_states_its_definition(operator):
    atom = operator.atom()
    for x in points(atom.size, 2, seed=3):
        assert_matches(atom.project(x), x, lambda r: atom.statement(cp, r))


@each([operator for operator in FUNCTION_TABLE if FUNCTIONS[operator.name].smooth])
def test_derivatives_match_differences_of_the_value(operator):
    atom, (r, d) = operator.atom(scale=1.7), points(ROWS, 2)
    slope, curvature = atom.derivatives(r)
    before, here, after = (atom.value(r + step * d) for step in (-1e-4, 0, 1e-4))
    assert slope @ d == pytest.approx((after - before) / 2e-4, rel=1e-6)
    bent = curvature(d) if callable(curvature) else curvature * d
    assert bent @ d == pytest.approx((after - 2 * here + before) / 1e-8, rel=1e-5, abs=1e-5)


@each(FUNCTION_TABLE + SET_TABLE + CONE_TABLE)
def test_the_python_export_takes_the_keys_of_its_class(operator):
    atom, export = operator.atom(), getattr(terms, operator.name)
    *named, rest = inspect.signature(export, eval_str=True).parameters.values()
    (typed,) = typing.get_args(rest.annotation)
    shared = typing.get_type_hints(terms._Argument)
    own = {*(parameter.name for parameter in named), *typing.get_type_hints(typed)} - set(shared)
    assert own == set(atom.keys())
    assert {parameter.name for parameter in named if parameter.default is parameter.empty} == {
        name for name, key in atom.keys().items() if key.required and name != atom.target_key
    }
    assert export(**operator.keys, on=[0], offset=None) == {
        "type": operator.name,
        "on": [0],
        **operator.keys,
    }


def test_an_export_takes_its_own_keys_by_position():
    assert terms.box(None, 2) == {"type": "box", "upper": 2}
    with pytest.raises(TypeError, match=r"huber\(\) missing 1 required positional argument"):
        terms.huber()
