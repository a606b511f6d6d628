"""Undisturbed rings of local processes."""

import io
import time

import msgpack
import numpy as np
import psutil
import pytest
from problems import mean_problem
from simulation import METHODS, quick

import proxring
from proxring import Agent, terms
from proxring.coordinator.launch.launcher import Watcher, run_ring
from proxring.protocol.storage import unpack_tree
from proxring.protocol.sums import MOST_VALUES_A_LAP


@pytest.mark.filterwarnings("ignore:in a ring of two")
@pytest.mark.parametrize("agents", quick([1, 2, 200], 1))
def test_the_smallest_and_largest_rings_solve(agents):
    scenario, answer = mean_problem(agents)
    result = proxring.solve(scenario)
    assert result.status == "solved"
    np.testing.assert_allclose(result.x, answer, atol=1e-5)


def test_a_ring_of_two_is_warned():
    with pytest.warns(UserWarning, match="a sum hides nothing"):
        proxring.solve(mean_problem(2)[0], in_process=True)


def test_a_steady_round_takes_24_bytes_a_variable_in_one_lap_and_matches_one_process():
    size = MOST_VALUES_A_LAP + 7
    scenario, _ = mean_problem(size=size, stop={"rounds": 12})
    result, expected = (proxring.solve(scenario, in_process=flag) for flag in (False, True))
    np.testing.assert_array_equal(result.x, expected.x)
    assert result.traffic == expected.traffic
    rounds, laps, carried = np.subtract(result.traffic[1], result.traffic[0])
    assert laps == rounds > 0
    assert carried / (rounds * size) == pytest.approx(8 + 16, abs=0.02)


@pytest.mark.long
def test_a_sum_may_have_several_pieces():
    scenario, _ = mean_problem(size=2 * MOST_VALUES_A_LAP + 7, method="psm", stop={"rounds": 3})
    result = proxring.solve(scenario, operator=False)
    # The three pieces of a sum travel together.
    assert result.laps == 3 + 1
    np.testing.assert_array_equal(result.x, proxring.solve(scenario, in_process=True).x)


@pytest.mark.parametrize("method", quick(METHODS, "km"))
def test_without_an_operator_every_agent_ends_with_the_same_x(method, tmp_path):
    scenario, _ = mean_problem(method=method, stop={"max_rounds": 300})
    result = proxring.solve(scenario, operator=False, out=tmp_path)
    if method == "consensus":
        assert result.status == "solved"
    else:
        assert (result.status, result.rounds) == ("limit", 300)
    files = tmp_path.glob("parties/*/state/run")
    notes = [list(msgpack.Unpacker(io.BytesIO(file.read_bytes())))[1] for file in files]
    assert [unpack_tree(note["result"])["x"] for note in notes] == [result.x.tobytes()] * 3


@pytest.mark.long
@pytest.mark.parametrize("method", METHODS)
def test_constraints_that_do_not_meet_never_give_an_answer(method):
    apart = [terms.box(upper=0), terms.box(lower=1)]
    agents = [Agent("both", constraints=apart), Agent("b"), Agent("c")]
    scenario = proxring.problem(1, agents, method=method, stop={"max_rounds": 2000})
    result = proxring.solve(scenario)
    assert result.exit_code == 3
    if method != "consensus":
        # The mean of the two projections stands still at ½, half a unit from each set.
        assert result.history[-1].residual < 1e-3
        assert result.violation == pytest.approx(0.5**0.5, rel=1e-3)


@pytest.mark.long
def test_parties_are_processes_of_their_own_on_loopback():
    class Inspector(Watcher):
        def __init__(self):
            self.pids, self.hosts = {}, set()

        def started(self, name, pid):
            self.pids[name] = pid

        def progress(self, round, figures):
            for process in map(psutil.Process, [] if self.hosts else self.pids.values()):
                self.hosts |= {link.laddr.ip for link in process.net_connections()}

    inspector = Inspector()
    run_ring(mean_problem(method="km", stop={"rounds": 10_000})[0], watcher=inspector)
    assert list(inspector.pids) == ["agent-1", "agent-2", "agent-3", "operator"]
    assert len(set(inspector.pids.values())) == 4
    assert inspector.hosts == {"127.0.0.1"}


def test_agents_work_on_their_shares_of_a_sum_at_once(tmp_path):
    def meeting(name):
        def wait_for_the_others(x):
            (tmp_path / name).touch()
            for _ in range(2000):
                if len(list(tmp_path.iterdir())) == 4:
                    return x
                time.sleep(0.01)
            raise TimeoutError

        return Agent(name, constraints=[terms.mapping(wait_for_the_others)])

    scenario = proxring.problem(1, [meeting(name) for name in "abcd"], method="psm")
    assert proxring.solve(scenario, rounds=1, operator=False).status == "completed"
