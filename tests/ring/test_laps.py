"""What laps carry, on the simulated ring: pieces, widths, own results and the count of bytes."""

from collections import Counter
from dataclasses import replace

import msgspec
import numpy as np
import pytest
from problems import mean_problem
from simulation import OPERATOR, SimulatedRing

from proxring.agents.methods.base import Details, Outcome, OwnResult, Request
from proxring.agents.runtime import first_role, in_memory, roles, seating, traffic
from proxring.agents.runtime.summary import pack_summary, summarize, unpack_summary
from proxring.agents.settings import Coupling, Settings
from proxring.protocol import codec
from proxring.protocol.errors import RemoteError
from proxring.protocol.messages import Ask, Lap, Partial
from proxring.scenarios.build import build_part

SIZE, NARROW, ROUNDS = 7, 5, 6


class Counting:
    """Answers with x times a factor of its own, and counts how often it was asked."""

    def __init__(self, settings, part):
        self.factor, self.asked = 1 + float(part.value(np.zeros(SIZE))), 0

    def answer(self, op, round, values):
        self.asked += 1
        return self.factor * values

    def conclude(self, status):
        return OwnResult({status: float(self.asked), "factor": self.factor})

    def state(self):
        return {"asked": self.asked}

    def restore(self, state):
        self.asked = state["asked"]


class Growing:
    """x grows about 50-fold a round, so that the later sums overflow their narrow values."""

    def __init__(self, settings, agents, journal):
        self.round, self.x = 0, np.array([1e-28, -0.3, 0, 1e-9, 0.7, 1e-40, 1e9])

    def run(self):
        while self.round < ROUNDS:
            self.x = yield Request("grow", self.round, self.x, True, NARROW)
            self.round += 1
        return Outcome("solved", self.x, ROUNDS, details=Details(explanation="it grew"))

    def state(self):
        return vars(self)

    def restore(self, state):
        vars(self).update(state)


@pytest.fixture(autouse=True)
def growing_in_pieces_of_two(monkeypatch):
    monkeypatch.setattr(seating, "make_worker", Counting)
    for module in (first_role, in_memory):
        monkeypatch.setattr(module, "make_lead", Growing)
    for module in (roles, traffic):
        monkeypatch.setattr(module, "MOST_VALUES_A_LAP", 2)


def scenario_under(protocol):
    recovery = {"patience": 30, "checkpoint_seconds": 0.03}
    scenario, _ = mean_problem(3, SIZE, method="psm", recovery=recovery)
    return replace(scenario, settings=replace(scenario.settings, protocol=protocol))


def in_one_process(scenario):
    own, carried = {}, []
    outcome, _ = in_memory.run_in_memory(
        scenario.settings,
        [build_part(spec, scenario.settings) for spec in scenario.agents],
        concluded=own.__setitem__,
        carried=lambda *counts: carried.append(counts),
    )
    return outcome, own, carried[-1][1:]


def first_link(ring):
    frames = [frame for link, frame in ring.frames if link == (0, 1)]
    messages = [codec.decode(frame, len(frame))[1] for frame in frames]
    return [message for message in messages if isinstance(message, Ask | Lap | Partial)]


@pytest.mark.parametrize("in_flight", [2, 64])
def test_pieces_wider_repeats_and_own_results_survive_every_fault(in_flight, monkeypatch):
    monkeypatch.setattr(first_role, "MOST_LAPS_IN_FLIGHT", in_flight)
    scenario = scenario_under(2)
    outcome, own, _ = in_one_process(scenario)
    growth = sum(result.values["factor"] for result in own.values()) ** ROUNDS
    # The first narrow value is a few hundred steps of 2^-100.
    np.testing.assert_allclose(outcome.x[1:], growth * Growing(*[None] * 3).x[1:], rtol=1e-7)
    assert {result.values["solved"] for result in own.values()} == {ROUNDS}
    seen = Counter()
    for seed in range(40):
        ring = SimulatedRing(scenario, seed, faults=1 + seed % 5, flakiness=seed % 3 / 10)
        assert {ending.x for ending in ring.run().values()} == {outcome.x.tobytes()}, seed
        assert ring.own_results == own, seed
        seen += ring.seen + Counter(getattr(message, "op", "") for message in first_link(ring))
    assert min(seen[kind] for kind in ("crashes", "losses", "delays", "wider", "more")) > 20


