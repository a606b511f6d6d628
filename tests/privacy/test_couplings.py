"""Private variables and contributions: what masks hide, and what prices and totals do not."""

import pytest

import proxring
from proxring.privacy import assert_leak, assert_no_leak, audit

SECRETS = ("private values", "contribution")


@pytest.mark.long
def test_only_all_the_others_together_learn_a_sellers_output():
    found = audit("market", "gas")
    assert_no_leak(found)
    for secret in SECRETS:
        assert found.finding("both neighbours", secret).status == "tried and failed"
        everybody = found.finding("all other agents", secret)
        assert (everybody.status, everybody.from_totals) == ("recovered", True)
    assert any("chooses prices" in line for line in found.not_examined)
    assert not any("cannot read" in line for line in found.not_examined)


@pytest.mark.long
def test_without_masks_the_neighbours_learn_it(weaken):
    weaken("no-masks")
    found = audit("market", "gas")
    for secret in SECRETS:
        neighbours = found.finding("both neighbours", secret)
        assert (neighbours.status, neighbours.from_totals) == ("recovered", False)


@pytest.mark.long
def test_the_price_is_the_cost_of_the_seller_who_sets_it():
    def seller(name, cost):
        return proxring.Agent(
            name,
            [{"type": "linear", "coefficients": cost}],
            [{"type": "box", "lower": 0, "upper": 10}],
            private=["output"],
            contributions=[{"to": "power", "on": ["output"], "matrix": -1}],
        )

    town = proxring.Agent("town", contributions=[{"to": "power", "constant": 14}])
    agents = [town, seller("cheap", 3.0), seller("marginal", 7.3), seller("dear", 12.0)]
    market = proxring.problem([], agents, couplings=[{"name": "power", "size": 1}])
    assert_leak(audit(market, "marginal"), "operator", "weights")
    assert audit(market, "cheap").finding("operator", "weights").status == "tried and failed"


@pytest.mark.long
def test_models_can_be_audited():
    scenario = proxring.load("day-ahead")
    found = audit(scenario, scenario.agents[1].name)
    assert_leak(found, "all other agents", "contribution")
    assert not found.finding("successor", "contribution").is_leak
