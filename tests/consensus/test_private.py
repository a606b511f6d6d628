"""Private variables, couplings and prices, against Clarabel and closed forms."""

import numpy as np
import pytest
from consensus import partitions
from consensus.partitions import Partition, Party
from consensus.problems import term
from consensus.recorded import Ring
from scipy import sparse

from proxring.agents.methods.consensus.splitting import ops

ACCURACY = 3e-6
SEEDS = [2, *(pytest.param(seed, marks=pytest.mark.long) for seed in (0, 1, 3, 4))]
ONE = np.ones((1, 1))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("family", partitions.FAMILIES, ids=lambda family: family.__name__)
def test_a_family_in_its_own_units_and_in_others(family, seed):
    rng = np.random.default_rng(seed)
    problem = family(rng)
    status, optimum, prices = problem.central()
    same = dict.fromkeys(prices, 1.0)
    for posed, factors in [(problem, same), partitions.in_other_units(problem, rng, 5)]:
        outcome, _ = posed.solve(max_rounds=6000)
        assert outcome.status == status
        if status != "solved":
            continue
        assert outcome.objective == pytest.approx(optimum, rel=ACCURACY)
        found = {
            name: factors[name] * np.array(own) for name, own in outcome.details.prices.items()
        }
        assert found["within"].min() >= 0
        # Prices are right, unique or not, if the couplings can be dropped at these prices.
        assert problem.central(found)[1] == pytest.approx(optimum, rel=1e-4)
        if family is partitions.smooth:
            for name, expected in prices.items():
                assert found[name] == pytest.approx(expected, rel=1e-4, abs=1e-5)


def plant(slope, most, *, share=-ONE):
    """Costs slope · z² / 2 for 0 ≤ z ≤ most."""
    terms = [term("sum_squares", scale=slope), term("box", lower=0, upper=most)]
    return Party(1, terms, {"balance": (share, np.zeros(len(share)))})


def town(*demand):
    return Party(0, [], {"balance": (None, np.array(demand, float))})


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_dispatch_in_closed_form(unit):
    """The first plant is at its limit of 2; the second makes 8 at a marginal cost of 24."""
    parties = [plant(1 / unit, 2 * unit), plant(3 / unit, 50 * unit), town(10 * unit)]
    outcome, own = Partition(0, [("balance", 1, "==")], parties).solve()
    assert (outcome.status, outcome.x.size) == ("solved", 0)
    assert outcome.details.prices == {"balance": [pytest.approx(24, rel=1e-5)]}
    assert [own[k].values["z"][0] / unit for k in (0, 1)] == pytest.approx([2, 8], rel=1e-5)
    assert own[0].multipliers == {"constraints[0]": [pytest.approx(24 - 2, rel=1e-5)]}
    assert own[1].multipliers == {"constraints[0]": [0]}


@pytest.mark.parametrize("planes", [1, 9], ids=["projected", "as rows"])
def test_the_multiplier_of_a_halfspace_belongs_to_its_normal_as_written(planes):
    """½‖z − (4, 8)‖² under 2 z₀ + 4 z₁ ≤ 20 has z = (2, 4) and the multiplier 1."""
    idle = [term("halfspace", normal=[1, -1], bound=50 + k) for k in range(planes - 1)]
    terms = [term("sum_squares", offset=[4, 8]), term("halfspace", normal=[2, 4], bound=20), *idle]
    _, own = Partition(0, [], [Party(2, terms)]).solve()
    assert own[0].values["z"] == pytest.approx([2, 4], rel=1e-5)
    assert own[0].multipliers["constraints[0]"] == pytest.approx([1], rel=1e-4)


def test_a_variable_that_only_a_coupling_sees_makes_the_price_zero():
    free = Party(1, [], {"balance": (-ONE, np.zeros(1))})
    own_cost = Party(1, [term("l1", offset=[3]), term("linear", coefficients=[0], constant=1)])
    own_cost.contributions["balance"] = -ONE, np.zeros(1)
    outcome, own = Partition(0, [("balance", 1, "==")], [own_cost, free, town(10)]).solve()
    assert (outcome.status, outcome.objective) == ("solved", pytest.approx(1, rel=ACCURACY))
    assert outcome.details.prices["balance"] == pytest.approx([0], abs=1e-6)
    assert own[1].values["z"] == pytest.approx([7], rel=1e-5)


def test_entries_that_repeat_or_are_empty_leave_the_answer_alone():
    twice = np.array([[-1.0], [-1], [0]])
    parties = [plant(1, 50, share=twice), plant(3, 50, share=twice), town(8, 8, 0)]
    outcome, _ = Partition(0, [("balance", 3, "==")], parties).solve()
    assert (outcome.status, outcome.objective) == ("solved", pytest.approx(24, rel=ACCURACY))
    assert sum(outcome.details.prices["balance"][:2]) == pytest.approx(6, rel=1e-5)


def test_infeasible_names_the_entries_and_each_agent_its_constraints(caplog):
    hours = [term("sum_squares"), term("box", lower=-50), term("box", upper=5)]
    parties = [Party(3, hours, {"balance": (-np.eye(3), np.zeros(3))}), town(4, 6, 2)]
    outcome, own = Partition(0, [("balance", 3, "==")], parties).solve()
    assert (outcome.status, own) == ("infeasible", {})
    assert "'balance' (entry 1)" in outcome.details.explanation
    assert [record.args for record in caplog.records] == [("constraints[1]",)]


