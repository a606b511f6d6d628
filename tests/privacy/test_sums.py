"""What the masked sums of consensus and psm hide, each beside a control in which they do not."""

from dataclasses import replace
from itertools import count

import numpy as np
import pytest
from scipy.stats import chisquare

import proxring
from proxring.agents.settings import Recovery
from proxring.privacy import assert_leak, assert_no_leak, audit, record
from proxring.privacy.attacks.catalog import BUILT_IN
from proxring.privacy.observers.conspiracies import Conspiracy
from proxring.privacy.recording.runs import record_run
from proxring.privacy.recording.setup import prepare
from proxring.protocol import fixedpoint
from proxring.protocol.keys import SecretKey


def assert_no_better_than_totals(found):
    assert_no_leak(found)
    for each in found.findings:
        if not each.all_others:
            assert each.score.share <= each.totals_alone.share, each


@pytest.mark.parametrize("victim", ["agent-1", "agent-2", "agent-3", "agent-5"])
@pytest.mark.long
def test_consensus_gives_no_more_than_its_totals(small, victim):
    found = audit(small, victim, dishonest=victim == "agent-3")
    assert_no_better_than_totals(found)
    assert found.finding("both neighbours", "weights").status == "tried and failed"
    # The same reconstruction works once the totals hold no other honest share.
    everybody = found.finding("all other agents", "weights")
    assert everybody.is_leak
    assert everybody.from_totals
    if victim == "agent-3":
        assert found.finding("first agent", "offsets", "chosen").status == "pooled"
        assert found.finding("all other agents", "offsets", "chosen").score.share == 1
        assert sum("masks do not cancel" in note for note in found.notes) == 2


@pytest.mark.long
def test_psm_gives_no_more_than_its_totals(small):
    found = audit(small, "agent-3", method="psm", rounds=100, dishonest=False)
    assert_no_better_than_totals(found)
    assert_leak(found, "all other agents", "weights")


@pytest.mark.parametrize(
    ("method", "control"),
    [("consensus", "no-masks"), ("consensus", "neighbour-masks"), ("psm", "no-masks")],
)
@pytest.mark.long
def test_without_good_masks_both_neighbours_recover_the_weights(small, weaken, method, control):
    weaken(control)
    rounds = 100 if method == "psm" else None
    found = audit(small, "agent-3", method=method, rounds=rounds, dishonest=False)
    weights = found.finding("both neighbours", "weights")
    assert weights.is_leak
    assert not weights.from_totals
    with pytest.raises(AssertionError):
        assert_no_better_than_totals(found)


@pytest.mark.parametrize(("place", "members"), [(1, {0, 2}), (4, {0, 3})])
@pytest.mark.long
def test_telling_the_victim_another_x_works_only_with_unbound_masks(small, weaken, place, members):
    setup = prepare(small, f"agent-{place + 1}", "consensus", None)
    offsets = small.agents[place].private["objective"][0]["offset"]

    def attempt():
        run = record_run(setup, Conspiracy("split", frozenset(members)))
        view = run.view(*(setup.names[member] for member in members))
        with np.errstate(all="ignore"):
            guesses = [r.run(view) for r in BUILT_IN if r.secret == "offsets" and r.applies(view)]
        return run.result, [guess for guess in guesses if guess is not None]

    result, guesses = attempt()
    assert "masks do not cancel" in result.message
    assert not guesses
    weaken("unbound")
    result, guesses = attempt()
    assert result.status == "completed"
    np.testing.assert_allclose(guesses[0], offsets, rtol=1e-6)


def digits_of(lap):
    return fixedpoint.from_bytes(lap.partial, lap.narrow).astype(np.int64)


def uniformity(run):
    """The least p-value over the bytes on each of agent-3's links, and over their difference."""
    tape = run.tapes["agent-3"]
    sums = {key: lap for key, lap in tape.outbound.items() if lap.partial}
    pairs = [(tape.inbound[key], lap) for key, lap in sums.items()]
    differences = [fixedpoint.to_bytes(digits_of(out) - digits_of(into)) for into, out in pairs]
    sides = [[lap.partial for lap in side] for side in zip(*pairs, strict=True)]
    samples = [b"".join(side) for side in (*sides, differences)]
    counts = [np.bincount(np.frombuffer(data, np.uint8), minlength=256) for data in samples]
    return min(chisquare(each).pvalue for each in counts)


@pytest.mark.long
def test_the_figures_of_a_relay_are_masked_too(small, weaken):
    stop = replace(small.settings.stop, measure_every=1)
    measured = replace(small, settings=replace(small.settings, stop=stop))
    assert uniformity(record(measured, "agent-3", method="km", rounds=60)) > 1e-9
    weaken("no-masks")
    assert uniformity(record(measured, "agent-3", method="km", rounds=60)) < 1e-9


