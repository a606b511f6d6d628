"""Stackloss on three agents, from launch to an objective error of 1e-6, against DISROPT's ADMM."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from hops import wall_seconds
from table import Row, duration, side_by_side

import proxring
from proxring.central import solve_central

HERE = Path(__file__).parent
# `make bench` installs it there: it needs NumPy 1.
DISROPT = Path(os.environ.get("DISROPT_VENV", HERE.parent / ".venv/disropt"))
PENALTIES = (0.01, 0.1, 1.0, 10.0)
# Each penalty gets a short trial, and the best one the time that it takes to show the ratio.
TRIAL_SECONDS = 5
RATIO = 50
ERROR = 1e-6


def run_admm(
    penalty: float, allowed: float, tables: Path, optimum: float
) -> tuple[float, float, int, float]:
    """Return the error (ERROR where it was reached), the seconds, the rounds and the penalty."""
    command = [DISROPT / "bin/mpiexec", "-hosts", "127.0.0.1", "-n", 3, DISROPT / "bin/python"]
    command += [HERE / "disropt_admm.py", tables, penalty, allowed, optimum]
    began = time.perf_counter()
    ranks = subprocess.run(
        list(map(str, command)),
        env=os.environ | {"OMP_NUM_THREADS": "1"},
        capture_output=True,
        text=True,
        timeout=allowed + 300,
    )
    seconds = time.perf_counter() - began
    if ranks.returncode:
        sys.exit(f"DISROPT failed:\n{ranks.stderr}")
    reached = json.loads(ranks.stdout.splitlines()[-1])
    return max(reached["error"], ERROR), seconds, reached["rounds"], penalty


def rival_rows() -> Iterator[Row]:
    work = "stackloss, launch to an objective error of 1e-6"
    if not (DISROPT / "bin/mpiexec").exists():
        yield Row(work, "not measured", f"DISROPT is not in {DISROPT}", "", f"≤ 1/{RATIO}", False)
        return
    scenario = proxring.load("stackloss")
    optimum, objective = solve_central(scenario).objective, proxring.solve(scenario).objective
    assert optimum and objective
    (ours,) = side_by_side(partial(wall_seconds, ["-m", "proxring", "run", "stackloss"]))
    tables = scenario.agents[0].folder
    error, theirs, rounds, penalty = min(
        run_admm(one, TRIAL_SECONDS, tables, optimum) for one in PENALTIES
    )
    if error > ERROR:
        error, theirs, rounds, penalty = run_admm(penalty, 1.1 * RATIO * ours, tables, optimum)
    ending = "" if error <= ERROR else f", then stopped at an error of {error:.1e}"
    yield Row(
        work,
        f"{duration(ours)}, error {abs(objective / optimum - 1):.0e}",
        f"DISROPT's ADMM, penalty {penalty:g}: {duration(theirs)} for {rounds} rounds{ending}",
        f"{'' if error <= ERROR else 'under '}1/{theirs / ours:.0f}",
        f"≤ 1/{RATIO}",
        theirs >= RATIO * ours and abs(objective / optimum - 1) <= ERROR,
    )
