"""What the iterates of halpern, km and ism give away."""

from dataclasses import replace

import pytest

import proxring
from proxring.privacy import assert_leak, assert_no_leak, audit


@pytest.mark.parametrize("method", ["km", "halpern"])
@pytest.mark.long
def test_both_neighbours_recover_the_papers_weights_by_listening(method):
    found = audit("paper", "agent-5", method=method, rounds=120, dishonest=False)
    weights = found.finding("both neighbours", "weights")
    assert weights.status == "recovered"
    assert weights.score.share >= 0.9 > 0.1 > weights.blind.share
    assert not weights.from_totals
    assert_leak(found, "both neighbours", "subgradient")
    assert {leak.observer for leak in found.leaks} == {
        "both neighbours",
        "neighbours and operator",
        "neighbours and first agent",
    }
    with pytest.raises(AssertionError, match=r"both neighbours \(listening\): weights recovered"):
        assert_no_leak(found)
    with pytest.raises(AssertionError, match="operator did not recover weights"):
        assert_leak(found, "operator", "weights")


@pytest.mark.parametrize(("method", "victim"), [("halpern", "agent-1"), ("km", "agent-5")])
@pytest.mark.long
def test_chosen_iterates_recover_every_kind_of_secret(small, method, victim):
    found = audit(small, victim, method=method, rounds=30)
    chosen = {
        each.secret: each
        for each in found.findings
        if (each.observer, each.conduct) == ("both neighbours", "chosen")
    }
    for secret in ["subgradient", "weights", "normals", *["anchor"] * (method == "halpern")]:
        assert chosen[secret].score.share == 1, secret
    assert chosen["offsets"].is_leak
    assert chosen["limits"].status == "no reconstruction known"
    assert chosen["verbatim"].status == "tried and failed"


@pytest.mark.parametrize(
    ("victim", "observer"), [("agent-1", "successor"), ("agent-5", "predecessor")]
)
@pytest.mark.long
def test_measuring_shows_one_neighbour_both_sides_of_the_first_and_the_last(
    small, victim, observer
):
    assert_leak(audit(small, victim, method="ism", dishonest=False), observer, "weights")


@pytest.mark.long
def test_one_neighbour_sees_nothing_of_the_first_once_nothing_is_measured(small):
    stop = replace(small.settings.stop, measure_every=1000)
    unmeasured = replace(small, settings=replace(small.settings, stop=stop))
    found = audit(unmeasured, "agent-1", method="ism", rounds=100, dishonest=False)
    assert not found.finding("successor", "weights").is_leak
    assert_leak(found, "both neighbours", "weights")


@pytest.mark.long
def test_a_subgradient_of_a_users_own_function_is_recovered():
    class Quartic:
        """Σ (x − 3)⁴ / 4."""

        def value(self, x):
            return ((x - 3) ** 4).sum() / 4

        def prox(self, x, step):
            y = x
            for _ in range(30):
                y = y - (y - x + step * (y - 3) ** 3) / (1 + 3 * step * (y - 3) ** 2)
            return y

    squares = [{"type": "sum_squares", "offset": [1.0, -1.0]}]
    agents = [proxring.Agent(name, squares) for name in "abc"]
    agents.append(proxring.Agent("own", [{"type": "python", "object": Quartic()}]))
    found = audit(proxring.problem(2, agents), "own", method="km", rounds=10, dishonest=False)
    assert found.finding("both neighbours", "subgradient").score.error < 1e-6
