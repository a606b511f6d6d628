"""The parts of the bundle, each against a closed form or CVXPY."""

import cvxpy as cp
import numpy as np
import pytest
from mappings import zoo

from proxring import mappings
from proxring.agents.methods.consensus.cuts import bundle, make_block
from proxring.agents.methods.consensus.cuts.oracle import Oracle
from proxring.agents.methods.consensus.cuts.search import find_fixed_point
from proxring.agents.methods.consensus.cuts.support import Cut, supporting_cut
from proxring.agents.terms.custom import UserMapping
from proxring.agents.terms.term import Affine


@pytest.mark.parametrize("kind", zoo.KINDS)
def test_a_cut_touches_the_set_and_does_not_enter_it(kind):
    random = np.random.default_rng(5)
    inside = random.normal(size=6)
    mapping, state = kind(random, inside)
    oracle = Oracle(mapping, 6)
    outside = oracle.measure_noise(oracle.sample(inside + 2 * random.normal(size=6)))
    found = find_fixed_point(oracle, outside)
    cut = supporting_cut(oracle, found, outside, np.ones(6))
    x = cp.Variable(6)
    limits = [*state(x), cp.norm_inf(x - cut.point) <= 1]
    deepest = cp.Problem(cp.Maximize(cut.normal @ (x - cut.point)), limits).solve(cp.CLARABEL)
    assert deepest == pytest.approx(0, abs=2e-6)
    assert cut.normal @ (outside.point - cut.point) > 1e-3


def filled(count, size):
    normals = np.random.default_rng(0).normal(size=(count, size))
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    cuts = bundle.Bundle(size)
    for normal in normals:
        cuts.add(Cut(normal, normal, np.zeros(size)), np.zeros(len(cuts)))
    return cuts, normals


def test_the_projection_is_in_the_metric_of_the_steps():
    (cuts, normals), v, steps = filled(12, 4), np.array([9.0, -4, 3, 7]), np.geomspace(1, 1e3, 4)
    y = cp.Variable(4)
    limit = normals @ y <= 1
    cp.Problem(cp.Minimize(cp.square(y - v) @ (0.5 / steps)), [limit]).solve(cp.CLARABEL)
    point, multipliers = cuts.project(v, steps)
    np.testing.assert_allclose(point, y.value, atol=1e-5)
    np.testing.assert_allclose(multipliers, limit.dual_value, atol=1e-5)


def test_a_bundle_full_of_active_cuts_merges_some_and_keeps_its_projection():
    cuts, normals = filled(6, 10)
    cuts.capacity, v, steps = 6, 100 * np.linalg.pinv(normals).sum(axis=1), np.ones(10)
    before = cuts.project(v + 500 * normals.sum(axis=0), steps)
    assert before.multipliers.min() > 0
    cuts.add(Cut(normals[0], 9 * normals[0], np.zeros(10)), before.multipliers)
    assert len(cuts) == 5
    after = cuts.project(v + 500 * normals.sum(axis=0), steps)
    np.testing.assert_allclose(after.point, before.point, atol=1e-9)


def test_memory_stays_bounded():
    block, random = make_block(UserMapping(zoo.onto_ball, Affine(3))), np.random.default_rng(0)
    counts, v = [], np.full(3, 2.0)
    for _ in range(150):
        v = v + 0.01 * random.normal(size=3)
        block.refine(v, np.ones(3))
        counts.append(len(block.state()["bundle"]["levels"]))
    assert max(counts) == bundle.Bundle(3).capacity == 32


def test_the_subgradient_projection_is_onto_the_tangent():
    mapping = mappings.subgradient_projection(lambda x: x @ x - 1, lambda x: 2 * x)
    assert mapping(np.array([2.0, 0])).tolist() == [1.25, 0]
    assert mapping(np.array([0.5, 0])).tolist() == [0.5, 0]
    assert mappings.uses_subgradients(mappings.average([abs, mappings.firm(mapping)]))
    assert not mappings.uses_subgradients(mappings.firm(abs))
