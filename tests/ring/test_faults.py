"""Real processes that are killed, cut off or sent bad messages."""

import os
import select
import signal
import socket
import threading
import time
from contextlib import suppress
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from problems import mean_problem, regression_problem
from processes import is_alive
from simulation import METHODS, quick

import proxring
from proxring import Agent, terms
from proxring.coordinator.launch.launcher import Rigging, Watcher, run_ring

RECOVERY = {"patience": 10, "checkpoint_seconds": 0.01}


@pytest.fixture(autouse=True)
def parties_find_the_tests(monkeypatch):
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]))


def scenario_for(method="km", rounds=200, **recovery):
    stop = {} if method == "consensus" else {"rounds": rounds}
    return regression_problem(4, method=method, stop=stop, recovery=RECOVERY | recovery)


def run_with(scenario, faults, **options):
    return run_ring(scenario, rigging=Rigging("faulty_party", faults), **options)


def assert_undisturbed(result, scenario):
    expected = proxring.solve(scenario, in_process=True)
    assert (result.status, result.rounds) == (expected.status, expected.rounds), result.message
    np.testing.assert_array_equal(result.x, expected.x)


class Killer(Watcher):
    """Signals the named parties once the ring is under way."""

    def __init__(self, *names, number=signal.SIGKILL, again=False):
        self.names, self.number, self.again = names, number, again
        self.pids, self.every_pid, self.restarts = {}, [], []

    def started(self, name, pid):
        self.pids[name] = pid
        self.every_pid.append(pid)

    def restarted(self, name, how):
        self.restarts.append(name)

    def progress(self, round, figures):
        if round > 20:
            for name in set(self.names) & set(self.pids):
                os.kill(self.pids.pop(name), self.number)
            self.names = self.names if self.again else ()


@pytest.mark.parametrize(
    ("method", "holder"),
    quick(product(METHODS, ["agent-1", "agent-3"]), ("km", "agent-1"), ("consensus", "agent-3")),
)
def test_the_holder_of_the_iterate_is_killed(method, holder):
    scenario = scenario_for(method, checkpoint_seconds=0)
    result = run_with(scenario, {holder: {"kind": "die", "at": 25}})
    assert_undisturbed(result, scenario)
    assert len(result.recoveries) == 1
    assert result.recoveries[0] > 0


@pytest.mark.parametrize("holder", ["agent-1", "agent-3"])
@pytest.mark.long
def test_an_agent_is_killed_with_the_result_in_hand(holder):
    scenario, watcher = scenario_for(), Killer()
    result = run_with(scenario, {holder: {"kind": "die", "at": "finish"}}, watcher=watcher)
    assert_undisturbed(result, scenario)
    assert watcher.restarts == [holder]


@pytest.mark.parametrize(
    "names",
    [
        ["operator"],
        ["agent-2", "agent-3"],
        ["agent-1", "agent-3"],
        ["agent-1", "agent-2", "agent-3", "agent-4", "operator"],
    ],
)
@pytest.mark.long
def test_parties_are_killed_at_once(names):
    scenario, _ = mean_problem(4, method="km", stop={"max_rounds": 5000}, recovery=RECOVERY)
    watcher = Killer(*names)
    result = run_ring(scenario, watcher=watcher)
    assert sorted(watcher.restarts) == sorted(names)
    assert_undisturbed(result, scenario)
    assert not any(map(is_alive, watcher.every_pid))


@pytest.mark.long
def test_restarts_are_bounded():
    watcher = Killer("agent-2", again=True)
    result = run_ring(scenario_for(rounds=10**8, restarts=2), watcher=watcher)
    assert (result.status, result.exit_code) == ("failed", 4)
    # Whether it had time to log anything before it was killed is a matter of luck.
    cause = result.message.partition(" (its log: ")[0]
    assert cause == "agent-2 was killed by signal 9 after 2 restarts"
    assert not any(map(is_alive, watcher.every_pid))


@pytest.mark.long
def test_a_frozen_agent_is_named():
    watcher = Killer("agent-3", number=signal.SIGSTOP)
    result = run_ring(scenario_for(rounds=10**8, patience=3), watcher=watcher)
    assert result.status == "failed"
    assert result.message.startswith("agent-3 was not heard from for 3 s; ")
    assert not any(map(is_alive, watcher.every_pid))


@pytest.mark.long
def test_a_frozen_operator_does_not_stall_the_ring():
    scenario, watcher = scenario_for(rounds=2000), Killer("operator", number=signal.SIGSTOP)
    assert_undisturbed(run_ring(scenario, watcher=watcher), scenario)
    assert "operator" not in watcher.pids


@pytest.mark.long
def test_a_prox_that_outlasts_the_patience_is_not_a_dead_agent():
    class SlowZero:
        def value(self, x):
            return 0.0

        def prox(self, x, step):
            time.sleep(7)
            return x

    agents = [Agent("a"), Agent("slow", [terms.function(SlowZero())]), Agent("c")]
    scenario = proxring.problem(1, agents, method="km", recovery={"patience": 2.5})
    result = proxring.solve(scenario, rounds=1)
    assert (result.status, result.recoveries) == ("completed", ())