def test_an_agent_that_restarts_after_the_last_lap_still_has_its_own_result():
    class LateCrash(SimulatedRing):
        def deliver(self, party, side, frame):
            if party == 2 and b"finish" in frame and not self.seen["crashes"]:
                self.kill(party)
            super().deliver(party, side, frame)

    scenario = scenario_under(2)
    ring = LateCrash(scenario)
    ring.run()
    assert ring.seen["crashes"] == 1
    assert ring.own_results == in_one_process(scenario)[1]


@pytest.mark.parametrize("protocol", [1, 2])
def test_payload_bytes_are_what_a_link_carries(protocol):
    ring = SimulatedRing(scenario_under(protocol))
    summary = ring.run()[0]
    carried = sum(
        len(getattr(message, field, b""))
        for message in first_link(ring)
        for field in ("values", "partial")
        if getattr(message, "op", "") != roles.CONCLUDE
    )
    assert summary.payload_bytes == carried
    assert in_one_process(scenario_under(protocol))[2] == (summary.laps, carried)


def test_protocol_1_keeps_to_the_released_messages():
    ring = SimulatedRing(scenario_under(1), operator=True)
    summary = ring.run()[OPERATOR]
    assert {(message.op, message.narrow) for message in first_link(ring)} == {
        ("grow", 0),
        ("more", 0),
    }
    assert (summary.laps, summary.details) == (4 * ROUNDS, Details())
    assert "details" not in msgspec.msgpack.decode(pack_summary(summary))
    assert len(ring.own_results) == 3


def test_the_pieces_of_a_sum_cost_hardly_more_delay_than_one(monkeypatch):
    def seconds(protocol):
        ring = SimulatedRing(scenario_under(protocol), delay=1.0)
        ring.run()
        laps = [
            at for at, (_, frame) in zip(ring.times, ring.frames, strict=True) if b"grow" in frame
        ]
        return laps[-1] - laps[0]

    monkeypatch.setattr(roles, "MOST_VALUES_A_LAP", SIZE)
    whole = seconds(2)
    monkeypatch.setattr(roles, "MOST_VALUES_A_LAP", 1)
    assert seconds(2) < 1.05 * whole < seconds(1) / 4


COUPLED = Settings("any", 0, couplings=(Coupling("balance", 300),))


def test_a_result_may_have_no_x_and_long_prices():
    details = Details(prices={"balance": list(np.arange(300.0))}, epsilon=np.float64(1))
    packed = pack_summary(summarize(Outcome("estimated", np.empty(0), 1, details=details), 1.0))
    summary = unpack_summary(packed, COUPLED)
    assert (summary.details, summary.point(COUPLED).shape) == (details, (0,))


@pytest.mark.parametrize(
    "details",
    [
        Details(prices={"balance": [1.0]}),
        Details(prices={"other": []}),
        Details(undetermined=(0,)),
        Details(covariance=bytes(8)),
        Details(epsilon=np.nan),
    ],
)
def test_details_must_fit_the_problem(details):
    packed = pack_summary(summarize(Outcome("solved", None, 1, details=details), 1.0))
    with pytest.raises(RemoteError, match="do not fit"):
        unpack_summary(packed, COUPLED)


@pytest.mark.parametrize("value", [1e60, np.nan])
def test_in_one_process_a_share_out_of_range_names_its_agent(value, monkeypatch):
    factors = iter([1, value, 1])
    monkeypatch.setattr(Counting, "answer", lambda self, op, round, x: next(factors) * x)
    with pytest.raises(in_memory.AgentError) as failure:
        in_one_process(scenario_under(2))
    assert failure.value.index == 1
