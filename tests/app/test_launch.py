"""The launcher at the limits of a system, and what a resumed run takes over."""

import json
import os
import resource
import shutil
import threading
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from problems import mean_problem
from processes import command_here, proxring_command

import proxring
from proxring import Agent, InputError, terms
from proxring.coordinator.launch import launcher
from proxring.coordinator.launch.events import read_events, send_event
from proxring.coordinator.launch.fingerprint import private_digest
from proxring.coordinator.launch.options import Launch
from proxring.coordinator.launch.watcher import Watcher

RELEASED = Path(__file__).parents[1] / "stored/format-1"
# The least that POSIX allows, and what macOS has.
PIPE_BUF = 512


@pytest.mark.parametrize("command", ["run", "compare", "agent", "operator", "deploy", "report"])
def test_a_missing_argument_is_named_without_a_traceback(command):
    done = command_here(command)
    assert (done.exit_code, "Missing argument" in done.stderr) == (2, True)


def limited_to(soft, hard):
    return lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (soft, hard))


def test_too_few_file_descriptors_are_named_with_the_remedy():
    done = proxring_command("run", "paper", "--set", "I=30", preexec_fn=limited_to(24, 24))
    assert (done.returncode, done.stderr.count("\n"), "ulimit -n" in done.stderr) == (2, 1, True)


@pytest.mark.long
def test_a_low_soft_limit_on_file_descriptors_is_raised():
    flags = ["--set", "I=12", "--set", "N=2", "--rounds", 1, "--method", "km", "--delay", "1ms"]
    done = proxring_command("run", "paper", *flags, preexec_fn=limited_to(16, 256))
    assert done.returncode == 0, done.stderr


def test_long_events_of_several_senders_stay_whole_in_small_writes(monkeypatch):
    reader, writer = os.pipe()
    write, sizes, turn = os.write, [], threading.Barrier(2)

    def in_step(descriptor, data):
        sizes.append(len(data))
        turn.wait(30)
        return write(descriptor, data)

    texts = ["温" * 900, "度" * 900]
    with monkeypatch.context() as patch:
        patch.setattr(os, "write", in_step)
        senders = [
            threading.Thread(target=send_event, args=(writer, party, "invalid", text))
            for party, text in enumerate(texts)
        ]
        for action in (threading.Thread.start, threading.Thread.join):
            list(map(action, senders))
    os.close(writer)
    with os.fdopen(reader, "rb") as pipe:
        assert sorted(read_events(pipe)) == [[0, "invalid", texts[0]], [1, "invalid", texts[1]]]
    assert max(sizes) <= PIPE_BUF


@pytest.mark.long
@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="reads /proc")
def test_without_forks_the_supervisor_loads_no_numpy_and_still_restarts(monkeypatch):
    class Inspector(Watcher):
        maps = ""

        def restarted(self, name, how):
            self.maps = Path(f"/proc/{self.supervisor}/maps").read_text()

        def started(self, name, pid):
            if not hasattr(self, "supervisor"):
                status = Path(f"/proc/{pid}/status").read_text()
                self.supervisor = int(status.partition("PPid:")[2].split()[0])

    monkeypatch.setattr(launcher, "FORKS", False)
    scenario, _ = mean_problem(agents=2, method="km", stop={"rounds": 5})
    watcher, network = Inspector(), launcher.Network(crashes=(("agent-2", 2),))
    result = launcher.run_ring(scenario, operator=False, watcher=watcher, network=network)
    assert (result.status, len(result.recoveries)) == ("completed", 1)
    assert ("python" in watcher.maps, "numpy" in watcher.maps) == (True, False)


def test_a_thousand_agents_run_in_process_and_on_no_ring(tmp_path):
    points = np.arange(1000.0)
    agents = [Agent(f"a{point:g}", [terms.sum_squares(offset=[point])]) for point in points]
    method = {"name": "psm", "gamma": {"scale": 0.5, "power": 0.5}}
    scenario = proxring.problem(1, agents, method=method)
    result = proxring.solve(scenario, rounds=1, in_process=True)
    # From 0, each agent goes half of the way to γ times its point, and PSM takes the mean.
    assert result.x == pytest.approx([0.25 * points.mean()], rel=1e-12)
    with pytest.raises(InputError, match="at most 200 agents, not 1,000; --in-process"):
        proxring.solve(scenario)
    with pytest.raises(InputError, match="at most 200 agents"):
        command_here("deploy", "paper", "--set", "I=201", "--set", "N=1", "--out", tmp_path)


@pytest.mark.long
def test_consensus_solves_for_a_thousand_agents():
    scenario, expected = mean_problem(agents=1000)
    result = proxring.solve(scenario, in_process=True)
    assert (result.status, result.x) == ("solved", pytest.approx(expected, rel=1e-5))


def test_a_released_km_run_whose_scenario_says_auto_resumes_as_km(tmp_path):
    out = shutil.copytree(RELEASED / "km", tmp_path / "out")
    flags = ["--rounds", 20, "--out", out, "--resume", "--json"]
    resumed = json.loads(command_here("run", RELEASED / "scenario.toml", *flags).stdout)
    straight = proxring.solve(RELEASED / "scenario.toml", method="km", rounds=20, in_process=True)
    assert (resumed["method"], resumed["x"]) == ("km", pytest.approx(straight.x, rel=1e-9))
    # The record is now of the newest format, and the checkpoints are still those of 0.1.
    again = Launch(out=out, resume=True).resolve(proxring.load(RELEASED / "scenario.toml"))
    assert (again.settings.method, again.settings.protocol) == ("km", 1)


def test_a_released_run_that_left_no_record_resumes_as_that_release_chose(tmp_path):
    out = shutil.copytree(RELEASED / "km", tmp_path / "out")
    (out / "result.json").unlink()
    resuming = Launch(out=out, resume=True)
    mapped = proxring.problem(1, [Agent("a", constraints=[terms.mapping(np.abs)])])
    assert resuming.resolve(mapped).settings.method == "km"
    assert Launch().resolve(mapped).settings.method == "consensus"
    assert resuming.resolve(proxring.load("stackloss"), method="km").settings.steps == "paper"


def test_a_fingerprint_covers_each_private_key_and_the_files_that_it_names(tmp_path):
    base = {"private": ["z"], "contributions": [{"to": "sum", "matrix": str(tmp_path / "m.csv")}]}
    (tmp_path / "m.csv").write_text("1,2\n")
    (tmp_path / "plant.py").write_text("limit = 1\n")

    def fingerprint(**keys):
        scenario = proxring.problem(1, [Agent("a", **keys)], couplings=[{"name": "sum", "size": 1}])
        return private_digest(replace(scenario.agents[0], folder=tmp_path))

    def model_with(limit):
        return lambda x: limit

    def all_of_them():
        changes = [{}, {"private": ["y"]}, {"budget": {"epsilon": 1, "delta": 1e-6}}]
        return [*(fingerprint(**base | change) for change in changes), fingerprint(model="plant:f")]

    before = all_of_them()
    assert all_of_them() == before
    assert fingerprint(model=model_with(1)) == fingerprint(model=model_with(1))
    (tmp_path / "m.csv").write_text("1,3\n")
    (tmp_path / "plant.py").write_text("limit = 2\n")
    live = [fingerprint(model=model_with(limit)) for limit in (1, 2)]
    assert len({*before, *all_of_them(), *live}) == 10
