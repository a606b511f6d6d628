"""Leaks that no mask prevents."""

import numpy as np
import pytest

import proxring
from proxring.privacy import assert_no_leak, audit

pytestmark = pytest.mark.long


def assert_from_totals(finding):
    assert (finding.status, finding.from_totals) == ("recovered", True), finding


def test_a_dishonest_first_agent_reads_a_generators_costs():
    found = audit("dispatch", "coal")
    assert_from_totals(found.finding("predecessor", "weights", "chosen"))
    assert not found.finding("successor", "subgradient").is_leak


def test_a_dishonest_first_agent_reads_the_rows_of_a_robust_regression():
    found = audit("stackloss", "plant-b")
    assert_from_totals(found.finding("predecessor", "rows", "chosen"))
    assert found.finding("predecessor", "rows").status == "no reconstruction known"
    # In a ring of three, the neighbours are all the others.
    assert found.finding("both neighbours", "subgradient").all_others
    assert {leak.observer for leak in found.leaks} == {"predecessor"}


def squares(name, on, random):
    keys = {"weights": random.uniform(1, 9, len(on)), "offset": random.normal(size=len(on))}
    return proxring.Agent(name, [{"type": "sum_squares", "on": on, **keys}])


def test_a_variable_that_one_agent_touches_shows_its_term():
    random = np.random.default_rng(0)
    others = [squares(name, [0, 1], random) for name in "abc"]
    alone = audit(
        proxring.problem(4, [*others, squares("d", [2, 3], random)]), "d", dishonest=False
    )
    assert_from_totals(alone.finding("operator", "offsets"))
    assert_from_totals(alone.finding("successor", "weights"))
    shared = proxring.problem(2, [*others, squares("d", [0, 1], random)])
    assert_no_leak(audit(shared, "d", dishonest=False))


def test_in_a_ring_of_two_the_first_agent_gets_the_others_summed_matrix():
    random = np.random.default_rng(1)
    tables = [{"matrix": random.normal(size=(9, 3)), "offset": random.normal(size=9)} for _ in "ab"]
    agents = [
        proxring.Agent(name, [{"type": "sum_squares", **table}])
        for name, table in zip("ab", tables, strict=True)
    ]
    found = audit(proxring.problem(3, agents), "b", dishonest=False)
    gram = found.finding("predecessor", "gram")
    assert_from_totals(gram)
    assert gram.all_others
    assert not found.finding("operator", "gram").is_leak
