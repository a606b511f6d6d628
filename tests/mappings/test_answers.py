"""Consensus under mappings, against CVXPY on the same sets stated outright."""

import logging

import cvxpy as cp
import numpy as np
import pytest
from mappings import zoo

import proxring
from proxring import Agent, terms

LONG = pytest.mark.long


def assert_solved(kinds, size, seed, **options):
    problem, optimum = zoo.fit(kinds, size, seed, **options)
    result = proxring.solve(problem, in_process=True)
    assert (result.method, result.status) == ("consensus", "solved")
    assert result.objective == pytest.approx(optimum, rel=2e-6)


@pytest.mark.parametrize("kind", zoo.KINDS)
def test_each_kind_of_mapping(kind):
    assert_solved([kind], 4, 0, loss="sum_squares")


@LONG
@pytest.mark.parametrize("kind", zoo.KINDS)
@pytest.mark.parametrize(("size", "loss"), [(8, "l1"), (15, "sum_squares")])
def test_each_kind_in_more_variables(kind, size, loss):
    assert_solved([kind], size, 1, loss=loss)


@pytest.mark.parametrize(
    ("kind", "units"),
    [
        (zoo.ball, {"unit": 1e6}),
        (zoo.gradient, {"unit": 1e-6}),
        (zoo.projected_gradient, {"unit": 1e5}),
        (zoo.slow_ball, {"spread": 1e3}),
        (zoo.gradient, {"spread": 1e3}),
        (zoo.box, {"spread": 1e6}),
        (zoo.averaged_halfspaces, {"spread": 1e4}),
    ],
)
def test_units_do_not_matter(kind, units):
    assert_solved([kind], 6, 1, loss="sum_squares", **units)


def test_several_agents_have_mappings_and_one_has_two():
    assert_solved([zoo.ball, zoo.gradient, zoo.box, zoo.slow_ball], 6, 2)


@LONG
def test_many_variables():
    assert_solved([zoo.gradient, zoo.ball], 90, 3, loss="sum_squares")


def test_bilevel_is_solved_on_a_ring_as_in_process(tmp_path, caplog):
    ring = proxring.solve(proxring.load("bilevel"), out=tmp_path)
    assert ring.status == "solved"
    np.testing.assert_allclose(ring.x, [1, 3, 2], atol=1e-5)
    with caplog.at_level(logging.INFO, "proxring"):
        assert proxring.solve(proxring.load("bilevel"), in_process=True).x.tolist() == list(ring.x)
    assert "the mapping was called" in caplog.text


def test_a_mapping_on_private_variables_with_an_offset():
    def seller(name, costs, centre):
        limit = terms.mapping(zoo.onto_ball, on=["a", "b"], offset=centre)
        sold = terms.contribution("balance", on=["a", "b"], matrix=np.eye(2))
        cost = terms.linear(costs, on=["a", "b"])
        return Agent(name, [cost], [limit], private=["a", "b"], contributions=[sold])

    buyer = Agent("buyer", [], contributions=[terms.contribution("balance", constant=[-3, -3])])
    agents = [seller("north", [1, 3], [1, 2]), seller("south", [2, 1], [2, 0.5]), buyer]
    problem = proxring.problem([], agents, couplings=[{"name": "balance", "size": 2}])
    result = proxring.solve(problem, in_process=True)
    north = cp.Variable(2)
    limits = [cp.norm(north - [1, 2]) <= 1, cp.norm(3 - north - [2, 0.5]) <= 1]
    cost = north @ np.array([1, 3]) + (3 - north) @ np.array([2, 1])
    optimum = cp.Problem(cp.Minimize(cost), limits).solve(solver=cp.CLARABEL)
    assert (result.status, result.objective) == ("solved", pytest.approx(optimum, rel=2e-6))