@pytest.mark.parametrize("method", ["km", "psm"])
@pytest.mark.long
def test_messages_are_lost_repeated_and_late(method):
    scenario = scenario_for(method, rounds=40, patience=3)
    faults = {agent.name: {"kind": "flaky"} for agent in scenario.agents}
    assert_undisturbed(run_with(scenario, faults), scenario)


class CutLink(Watcher):
    """A TCP relay before agent-3 that is cut for two seconds once the ring is under way."""

    def __init__(self):
        self.server = socket.create_server(("127.0.0.1", 0))
        self.healed_at, self.connections, self.closed = 0.0, 0, False
        self.thread = threading.Thread(target=self.relay)

    def route(self, name, address):
        if name != "agent-3":
            return address
        self.target = ("127.0.0.1", int(address.rpartition(":")[2]))
        self.thread.start()
        return f"127.0.0.1:{self.server.getsockname()[1]}"

    def progress(self, round, figures):
        if round > 20 and not self.healed_at:
            self.healed_at = time.monotonic() + 2

    def relay(self):
        other_end, deadline = {}, time.monotonic() + 200
        while not self.closed and time.monotonic() < deadline:
            for ready in select.select([self.server, *other_end], [], [], 0.05)[0]:
                if ready is self.server:
                    near, far = ready.accept()[0], socket.create_connection(self.target)
                    other_end |= {near: far, far: near}
                    self.connections += 1
                elif ready in other_end:
                    with suppress(OSError):
                        if (data := ready.recv(2**16)) and time.monotonic() > self.healed_at:
                            other_end[ready].sendall(data)
                            continue
                    other_end.pop(other_end[ready]).close()
                    other_end.pop(ready).close()
        for end in (self.server, *other_end):
            end.close()


@pytest.mark.long
def test_a_link_is_cut_and_healed():
    scenario, link = scenario_for(rounds=1500), CutLink()
    try:
        result = run_ring(scenario, watcher=link, rigging=Rigging(route=link.route))
    finally:
        link.closed = True
        link.thread.join()
    assert_undisturbed(result, scenario)
    assert link.connections > 1
    assert result.recoveries == ()


def logs_in(out):
    return {path.parent.name[4:]: path.read_text() for path in out.glob("parties/*/log")}


@pytest.mark.parametrize(
    ("kind", "receiver", "logged"),
    quick(
        [
            ("garbage", "agent-3", "refused from agent-2: bytes that are not msgpack"),
            ("version", "agent-3", "refused from agent-2: a frame of another protocol version"),
            ("oversized", "agent-3", "refused from agent-2: a frame over the limit"),
            ("huge", "agent-3", "refused from agent-2: a fragment of a frame over twice the limit"),
            ("uncut", "agent-3", "broke the rules on frames"),
            ("other_run", "agent-3", "refused from agent-2: a message from another run"),
            ("other_epoch", "agent-3", "refused from agent-2: a lap of another epoch"),
            ("stranger", "agent-3", "refused a connection: its key is not that of agent-2"),
            ("wrong_member", "agent-4", "refused a connection: its key is not that of agent-3"),
        ],
        "stranger",
    ),
)
def test_a_bad_message_is_refused_and_the_ring_goes_on(kind, receiver, logged, tmp_path):
    scenario = scenario_for()
    result = run_with(scenario, {"agent-2": {"kind": kind, "at": 10}}, out=tmp_path)
    assert_undisturbed(result, scenario)
    logs = logs_in(tmp_path)
    assert logged in logs[receiver]
    assert "123.45" not in "".join(logs.values())


@pytest.mark.long
def test_a_connection_refused_in_the_last_moment_is_logged(tmp_path):
    scenario = scenario_for()
    result = run_with(scenario, {"agent-2": {"kind": "unencrypted", "at": "finish"}}, out=tmp_path)
    assert_undisturbed(result, scenario)
    assert "refused a connection: no CURVE handshake" in logs_in(tmp_path)["agent-3"]


@pytest.mark.parametrize("method", quick(["km", "psm"], "psm"))
@pytest.mark.parametrize(
    ("kind", "cause"), quick([("nan", "not finite"), ("short", "wrong length")], "nan")
)
def test_a_bad_iterate_fails_the_run_and_names_its_sender(method, kind, cause, tmp_path):
    result = run_with(scenario_for(method), {"agent-2": {"kind": kind, "at": 10}}, out=tmp_path)
    assert (result.status, result.x) == ("failed", None)
    assert result.message.startswith("agent-2 sent")
    assert cause in result.message
    assert cause in logs_in(tmp_path)["agent-3"]


@pytest.mark.long
def test_a_lap_must_repeat_its_ask():
    fault = {"kind": "forged", "at": 10, "lap alone": True}
    result = run_with(scenario_for("psm"), {"agent-2": fault})
    assert result.status == "failed"
    assert result.message.startswith("agent-2 sent a lap that differs from its ask")
