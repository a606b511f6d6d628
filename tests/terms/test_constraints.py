"""How T_i is formed, what `closest` stands for, and what `violation` measures."""

import cvxpy as cp
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from terms.operators import SET_TABLE, assert_matches, nearest, placed, points

from proxring.agents.errors import InputError
from proxring.agents.local.closest import Closest
from proxring.agents.local.part import Part
from proxring.agents.terms.functions import L1, NegLog
from proxring.agents.terms.sets import Ball, Box, Halfspace, Hyperplane
from proxring.agents.terms.term import Affine, Term

pytestmark = pytest.mark.filterwarnings("ignore:Solution may be")


def halfspace(normal, bound):
    return Term(Halfspace(len(normal), normal=normal, bound=bound), Affine(len(normal)))


def ball(size, radius, centre=None):
    return Term(Ball(size, radius=radius), Affine(size, offset=centre))


def mixed_sets():
    """Return one set of each kind, in several forms, with its model."""
    forms = ["sparse", "matrix", "on", "on", "matrix", "on", "sparse"]
    pairs = [(placed(o.atom(), form), o) for o, form in zip(SET_TABLE, forms, strict=True)]
    return [t for (t, _), _ in pairs], [
        lambda y, r=r, o=o: o.definition(r(y)) for (_, r), o in pairs
    ]


def test_no_terms():
    part, x = Part(3), points(3)
    for result in (part.prox(x, 1.0), part.mapping(x), part.confine(x)):
        assert_array_equal(result, x)
    for result in (part.value(x), part.residual(x), *part.violation(x), part.anchor):
        assert_array_equal(result, np.zeros(3))
    assert_array_equal(part.subgradient(x), np.zeros((3, 3)))


def test_several_constraints_and_closest_follow_their_formulas():
    (terms, models), x = mixed_sets(), points(8)[0]
    projections = np.array([nearest(x, model) for model in models])
    several = Part(8, constraints=terms)
    assert_allclose(several.mapping(x), (x + projections.mean(axis=0)) / 2, atol=1e-7)

    weights = np.arange(7.0)
    closest = Closest(terms, weights, ball(8, 0.5))
    mean = weights @ projections / weights.sum()
    expected = (x + 0.5 * mean / np.linalg.norm(mean)) / 2
    assert_allclose(Part(8, constraints=[closest]).mapping(x), expected, atol=1e-7)
    both = Part(8, constraints=[closest, terms[0]])
    assert_allclose(both.mapping(x), x / 2 + (expected + projections[0]) / 4, atol=1e-7)
    assert_allclose(both.mapping(points(8)), [both.mapping(x) for x in points(8)], atol=1e-10)


@pytest.mark.parametrize(
    "sets",
    [
        [halfspace([1, 0], -1), halfspace([1, 1], -3)],
        [halfspace([1e-4, 1], -1), halfspace([1e-4, -1], -1)],
        [ball(2, 1, [3, 0]), ball(2, 1, [3, 1.999])],
        [ball(2, 1, [3, 0]), ball(2, 1, [3, 2])],
    ],
    ids=["corner", "narrow", "lens", "touching"],
)
def test_sets_that_meet_are_not_shifted(sets):
    assert Closest(sets).terms() == sets


@pytest.mark.parametrize("scale", [1e-9, 1.0, 1e9])
def test_two_slabs_apart_meet_at_their_weighted_mean(scale):
    ignored = halfspace([0, 1], -5)
    closest = Closest(
        [halfspace([1, 0], scale), halfspace([-1, 0], -5 * scale), ignored], [3, 1, 0]
    )
    left, right = closest.terms()
    assert_allclose(left.affine.offset, [scale, 0], rtol=1e-14)
    assert_allclose(right.affine.offset, [-3 * scale, 0], rtol=1e-14)
    assert closest.terms() == [left, right]


