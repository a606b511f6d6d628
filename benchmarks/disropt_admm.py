"""One MPI rank of DISROPT's ADMM on stackloss. Runs in DISROPT's own environment.

Arguments: the folder of the tables, the penalty, the seconds allowed and the optimum. Rank 0
prints the rounds, and the error of its x when it stopped.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np
from disropt.agents import Agent
from disropt.algorithms.admm import ADMM
from disropt.functions import Norm, Variable
from disropt.problems import Problem
from mpi4py import MPI


def main() -> None:
    penalty, seconds, optimum = map(float, sys.argv[2:])
    files = sorted(Path(sys.argv[1]).glob("*.csv"))
    tables = [np.loadtxt(file, delimiter=",", skiprows=1) for file in files]
    targets = [table[:, :1] for table in tables]
    matrices = [np.column_stack([np.ones(len(table)), table[:, 1:]]) for table in tables]
    all_rows, all_targets = np.vstack(matrices), np.vstack(targets)

    world = MPI.COMM_WORLD
    rank, size = world.Get_rank(), all_rows.shape[1]
    others = [other for other in range(world.Get_size()) if other != rank]
    agent = Agent(in_neighbors=others, out_neighbors=others)
    # In DISROPT, A @ x stands for Aᵀx.
    agent.set_problem(Problem(Norm(matrices[rank].T @ Variable(size) - targets[rank], order=1)))
    duals = {other: np.zeros((size, 1)) for other in [*others, rank]}
    admm = ADMM(agent, duals, np.zeros((size, 1)))
    admm.initialize_algorithm()

    deadline, rounds, is_over = time.monotonic() + seconds, 0, False
    while not is_over:
        admm.iterate_run(rho=penalty)
        rounds += 1
        error = np.abs(all_rows @ admm.x - all_targets).sum() / optimum - 1
        is_over = world.bcast(error <= 1e-6 or time.monotonic() > deadline)
    if rank == 0:
        print(json.dumps({"rounds": rounds, "error": error}))


if __name__ == "__main__":
    main()
