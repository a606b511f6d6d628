"""What keeps the cuts true and cheap, each on a case that needs it."""

import numpy as np
import pytest
from mappings.zoo import onto_ball

from proxring.agents.methods.consensus.cuts import block as block_module
from proxring.agents.methods.consensus.cuts import make_block
from proxring.agents.methods.consensus.cuts.bundle import Bundle
from proxring.agents.methods.consensus.cuts.nearest import least_distance
from proxring.agents.methods.consensus.cuts.oracle import Oracle, Sample
from proxring.agents.methods.consensus.cuts.search import find_fixed_point
from proxring.agents.methods.consensus.cuts.support import Cut, supporting_cut
from proxring.agents.terms.custom import UserMapping
from proxring.agents.terms.term import Affine
from proxring.protocol.errors import LocalError

STEPS, OUTSIDE, EAST = np.ones(2), np.array([3.0, 0]), np.array([1.0, 0])


def refined(mapping, *points):
    block = make_block(UserMapping(mapping, Affine(2)))
    for point in points:
        block.refine(np.asarray(point, float), STEPS)
    return block


def calls(block):
    return block.state()["oracle"]["calls"]


def with_bundle(block, **tables):
    state = block.state()
    block.restore(state | {"bundle": state["bundle"] | tables, "_v": np.nextafter(OUTSIDE, 4)})
    return block


def test_a_point_that_an_unsure_cut_holds_is_not_accepted():
    block = refined(onto_ball, OUTSIDE)
    assert block.is_met(EAST, 1e-6)
    assert not with_bundle(block, errors=np.full((1, 2), 1e-3)).is_met(EAST, 1e-6)


def test_an_unsure_cut_weakens_a_proof_of_infeasibility():
    """Over ten times the size of y, an error of 1e-3 in a normal is worth λ / 100, with λ = 2."""
    block = with_bundle(refined(onto_ball, OUTSIDE), errors=np.full((1, 2), 1e-3))
    assert block.margin_error(OUTSIDE, STEPS) == pytest.approx(0.02)


def test_a_slack_cut_counts_as_an_error_of_the_objective():
    """The cut stops v at 1.5, with the multiplier 1.5, and the ball ends at 1."""
    block = with_bundle(refined(onto_ball, OUTSIDE), levels=np.array([1.5]))
    assert block.hidden_cost(OUTSIDE, STEPS) == pytest.approx(1.5 * 0.5)


@pytest.mark.parametrize(("first", "r"), [(OUTSIDE, 1e-13 * EAST), (0 * EAST, 0 * EAST)])
def test_a_fixed_point_at_zero_can_be_reached(first, r):
    assert refined(lambda x: x / 2, first).is_met(r, 1e-6)


def test_a_test_for_a_verdict_leaves_the_samples_as_they_were():
    block = refined(onto_ball, OUTSIDE)
    before = block.state()["oracle"]["samples"]
    block.is_met(EAST, 1e-6)
    np.testing.assert_equal(block.state()["oracle"]["samples"], before)


@pytest.mark.parametrize(
    ("first", "then"), [([0, 0], [1.001, 0]), ([1e3, 0], [1e3, 1e-4])], ids=["near", "next to it"]
)
def test_a_round_that_moves_far_needs_no_exact_projection(first, then):
    assert calls(refined(onto_ball, first, then)) == calls(refined(onto_ball, first)) + 1


def test_one_round_can_add_the_two_cuts_of_a_corner():
    block = refined(lambda x: x - np.array([0.5, 0.1]) * np.maximum(x - 1, 0), [3, 3])
    assert block.prox(np.array([3.0, 3]), STEPS) == pytest.approx([1, 1])


def test_failed_searches_are_not_repeated_every_round():
    """This point is outside by rounding error, so no search finds a cut."""
    once, often = (refined(onto_ball, *[[1 + 1e-14, 0]] * count) for count in (1, 30))
    assert calls(often) < 10 * calls(once)


def test_a_far_point_gets_its_cut_although_a_search_has_just_failed():
    block = refined(onto_ball, *[[1 + 1e-14, 0]] * 5, OUTSIDE)
    assert block.prox(OUTSIDE, STEPS) == pytest.approx(EAST)


@pytest.mark.parametrize(("distance", "end"), [(1e-2, 1), (1e-4, 1 + 1e-4)])
def test_an_inexact_cut_must_remove_a_distance_that_matters(distance, end, monkeypatch):
    monkeypatch.setattr(block_module, "angle_error", lambda *_: 0.1)
    v = (1 + distance) * EAST
    assert refined(onto_ball, v).prox(v, STEPS) == pytest.approx(end * EAST)


def test_rounding_spreads_to_an_entry_that_is_zero():
    assert Oracle(lambda x: x + np.array([0, 1e-30]), 2).sample(EAST).signal_to_noise < 1


def test_a_search_without_a_fixed_point_gives_up_early():
    oracle = Oracle(lambda x: x - np.sin(1e6 * x[::-1]) / 1e6 - 1e-3, 2)
    find_fixed_point(oracle, oracle.sample(OUTSIDE), 100)
    assert oracle.calls < 150


def test_a_direction_that_is_mostly_noise_gives_no_cut():
    sample = Sample(OUTSIDE, EAST, np.full(2, 0.01))
    assert supporting_cut(Oracle(onto_ball, 2), sample, sample, STEPS) is None


@pytest.mark.parametrize(("noise", "breach"), [(1e-5, 1e-4), (1e-16, 1e-7)])
def test_a_breach_within_the_noise_is_no_proof_against_a_mapping(noise, breach):
    """T moves 2 to 1, so a fixed point beyond 1.5 contradicts it."""
    oracle, noises = Oracle(onto_ball, 2), np.full(2, noise)
    oracle.keep(Sample(2 * EAST, EAST, noises))
    oracle.keep(Sample((1.5 + breach) * EAST, 0 * EAST, noises))
    for north in (1, 2, 3):
        oracle.keep(Sample(np.array([0, 9.0 * north]), EAST[::-1], noises))
    with pytest.raises(LocalError, match="not firm"):
        oracle.keep(Sample(1.6 * EAST, 0 * EAST, noises))


def test_the_tip_of_a_narrow_wedge_keeps_its_digits():
    rows = np.array([[1e-7, 1.0], [1e-7, -1.0]])
    assert least_distance(rows, np.ones(2)) @ rows[:, 0] == pytest.approx(1e7, rel=1e-7)


def test_cuts_are_loosened_by_what_their_error_may_cost():
    cuts = Bundle(2)
    cuts.add(Cut(EAST, EAST, np.array([0, 1e-3])), np.empty(0))
    cuts.loosen(np.array([1.0, 100]))
    assert cuts.project(OUTSIDE, STEPS).point == pytest.approx([1.2, 0])


def test_a_bundle_forgets_idle_cuts_and_stays_within_megabytes():
    cuts = Bundle(2)
    cuts.add(Cut(EAST, EAST, 0 * EAST), np.empty(0))
    for _ in range(201):
        cuts.age(np.zeros(1))
    assert not len(cuts)
    assert Bundle(10**5).capacity * 10**5 * 8 < 30e6
