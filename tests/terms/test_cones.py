"""Projections onto cones, at points built from their answers.

A point p of a cone's boundary and an outward normal n there give P(p + n) = p exactly.
"""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from proxring.agents.terms.sets import Cone, ExpCone, PowerCone, PsdCone, RotatedCone

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
COUNT = 3000


def lengths(rng, decades=12):
    return 10.0 ** rng.uniform(-decades, 0, (COUNT, 1))


def units(rows):
    return rows / np.linalg.norm(rows, axis=1, keepdims=True)


def exponential(rng):
    rho = rng.normal(size=COUNT) * 10 ** rng.uniform(-2, 1.9, COUNT)
    one = np.ones(COUNT)
    return ExpCone(3 * COUNT), np.c_[rho, one, np.exp(rho)], np.c_[one, 1 - rho, -np.exp(-rho)]


def power(rng):
    alpha = rng.choice([1e-3, 0.1, 1 / 3, 0.5, 0.9, 0.999], COUNT)
    (x, y), sign = 10 ** rng.uniform(-6, 6, (2, COUNT)), rng.choice([-1, 1], COUNT)
    z = x**alpha * y ** (1 - alpha)
    normals = np.c_[-alpha * z / x, -(1 - alpha) * z / y, sign]
    return PowerCone(3 * COUNT, alpha=alpha), np.c_[x, y, sign * z], normals


def second_order(rng):
    sides, one = units(rng.normal(size=(COUNT, 3))), np.ones(COUNT)
    return Cone(4 * COUNT, dimension=4), np.c_[one, sides], np.c_[-one, sides]


def semidefinite(rng):
    bases = np.linalg.qr(rng.normal(size=(COUNT, 3, 3))).Q
    skew = rng.normal(size=(COUNT, 3, 3))
    points = bases[..., :2] * rng.random((COUNT, 1, 2)) @ bases[..., :2].mT
    normals = skew - skew.mT - bases[..., 2:] @ bases[..., 2:].mT
    return PsdCone(9 * COUNT, order=3), points.reshape(COUNT, 9), normals.reshape(COUNT, 9)


def rotated(rng):
    (x, y), sides = 10 ** rng.uniform(-4, 4, (2, COUNT)), units(rng.normal(size=(COUNT, 2)))
    z = np.sqrt(x * y)[:, None] * sides
    return RotatedCone(4 * COUNT, 4), np.c_[x, y, z], np.c_[-y, -x, 2 * z]


each_cone = pytest.mark.parametrize("family", [exponential, power, second_order, semidefinite])


@each_cone
@pytest.mark.parametrize("unit", [1e-60, 1.0, 1e70])
def test_a_point_of_the_boundary_is_found_to_rounding(family, unit):
    rng = np.random.default_rng(0)
    cone, points, normals = family(rng)
    points, normals = units(points) * lengths(rng), units(normals) * lengths(rng)
    given = points + normals
    found = cone.project(unit * given.ravel()).reshape(given.shape) / unit
    errors = np.linalg.norm(found - points, axis=1) / np.linalg.norm(given, axis=1)
    assert errors.max() < 1e-13


@pytest.mark.parametrize("family", [exponential, power, rotated, second_order])
def test_the_nearest_point_is_found_in_any_metric_that_the_cone_allows(family):
    rng = np.random.default_rng(2)
    cone, points, normals = family(rng)
    steps = 10.0 ** rng.uniform(-8, 8, cone.size)
    cone.pool(steps)
    roots = np.sqrt(steps).reshape(points.shape)
    points, moves = units(points / roots) * lengths(rng), units(normals * roots) * lengths(rng)
    found = cone.prox((roots * (points + moves)).ravel(), steps).reshape(points.shape) / roots
    errors = np.linalg.norm(found - points, axis=1) / np.linalg.norm(points + moves, axis=1)
    assert errors.max() < 1e-12


@pytest.mark.parametrize("steps", [[1, 1, 0], [0, 0, 1], [0, 0, 0]])
def test_a_row_with_no_step_stays_where_it_is(steps):
    for cone in (ExpCone(3), PowerCone(3, alpha=0.3)):
        given, held = np.array([1.0, 2, 3]), np.equal(steps, 0)
        found = cone.prox(given, np.array(steps, float))
        assert np.isfinite(found).all()
        assert held.all() or found[held] == pytest.approx(given[held])


@each_cone
def test_the_envelope_has_the_derivatives_of_the_projection(family):
    rng = np.random.default_rng(1)
    cone = family(rng)[0]
    v, d = rng.normal(size=(2, cone.size))
    slope, curvature = cone.envelope(v, 0.5)
    assert_allclose(slope, (v - cone.project(v)) / 0.5, atol=1e-12)
    change = (cone.project(v + 1e-7 * d) - cone.project(v - 1e-7 * d)) / 2e-7
    assert_allclose(curvature(d), (d - change) / 0.5, atol=1e-5)


@pytest.mark.parametrize(
    ("cone", "point", "nearest"),
    [
        (ExpCone(3), [0, 0, 0], [0, 0, 0]),
        (ExpCone(3), [-2, -1, 3], [-2, 0, 3]),
        (ExpCone(3), [-2, 0, -3], [-2, 0, 0]),
        (ExpCone(3), [1, 0, -1], [0, 0, 0]),
        (ExpCone(3), [0, 1, 1], [0, 1, 1]),
        (ExpCone(3), [-1e9, 1, -1], [-1e9, 1, 0]),
        (PowerCone(3, alpha=0.3), [0, 0, 0], [0, 0, 0]),
        (PowerCone(3, alpha=0.3), [-1, 2, 0], [0, 2, 0]),
        (PowerCone(3, alpha=0.3), [-1, -1, 1], [0, 0, 0]),
        (PowerCone(3, alpha=0.5), [0, 0, -3], [1, 1, -1]),
        (PsdCone(4), [1, 3, 1, 1], [1.5, 1.5, 1.5, 1.5]),
        (Cone(2, dimension=1), [-1, 2], [0, 2]),
    ],
)
def test_edges_and_tips(cone, point, nearest):
    assert_allclose(cone.project(np.array(point, float)), nearest, rtol=1e-14, atol=1e-15)


@pytest.mark.parametrize("cone", [ExpCone(3), PowerCone(3, alpha=0.3)], ids=lambda cone: cone.name)
def test_entries_of_very_different_sizes_give_an_orthogonal_split(cone):
    sizes = np.array([0, 1e-300, 1e-40, 1e-17, 1e-8, 0.3, 1])
    v = np.stack(np.meshgrid(*[np.r_[sizes, -sizes]] * 3), axis=-1).reshape(-1, 3)
    v = v[np.abs(v).max(axis=1) >= 0.3]
    p = cone.project(v)
    assert_allclose(np.vecdot(p, v - p), 0, atol=1e-14)
    assert_allclose(cone.project(p), p, rtol=0, atol=1e-14)
    assert_allclose(cone.project(v - p), 0, atol=1e-14)


def test_a_point_inside_comes_back_bit_for_bit():
    for cone in (ExpCone(3), PowerCone(3, alpha=0.7), Cone(3)):
        inside = np.array([7.1, 3.3, 30.7] if cone.name == "exp_cone" else [7.1, 3.3, 0.7])
        assert_array_equal(cone.project(inside), inside)
    assert_array_equal(PsdCone(4).project(np.array([2.1, 0.3, 0.3, 1.7])), [2.1, 0.3, 0.3, 1.7])