@pytest.mark.parametrize("radius", [0.02, 1.0])
@pytest.mark.parametrize("seed", range(4))
def test_shifted_halfspaces_hold_the_minimizers_and_nothing_else(seed, radius):
    random = np.random.default_rng(seed)
    normals = random.standard_normal((3, 30))
    normals[2] = -normals[:2].sum(axis=0)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    bounds = random.uniform(-0.3, -0.1, 3)
    closest = Closest(list(map(halfspace, normals, bounds)), within=ball(30, radius))
    part, y = Part(30, constraints=[closest]), cp.Variable(30)
    cost = cp.sum_squares(cp.pos(normals @ y - bounds))
    least = cp.Problem(cp.Minimize(cost), [cp.norm2(y) <= radius]).solve(cp.CLARABEL)
    x = points(30)[0]
    for _ in range(2000):
        x = part.mapping(x)
    assert np.sum(np.maximum(normals @ x - bounds, 0) ** 2) == pytest.approx(least, rel=1e-6)
    assert np.sqrt(part.violation(x)[0]) < 1e-13
    assert part.violation(x - 1e-6 * normals[0])[0] > 1e-16


def test_shifted_sets_of_every_kind_hold_the_fixed_points():
    part = Part(8, constraints=[Closest(mixed_sets()[0], within=ball(8, 0.5))])
    x = np.zeros(8)
    for _ in range(250):
        x = 2 * part.mapping(x) - x
    assert part.residual(x) < 1e-12
    assert part.violation(x)[1] < 1e-11


def test_violation_shows_what_the_residual_hides():
    part = Part(1, constraints=[halfspace([1], -1), halfspace([-1], -1)])
    assert part.residual(np.zeros(1)) == 0
    assert part.violation(np.zeros(1)) == (2, 1)


def test_violation_is_relative_to_each_row():
    rows = Term(Box(2, upper=[1e6, 1]), Affine(2, matrix=[[1, 0], [0, 2]], offset=[0, 1]))
    x = np.array([1e6 + 1, 1.5])
    squares, relative = Part(2, constraints=[rows]).violation(x)
    assert (squares, relative) == (2, pytest.approx(1 / (1 + 3 + 1 + 0.2), rel=1e-6))
    plane = Term(Hyperplane(2, normal=[0, 5], value=5), Affine(2))
    assert Part(2, bound=plane).violation(x)[1] == pytest.approx(0.5 / (1 + 1.5 + 0.1), rel=1e-6)


def test_duplicates_count_once():
    closest = Closest([halfspace([1, 0], 1)], within=ball(2, 1))
    part = Part(2, constraints=[closest, halfspace([1, 0], 1), ball(2, 7)], bound=ball(2, 1))
    assert [type(term.atom) for term in part.set_terms()] == [Ball, Halfspace, Ball]
    assert part.violation(np.array([4.0, 0]))[0] == 18


def test_planes_too_large_to_stack_give_the_same_map(monkeypatch):
    planes, x = [halfspace(normal, -1) for normal in points(4)], points(4, seed=1)
    stacked = Part(4, constraints=planes).mapping(x)
    monkeypatch.setattr("proxring.agents.local.projections.STACK_LIMIT", 0)
    assert_allclose(Part(4, constraints=planes).mapping(x), stacked)


def test_redundant_equalities():
    matrix, x = np.array([[1.0, 1, 0], [0, 1, 1], [1, 2, 1], [0, 0, 0]]), points(3)[0]
    rows = Term(Box(4, lower=0, upper=0), Affine(3, matrix=matrix, offset=[1, 2, 3, 0]))
    assert_matches(
        Part(3, bound=rows).confine(x), x, lambda y: [y[0] + y[1] == 1, y[1] + y[2] == 2]
    )


def test_neg_log_needs_a_method_with_a_prox():
    part = Part(2, [Term(NegLog(2), Affine(2)), Term(L1(2), Affine(2))])
    assert part.value(np.array([1.0, 0])) == np.inf
    for method in ("km", "halpern", "consensus"):
        part.require(method)
    for method in ("ism", "psm"):
        with pytest.raises(InputError, match=f"{method} needs a subgradient.*use consensus"):
            part.require(method)
