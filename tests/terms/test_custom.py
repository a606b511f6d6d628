"""Users' own functions and mappings."""

import pickle
import sys
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pyproximal
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from terms.operators import FORMS, ROWS, assert_matches, frozen, placed, points

from proxring.agents.errors import InputError, UserCodeError
from proxring.agents.local.part import Part
from proxring.agents.terms import mappings
from proxring.agents.terms.custom import UserFunction, UserMapping
from proxring.agents.terms.functions import L1
from proxring.agents.terms.sets import Ball, Box
from proxring.agents.terms.term import Affine, Term

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be")
BALL, BOX = Ball(3, radius=1).project, Box(3, lower=0.2).project


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    ("operator", "definition"), [(pyproximal.L1(), cp.norm1), (pyproximal.Euclidean(), cp.norm2)]
)
def test_pyproximal_functions_alone_and_in_a_sum(operator, definition, form):
    term, r = placed(UserFunction(operator, ROWS, scale=2), form)
    size = term.affine.size
    alone, x = Part(size, [term]), points(size)[0]
    assert alone.value(x) == pytest.approx(2 * definition(r(x)).value)
    assert_matches(alone.prox(x, 0.4), x, lambda y: 2 * definition(r(y)), 0.4)
    summed = Part(size, [term, Term(L1(size), Affine(size))])
    assert_matches(summed.prox(x, 0.4), x, lambda y: 2 * definition(r(y)) + cp.norm1(y), 0.4)


def test_a_users_loss_on_raw_data():
    matrix = np.column_stack([np.ones(30), 1000 + 200 * points(30)[0]])
    affine = Affine(2, matrix=matrix, offset=80 + matrix[:, 1] / 2 + 40 * points(30)[1])
    own, built_in = (
        Part(2, [Term(f, affine)]) for f in (UserFunction(pyproximal.L1(), 30), L1(30))
    )
    for gamma in (1e-4, 1.0, 100.0):
        assert_allclose(own.prox(np.ones(2), gamma), built_in.prox(np.ones(2), gamma), rtol=1e-6)


def test_an_indicator_is_a_function_or_a_mapping():
    box, x = pyproximal.Box(0, 1), frozen([[0.5, 0.5, 7], [3, -2, 7]])
    assert_array_equal(UserFunction(box, 2).value(x[:, :2]), [0, np.inf])
    part = Part(3, constraints=[UserMapping(box, Affine(3, on=[1, 0], offset=[0, 0.5]))])
    assert_array_equal(part.mapping(x), [[0.5, 0.5, 7], [1.5, 0, 7]])
    assert_array_equal(part.violation(x)[0], [0, 6.25])
    assert (part.set_terms(), part.user_mappings) == ([], list(part.constraints))


def test_only_a_true_subgradient_is_used():
    x = points(3)
    smooth = Part(3, [Term(UserFunction(pyproximal.L2(), 3, scale=2), Affine(3))])
    smooth.require("ism")
    assert_allclose(smooth.subgradient(x), 2 * x)
    with pytest.raises(InputError, match=r"subgradient.*use km"):
        Part(3, [Term(UserFunction(pyproximal.L1(), 3), Affine(3))]).require("psm")


def test_user_code_gets_its_own_row():
    def halve(x):
        assert x.shape == (2,)
        x /= 2
        return x

    assert_array_equal(UserMapping(halve, Affine(2))(frozen([[2, 4], [6, 8]])), [[1, 2], [3, 4]])


@pytest.mark.parametrize(
    ("call", "message", "cause"),
    [
        (lambda *_: 1 / 0, "ZeroDivisionError", ZeroDivisionError),
        (lambda *_: sys.exit(0), "SystemExit", SystemExit),
        (lambda *_: np.ones(3), r"shape \(3,\)", type(None)),
        (lambda *_: None, "other than real numbers", type(None)),
        (lambda *_: np.array([1, np.nan]), "not finite|not one number", type(None)),
    ],
)
def test_misbehaving_code(call, message, cause):
    function = UserFunction(SimpleNamespace(value=call, prox=call, subgradient=call), 2)
    uses = [function.value, function.subgradient, lambda x: function.prox(x, 1.0)]
    for use in (*uses, UserMapping(call, Affine(2))):
        with pytest.raises(UserCodeError, match=message) as caught:
            use(np.ones(2))
        assert isinstance(caught.value.__cause__, cause)


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: UserMapping(abs, Affine(2, matrix=np.eye(2))), "no matrix"),
        (lambda: UserMapping(3, Affine(2)), "must be callable"),
        (lambda: UserFunction(abs, 2), "needs a method prox"),
        (lambda: UserFunction(pyproximal.L1, 2), "is a class"),
        (lambda: mappings.average([]), "at least one"),
        (lambda: mappings.average([abs], [-1]), "negative"),
        (lambda: mappings.gradient_step(abs, 0), "lipschitz"),
        (lambda: mappings.prox_map(abs), "prox"),
    ],
)
def test_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("mapping", "formula"),
    [
        (mappings.average([BALL, BOX], [1, 3]), lambda x: (BALL(x) + 3 * BOX(x)) / 4),
        (mappings.compose(BALL, BOX), lambda x: (x + BALL(BOX(x))) / 2),
        (mappings.compose(pyproximal.Box(0, 1), BALL), lambda x: (x + BALL(x).clip(0, 1)) / 2),
        (mappings.firm(np.flip), lambda x: (x + x[::-1]) / 2),
        (mappings.gradient_step(np.tanh, 2), lambda x: x - np.tanh(x) / 2),
        (mappings.prox_map(pyproximal.L1(), 0.5), lambda x: x - x.clip(-0.5, 0.5)),
    ],
)
def test_builders_give_firm_maps(mapping, formula):
    copy, x = pickle.loads(pickle.dumps(mapping)), points(3)[1]
    assert_allclose(copy(x), formula(x), atol=1e-15)
    assert mappings.firmness_defect(mapping, 3) < 1e-12


@pytest.mark.parametrize(
    "mapping",
    [np.flip, np.round, lambda x: 1.01 * x, lambda x: 2 * BALL(x) - x, lambda x: x * np.nan],
)
def test_the_check_finds_maps_that_are_not_firm(mapping):
    assert mappings.firmness_defect(mapping, 3) > 0.01