def test_a_long_list_of_entries_is_cut_short():
    outcome, _ = Partition(0, [("balance", 20, "==")], [town(*[1] * 20), town(*[2] * 20)]).solve()
    assert "10, 11 and 8 more" in outcome.details.explanation


def test_the_size_of_a_contribution_leaves_its_agent_as_a_power_of_16():
    problem = Partition(0, [("balance", 1, "==")], [town(100), town(-100)])
    ring = Ring(problem.settings(), problem.parts())
    names = [op for op, _, _ in ring.run()[0]]
    assert ring.totals[names.index(ops.MEASURE)][-2] == 2 * 16


def test_constants_alone_can_be_infeasible():
    outcome, _ = Partition(0, [("balance", 2, "<=")], [town(-1, 2), town(0, -1)]).solve()
    assert outcome.status == "infeasible"
    assert "'balance' (entry 1)" in outcome.details.explanation


@pytest.mark.parametrize("slope", [1.0, 1e-8])
def test_a_private_slope_is_unbounded_however_faint(slope):
    loud = term("sum_squares", matrix=np.full((2, 1), 1e3), offset=[1e3, 5e3])
    faint = [term("linear", on=[1], coefficients=[-slope]), term("box", on=[1], lower=0)]
    assert Partition(1, [], [Party(0, [loud]), Party(1, faint)]).solve()[0].status == "unbounded"


@pytest.mark.parametrize("bounded", [False, True])
@pytest.mark.parametrize("shift", [0.0, 1e5, 1e8, 1.7e9])
@pytest.mark.parametrize("shared", [0, 1, 2])
def test_nearly_collinear_columns_get_no_false_verdict(shared, shift, bounded):
    """A line through timestamps, whose slope and intercept are private or shared."""
    ticks = np.column_stack([np.arange(40.0), np.ones(40)])
    target = np.random.default_rng(0).normal(size=40) + 0.2 * ticks[:, 0]
    fit = term("sum_squares", matrix=ticks + np.array([shift, 0]), offset=target)
    party = Party(2 - shared, [fit] + [term("box")] * bounded)
    outcome, _ = Partition(shared, [], [party]).solve(max_rounds=200)
    assert outcome.status in ("solved", "limit" if shift > (0 if bounded else 1e5) else "")
    if outcome.status == "solved":
        assert outcome.objective == pytest.approx(
            np.linalg.lstsq(ticks, target)[1][0] / 2, ACCURACY
        )


def storage(hours, cost):
    """Pays for z² and for its swings, and must end with Σ z = 0: a chain, and one long row."""
    swings = sparse.eye_array(hours - 1, hours, k=1) - sparse.eye_array(hours - 1, hours)
    terms = [term("sum_squares", scale=cost), term("sum_squares", matrix=swings.tocsr())]
    terms.append(term("box", matrix=np.ones((1, hours)), lower=0, upper=0))
    return Party(
        hours, terms, {"balance": (-sparse.eye_array(hours, format="csr"), np.zeros(hours))}
    )


@pytest.mark.parametrize("chained", [False, True])
def test_hundreds_of_entries(chained):
    hours = 250
    hourly = Party(hours, [term("sum_squares"), term("box", upper=2.5)])
    hourly.contributions = storage(hours, 1).contributions
    other = storage(hours, 0.5) if chained else hourly
    demand = town(*(2 + np.sin(np.arange(hours) / 9)))
    problem = Partition(0, [("balance", hours, "==")], [hourly, other, demand])
    outcome, (_, optimum, prices) = problem.solve()[0], problem.central()
    assert (outcome.status, outcome.objective) == ("solved", pytest.approx(optimum, rel=ACCURACY))
    assert outcome.details.prices["balance"] == pytest.approx(prices["balance"], abs=1e-3)


def test_no_message_tells_the_number_of_private_variables():
    def lengths(count):
        costs = [term("l1", offset=np.arange(count)), term("box", lower=0)]
        party = Party(count, costs, {"balance": (-np.ones((1, count)), np.zeros(1))})
        problem = Partition(0, [("balance", 1, "==")], [party, plant(1, 9), town(5)])
        ring = Ring(problem.settings(rounds=12), problem.parts())
        requests = ring.run()[0]
        shapes = {
            (op, len(values), total.size)
            for (op, _, values), total in zip(requests, ring.totals, strict=True)
        }
        weighed = ring.totals[[op for op, _, _ in requests].index(ops.WEIGH)]
        return shapes, weighed[1:4].tolist()

    assert lengths(70) == lengths(100)
    assert lengths(3)[0] == lengths(700)[0]


@pytest.mark.long
@pytest.mark.parametrize("family", [partitions.linear, partitions.arbitrage, partitions.short])
def test_a_restored_ring_repeats_every_request(family):
    problem = family(np.random.default_rng(2))
    used = Ring(problem.settings(tolerance=1e-9), problem.parts(), every=13)
    used.assert_repeatable(lambda: Ring(problem.settings(tolerance=1e-9), problem.parts()))
