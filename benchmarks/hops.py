"""The time of one hop on the paper's problem, and of the launch."""

import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from typing import Any

from relay import WARM_UP_LAPS, relay_hop
from table import Row, at_most, side_by_side

import proxring
from proxring.agents.methods.base import Figures
from proxring.coordinator.launch.launcher import Watcher, run_ring

AGENTS = 10
MANY_AGENTS = 100
HOPS = 10_000
# The most that a hop may take, in hops of the bare relay.
KM_RATIO, CONSENSUS_RATIO = 2.0, 3.5
# The iterate, and the frame around it.
KM_FRAME_BYTES = 8 * 100 + 60


def bare_hop(agents: int) -> float:
    return relay_hop(agents, KM_FRAME_BYTES, HOPS // agents)


class Stopwatch(Watcher):
    """The time of each report of progress, after as long a warm-up as the bare relay has."""

    def __init__(self) -> None:
        self.marks: list[tuple[int, float]] = []

    def progress(self, round: int, figures: Figures | None) -> None:
        if round >= WARM_UP_LAPS:
            self.marks.append((round, time.perf_counter()))


def ring_hop(method: str, agents: int) -> float:
    rounds, watch = WARM_UP_LAPS + HOPS // agents, Stopwatch()
    scenario = proxring.load("paper", I=agents).override(method=method, rounds=rounds)
    result = run_ring(scenario, operator=False, watcher=watch)
    if result.status != "completed" or not result.laps:
        sys.exit(f"{method} ended {result.status}: {result.message}")
    (first, began), (last, ended) = watch.marks[0], watch.marks[-1]
    return (ended - began) / ((last - first) * agents)


def hop_rows() -> Iterator[Row]:
    for agents, allowance, repeats in ((AGENTS, 1.0, 5), (MANY_AGENTS, 1.25, 3)):
        bare, km, consensus = side_by_side(
            partial(bare_hop, agents),
            partial(ring_hop, "km", agents),
            partial(ring_hop, "consensus", agents),
            repeats=repeats,
        )
        relay = f"a bare relay of {agents}"
        yield at_most(allowance * KM_RATIO, f"a `km` hop, {agents} agents", km, relay, bare)
        work = f"a `consensus` hop, with masks, {agents} agents"
        yield at_most(allowance * CONSENSUS_RATIO, work, consensus, relay, bare)


def operator_rows() -> Iterator[Row]:
    """Both runs end on the same round, so measuring and the wait for the verdict count as cost."""
    rounds = proxring.solve("paper", method="km", in_process=True).rounds

    def hop(**options: Any) -> float:
        return proxring.solve("paper", method="km", **options).seconds / (rounds * AGENTS)

    watched, alone = side_by_side(hop, partial(hop, rounds=rounds, operator=False), repeats=7)
    yield at_most(1.3, "a `km` hop with the operator and its rule", watched, "without", alone)


def wall_seconds(*commands: list[str]) -> float:
    """Return the time until all the commands, started at once, have ended."""
    began = time.perf_counter()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    processes = [subprocess.Popen([sys.executable, *command], **quiet) for command in commands]
    if any([process.wait() for process in processes]):  # noqa: C419 - all must be waited for
        sys.exit(f"{' '.join(commands[0])} failed")
    return time.perf_counter() - began


def launch_rows() -> Iterator[Row]:
    ours, plain = side_by_side(
        partial(wall_seconds, ["-m", "proxring", "run", "paper", "--method=km", "--rounds=1"]),
        partial(wall_seconds, *[["-c", "import numpy, zmq"]] * AGENTS),
    )
    yield at_most(2, "launch, one round and exit", ours, "10 imports of numpy and zmq", plain)
