"""Time a round and peak memory an agent under `consensus`, over a tenfold step in size.

Runs a real ring of three agents and the operator. Reads memory from /proc, so it needs Linux.
Exits 1 if either figure grows much faster than the size, if an agent exceeds 1 GB, or if private
variables change the bytes of a round.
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
from scipy import sparse

from proxring.agents.methods.base import Figures
from proxring.coordinator.launch.launcher import OPERATOR, Watcher, run_ring
from proxring.scenarios.loading import load_scenario

AGENTS, COLUMNS, STEP = 3, 100, 10
# Linear growth gives STEP. The rest allows for data that no longer fit the processor's caches.
MOST_GROWTH, MOST_GROWTH_IF_FACTORED = 1.5 * STEP, 2 * STEP
MOST_BYTES = 1e9
HOURS = 24

Keys = dict[str, Any]
Save = Callable[[Any], str]
# Returns the public settings, and one agent's.
Maker = Callable[[int, np.random.Generator, Save], tuple[Keys, Keys]]


class Cost(NamedTuple):
    setup_seconds: float
    round_seconds: float
    peak_bytes: int
    round_bytes: int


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


def tall(rows: int, random: np.random.Generator, save: Save) -> tuple[Keys, Keys]:
    """Least absolute deviations on a dense matrix of rows × COLUMNS."""
    matrix = random.normal(size=(rows, COLUMNS))
    target = matrix.sum(axis=1) + random.laplace(size=rows)
    fit = {"type": "l1", "matrix": save(matrix), "offset": save(target)}
    return {"variables": COLUMNS}, {"objective": [fit]}


def wide(size: int, random: np.random.Generator, save: Save) -> tuple[Keys, Keys]:
    """A weighted l1 distance within a ball and a halfspace: no matrix."""
    weights, offset, normal = random.random(size), *random.normal(size=(2, size))
    return {"variables": size}, {
        "objective": [{"type": "l1", "weights": save(weights), "offset": save(offset)}],
        "constraints": [
            {"type": "ball", "radius": 0.1 * size**0.5},
            {"type": "halfspace", "normal": save(normal), "bound": 0.0},
        ],
    }


def nearby_rows(size: int, random: np.random.Generator, save: Save) -> Keys:
    """A bounded linear program, each of whose rows ties four variables within 50 places."""
    count = size // AGENTS
    columns = (random.integers(size, size=(count, 1)) + random.integers(50, size=(count, 4))) % size
    places = np.arange(count).repeat(4), columns.ravel()
    matrix = sparse.csr_array((random.normal(size=columns.size), places), shape=(count, size))
    return {
        "objective": [{"type": "linear", "coefficients": save(random.normal(size=size))}],
        "constraints": [
            {"type": "box", "matrix": save(matrix), "upper": 0.5},
            {"type": "box", "lower": -1, "upper": 1},
        ],
    }


def coupled(size: int, random: np.random.Generator, save: Save) -> tuple[Keys, Keys]:
    return {"variables": size}, nearby_rows(size, random, save)


def private(size: int, random: np.random.Generator, save: Save) -> tuple[Keys, Keys]:
    """Each agent has such a program to itself, and each of its variables counts towards an hour."""
    hours = sparse.csr_array((random.random(size), (np.arange(size) % HOURS, np.arange(size))))
    own = {"private": size, "contributions": [{"to": "balance", "matrix": save(hours)}]}
    public = {"variables": [], "couplings": [{"name": "balance", "size": HOURS}]}
    return public, own | nearby_rows(size, random, save)


def write_scenario(folder: Path, make: Maker, size: int, rounds: int) -> Path:
    def save(array: Any) -> str:
        name = f"{len(list(folder.iterdir()))}.{'npz' if sparse.issparse(array) else 'npy'}"
        (sparse.save_npz if sparse.issparse(array) else np.save)(folder / name, array)
        return name

    random = np.random.default_rng(0)
    made = [make(size, random, save) for _ in range(AGENTS)]
    scenario = {
        "name": make.__name__,
        **made[0][0],
        "method": {"name": "consensus"},
        "stop": {"rounds": rounds},
        "agents": [{"name": f"agent-{k + 1}", **own} for k, (_, own) in enumerate(made)],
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
    # The first stretch after the set-up, which holds nothing but rounds.
    (start, _, before), (end, _, after) = result.traffic[:2]
    setup = max(first.seconds - first.round * a_round, 0.0)
    return Cost(setup, a_round, memory.peak, (after - before) // (end - start))


def compare(name: str, make: Maker, size: int, most_growth: float, rounds: int) -> bool:
    """Print the costs at a tenth of the size and at the size, and return whether they miss."""
    costs = []
    for count in (size // STEP, size):
        costs.append(cost := measure(make, count, rounds))
        print(
            f"| {name} | {count:,} | {cost.setup_seconds:.1f} | {1e3 * cost.round_seconds:.1f} "
            f"| {cost.peak_bytes / 1e6:.0f} | {cost.round_bytes:,} |",
            flush=True,
        )
    _, time, memory, traffic = (b / (a or 1) for a, b in zip(*costs, strict=True))
    miss = max(time, memory) > most_growth or costs[1].peak_bytes > MOST_BYTES
    miss |= make is private and traffic != 1
    print(
        f"| growth{' (MISS)' * miss} | {STEP}× | | {time:.1f}× | {memory:.1f}× | {traffic:.1f}× |"
    )
    return miss


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("problems", nargs="*", help="dense, wide, sparse, private; all by default")
    parser.add_argument("--rows", type=int, default=100_000, help="rows an agent, at most")
    parser.add_argument("--variables", type=int, default=1_000_000, help="variables, at most")
    # Enough rounds for the weights to change once, which takes more memory.
    parser.add_argument("--rounds", type=int, default=80, help="rounds to time; at least 10")
    options = parser.parse_args()
    if min(options.rows, options.variables, options.rounds) < STEP:
        parser.error(f"every number must be at least {STEP}")
    problems = {
        "dense": (f"rows × {COLUMNS} an agent", tall, options.rows, MOST_GROWTH),
        "wide": ("variables, no matrix", wide, options.variables, MOST_GROWTH),
        "sparse": ("coupled variables, sparse", coupled, 50_000, MOST_GROWTH_IF_FACTORED),
        "private": ("private variables an agent", private, 20_000, MOST_GROWTH),
    }
    if unknown := set(options.problems) - set(problems):
        parser.error(f"no such problem: {', '.join(sorted(unknown))}")
    print("| problem | size | set-up, s | a round, ms | peak an agent, MB | bytes a round |")
    print("|---|---|---|---|---|---|")
    misses = [compare(*problems[name], options.rounds) for name in options.problems or problems]
    return int(any(misses))


if __name__ == "__main__":
    sys.exit(main())
