"""The time of one hop on the paper's problem, and of the launch."""

import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial

from relay import relay_hop
from table import Row, at_most, side_by_side

import proxring

AGENTS = 10
HOPS = 30_000
# The iterate, and the frame around it.
KM_FRAME_BYTES = 8 * 100 + 60


def ring_hop(method: str, agents: int = AGENTS, *, operator: bool = False) -> float:
    """Return the ring's seconds over rounds × agents, so laps that only measure count as cost."""
    rounds = HOPS // agents
    limit = {"max_rounds": rounds} if operator else {"rounds": rounds}
    scenario = proxring.load("paper", I=agents)
    result = proxring.solve(scenario, method=method, operator=operator, **limit)
    if result.x is None:
        sys.exit(f"{method} ended {result.status}: {result.message}")
    return result.seconds / (result.rounds * agents)


def hop_rows() -> Iterator[Row]:
    bare, km, watched, consensus = side_by_side(
        partial(relay_hop, AGENTS, KM_FRAME_BYTES, HOPS // AGENTS),
        partial(ring_hop, "km"),
        partial(ring_hop, "km", operator=True),
        partial(ring_hop, "consensus"),
    )
    yield at_most(2, "a `km` hop", km, "a bare relay", bare)
    yield at_most(1.3, "with the operator and its rule", watched, "without", km)
    yield at_most(5, "a `consensus` hop, with masks", consensus, "a bare relay", bare)


def growth_rows() -> Iterator[Row]:
    for method in ("km", "consensus"):
        few, many = side_by_side(partial(ring_hop, method), partial(ring_hop, method, 100))
        yield at_most(1.5, f"a `{method}` hop with 100 agents", many, "with 10", few)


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
