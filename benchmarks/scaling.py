"""Time a round and peak memory an agent under `consensus`, over a tenfold step in size.

Runs a real ring of three agents and the operator. Reads memory from /proc, so it needs Linux.
Exits 1 if either figure grows much faster than the size, or an agent passes 1 GB.
"""

import argparse
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import tomli_w

from proxring.agents.methods.base import Figures
from proxring.coordinator.launch.launcher import OPERATOR, Watcher, run_ring
from proxring.scenarios.loading import load_scenario

AGENTS, COLUMNS, STEP = 3, 100, 10
# Linear growth gives STEP. The rest allows for data that no longer fit the processor's caches.
MOST_GROWTH = 1.5 * STEP
MOST_BYTES = 1e9

Private = dict[str, Any]
Save = Callable[[np.ndarray], str]
Maker = Callable[[int, np.random.Generator, Save], tuple[int, Private]]


class Cost(NamedTuple):
    setup_seconds: float
    round_seconds: float
    peak_bytes: int


class PeakMemory(Watcher):
    """The largest resident set that any agent has had, as of the last progress report."""

    def __init__(self) -> None:
        self.pids: list[int] = []
        self.peak = 0

    def started(self, name: str, pid: int) -> None:
        if name != OPERATOR:
            self.pids.append(pid)

    def progress(self, round: int, figures: Figures | None) -> None:
        for pid in self.pids:
            try:
                found = re.search(r"VmHWM:\s*(\d+) kB", Path(f"/proc/{pid}/status").read_text())
            except OSError:
                continue
            self.peak = max(self.peak, 1024 * int(found[1]) if found else 0)


def tall(rows: int, random: np.random.Generator, save: Save) -> tuple[int, Private]:
    """Least absolute deviations on a dense matrix of rows × COLUMNS."""
    matrix = random.normal(size=(rows, COLUMNS))
    target = matrix.sum(axis=1) + random.laplace(size=rows)
    return COLUMNS, {"objective": [{"type": "l1", "matrix": save(matrix), "offset": save(target)}]}


def wide(size: int, random: np.random.Generator, save: Save) -> tuple[int, Private]:
    """A weighted l1 distance within a ball and a halfspace: no matrix."""
    weights, offset, normal = random.random(size), *random.normal(size=(2, size))
    return size, {
        "objective": [{"type": "l1", "weights": save(weights), "offset": save(offset)}],
        "constraints": [
            {"type": "ball", "radius": 0.1 * size**0.5},
            {"type": "halfspace", "normal": save(normal), "bound": 0.0},
        ],
    }


def write_scenario(folder: Path, make: Maker, size: int, rounds: int) -> Path:
    def save(array: np.ndarray) -> str:
        name = f"{len(list(folder.iterdir()))}.npy"
        np.save(folder / name, array)
        return name

    random = np.random.default_rng(0)
    made = [make(size, random, save) for _ in range(AGENTS)]
    scenario = {
        "name": make.__name__,
        "variables": made[0][0],
        "method": {"name": "consensus"},
        "stop": {"rounds": rounds},
        "agents": [{"name": f"agent-{k + 1}", **private} for k, (_, private) in enumerate(made)],
    }
    path = folder / "scenario.toml"
    path.write_text(tomli_w.dumps(scenario), encoding="utf-8")
    return path


def measure(make: Maker, size: int, rounds: int) -> Cost:
    memory = PeakMemory()
    with tempfile.TemporaryDirectory() as folder:
        scenario = load_scenario(write_scenario(Path(folder), make, size, rounds))
        result = run_ring(scenario, watcher=memory)
    if result.status != "completed" or not memory.peak:
        sys.exit(f"{make.__name__} at {size:,} gave no figures: {result.message}")
    first, last = result.history[0], result.history[-1]
    a_round = (last.seconds - first.seconds) / (last.round - first.round)
    return Cost(max(first.seconds - first.round * a_round, 0.0), a_round, memory.peak)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=100_000, help="rows an agent, at most")
    parser.add_argument("--variables", type=int, default=1_000_000, help="variables, at most")
    # Enough rounds for the weights to change once, which takes more memory.
    parser.add_argument("--rounds", type=int, default=80, help="rounds to time; at least 10")
    options = parser.parse_args()
    if min(options.rows, options.variables, options.rounds) < STEP:
        parser.error(f"every number must be at least {STEP}")
    print("| problem | size | set-up, s | a round, ms | peak an agent, MB |\n|---|---|---|---|---|")
    missed = False
    for name, make, size in (
        (f"rows × {COLUMNS} an agent", tall, options.rows),
        ("variables, no matrix", wide, options.variables),
    ):
        costs = []
        for count in (size // STEP, size):
            costs.append(cost := measure(make, count, options.rounds))
            print(
                f"| {name} | {count:,} | {cost.setup_seconds:.1f} "
                f"| {1e3 * cost.round_seconds:.1f} | {cost.peak_bytes / 1e6:.0f} |",
                flush=True,
            )
        small, large = costs
        time, memory = (
            large.round_seconds / small.round_seconds,
            large.peak_bytes / small.peak_bytes,
        )
        miss = max(time, memory) > MOST_GROWTH or large.peak_bytes > MOST_BYTES
        print(f"| growth{' (MISS)' * miss} | {STEP}× | | {time:.1f}× | {memory:.1f}× |")
        missed |= miss
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