@pytest.mark.long
def test_in_a_large_ring_it_takes_all_sixteen_partners_to_read_a_share():
    large = proxring.load("paper", N=3, I=19)
    run = record(large, "agent-10", method="psm", rounds=2)
    partners = [f"agent-{k}" for k in range(2, 19) if k != 10]
    shares = list(run.tapes["agent-10"].shares.values())
    assert len(shares) > 2
    for each, share in zip(run.view(*partners).sums, shares, strict=True):
        np.testing.assert_allclose(each.share, share, atol=1e-30)
    assert all(each.share is None for each in run.view(*partners[1:]).sums)
    found = audit(large, "agent-10", method="psm", rounds=2, dishonest=False)
    assert "16 nearest agents" in found.notes[0]


def swapped(scenario, one, other):
    agents = list(scenario.agents)
    agents[one] = replace(scenario.agents[one], private=scenario.agents[other].private)
    agents[other] = replace(scenario.agents[other], private=scenario.agents[one].private)
    return replace(scenario, agents=tuple(agents))


def seen_by_the_others(run):
    """Every request, and all that agents 1, 2 and 4 can take out of each sum."""
    sums = run.view("agent-1", "agent-2", "agent-4").sums
    totals = [total.tobytes() for total in run.tapes["agent-1"].totals.values()]
    return totals, [(each.op, each.values.tobytes(), each.share.tobytes()) for each in sums]


@pytest.mark.long
def test_swapping_two_honest_agents_changes_nothing_that_the_others_see(small, weaken):
    runs = [record(each, "agent-3") for each in (small, swapped(small, 2, 4))]
    assert runs[0].result.status == "solved"
    assert seen_by_the_others(runs[0]) == seen_by_the_others(runs[1])
    assert min(map(uniformity, runs)) > 1e-9
    weaken("no-masks")
    runs = [record(each, "agent-3", rounds=20) for each in (small, swapped(small, 2, 4))]
    (totals, shares), (swapped_totals, swapped_shares) = map(seen_by_the_others, runs)
    assert totals == swapped_totals
    assert shares != swapped_shares
    assert max(map(uniformity, runs)) < 1e-9


def masks_used(run):
    """What agent-2 added to each value beyond its share."""
    tape, masks = run.tapes["agent-2"], []
    for key, lap in tape.outbound.items():
        if lap.partial:
            share = fixedpoint.encode(tape.shares[key], lap.narrow, zeros=1)
            mask = fixedpoint.to_bytes(digits_of(lap) - digits_of(tape.inbound[key]) - share)
            masks += [mask[at : at + 16] for at in range(0, len(mask) - 15, 16)]
    return masks


@pytest.mark.parametrize(
    ("control", "reused"),
    [
        ("none", set()),
        ("same-every-lap", {"rounds", "recoveries"}),
        ("same-every-epoch", {"runs", "recoveries"}),
    ],
)
@pytest.mark.long
def test_no_mask_is_used_twice(small, weaken, monkeypatch, control, reused):
    # With no checkpoint to go back to, a recovery replays the very same requests.
    recovery = Recovery(checkpoint_seconds=1e6)
    scenario = replace(small, settings=replace(small.settings, recovery=recovery))

    def run(*controls):
        # Deployed agents keep their keys from run to run.
        seeds = count(1)
        monkeypatch.setattr(SecretKey, "generate", lambda: SecretKey(bytes([next(seeds)]) * 32))
        weaken(control, *controls)
        return record(scenario, "agent-3", rounds=15)

    plain, crashed = masks_used(run()), run("crash")
    assert len(crashed.result.recoveries) == 1
    replayed = masks_used(crashed)
    assert len(replayed) > len(plain) > 15 * 20
    repeats = {
        "rounds": len(set(plain)) < len(plain),
        "runs": not set(plain).isdisjoint(replayed),
        "recoveries": len(set(replayed)) < len(replayed),
    }
    assert {kind for kind, repeated in repeats.items() if repeated} == reused


@pytest.mark.parametrize("victim", ["surveyor", pytest.param("planner", marks=pytest.mark.long)])
@pytest.mark.long
def test_beside_a_mapping_the_neighbours_get_no_more_than_the_totals(victim):
    found = audit("bilevel", victim, dishonest=False)
    assert found.method == "consensus"
    assert not any("cannot read" in line for line in found.not_examined)
    assert found.finding("successor", "subgradient").status == "tried and failed"
    # Both neighbours are all the others here, and are held to the totals too.
    for each in found.findings:
        assert each.score.share <= each.totals_alone.share, each
    assert_no_leak(found)


@pytest.mark.long
def test_the_neighbours_of_a_mapping_open_no_more_sums_than_the_totals_do():
    assert "no better off" in audit("bilevel", "meters", dishonest=False).notes[-1]


@pytest.mark.long
def test_without_masks_the_neighbours_open_more_sums_than_the_totals_do(small, weaken):
    weaken("no-masks")
    assert "no better off" not in audit(small, "agent-3", rounds=2, dishonest=False).notes[-1]
