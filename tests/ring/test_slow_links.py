"""Rings on links that are slow or one-sided: simulated, and on real sockets."""

import pytest
from problems import mean_problem
from simulation import OPERATOR, SimulatedRing

import proxring
from proxring.agents.runtime.summary import Summary
from proxring.protocol import codec
from proxring.protocol.messages import NOBODY, Beat, Finish, Report
from proxring.protocol.peer import LinkState, Peer


class SlowToDeliver(SimulatedRing):
    """The result takes `seconds` on one link, as fragments that arrive all the while."""

    def __init__(self, scenario, receiver, seconds, **options):
        super().__init__(scenario, **options)
        self.receiver, self.seconds, self.results_sent = receiver, seconds, 0

    def send(self, sender, receiver, side, frame):
        message = codec.decode(frame, len(frame))[1]
        if receiver == self.receiver and isinstance(message, Report | Finish) and message.result:
            self.results_sent += 1
            self._free_at[sender, receiver, side] = self.now + self.seconds
            for second in range(self.seconds):
                self.later(second, self.fragment_arrives)
        super().send(sender, receiver, side, frame)

    def fragment_arrives(self):
        party = self.parties[self.receiver]
        peer = party.operator.first if self.receiver == OPERATOR else party.node.predecessor
        peer.follow(LinkState(self.now))


@pytest.mark.parametrize("receiver", [OPERATOR, 2])
def test_a_result_that_outlasts_the_patience_is_sent_once_and_waited_for(receiver):
    scenario, _ = mean_problem(method="km", stop={"rounds": 5}, recovery={"patience": 30})
    ring = SlowToDeliver(scenario, receiver, 100, operator=True)
    endings = ring.run()
    assert all(isinstance(ending, Summary) for ending in endings.values()), endings
    assert ring.results_sent == 1
    assert ring.now > 100


@pytest.mark.parametrize("head_start", [0, 6])
def test_all_name_the_party_whose_port_is_closed(head_start):
    refused = LinkState(description="agent-1 dials it at b:7400: refused", is_unreachable=True)

    class ClosedPort(SimulatedRing):
        def start(self, party):
            if party != 1 and self.now < head_start:
                self.later(head_start, self.start, party)
                return
            super().start(party)
            if party == 0:
                self.parties[0].node.successor.follow(refused)
            if party == 1:
                self.parties[1].node.predecessor.follow(LinkState(is_awaited=True))

        def send(self, sender, receiver, side, frame):
            if {sender, receiver} != {0, 1}:
                super().send(sender, receiver, side, frame)

    scenario, _ = mean_problem(4, method="km", recovery={"patience": 10})
    for failure in ClosedPort(scenario).run().values():
        assert failure.culprit == "agent-2"
        assert failure.cause.endswith(refused.description)


def test_a_beat_for_another_process_is_only_a_sign_of_life_and_a_busy_party_repeats_its_count():
    sent, boot = [], bytes(range(16))
    peer = Peer("b", sent.append, lambda: (NOBODY, 0, False, None), 1000, now=0)
    stray = codec.encode(NOBODY, Beat(boot, 7, 0, NOBODY, 0, True, None))
    assert peer.open(stray, now=5) is None
    assert (peer.heard_at, peer.beat) == (5, None)
    to, answer = codec.decode(sent[0], 1000)
    assert to == boot

    proper = codec.encode(answer.boot, Beat(boot, 8, 1, NOBODY, 0, False, None))
    assert peer.open(proper, now=6).count == 8
    peer.repeat_beat()
    assert sent[-1] == sent[-2]
    assert (peer.open(proper, now=9), peer.heard_at) == (None, 9)


@pytest.mark.long
def test_a_party_is_not_lost_while_its_long_frame_arrives():
    # 800 kB take 8 s on each of the two links.
    scenario, _ = mean_problem(2, 100_000, method="km", recovery={"patience": 5})
    with pytest.warns(UserWarning, match="ring of two"):
        result = proxring.solve(scenario, rounds=1, operator=False, bandwidth="100kB")
    assert (result.status, result.recoveries) == ("completed", ())


@pytest.mark.long
def test_a_round_trip_of_a_second_and_a_half_connects():
    scenario, _ = mean_problem(method="km", recovery={"patience": 40})
    result = proxring.solve(scenario, rounds=1, operator=False, delay="750ms")
    assert result.status == "completed"
