"""Rounds needed in L²[0, 1] as the grid is refined."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from ..coordinator.launch.in_process import run_in_process
from ..scenarios.examples.function_space import (
    SOLUTION_NORM,
    distance_to_solution,
    function_space_scenario,
    solution_on_grid,
)
from ..scenarios.scenario import Scenario
from .published import NAMES
from .runs import answer, ended, iterates, parts_of, with_steps

GRIDS = (16, 64, 256, 1024, 4096)
# The same for every method and grid. The paper's 1e-3 is too short a step for a problem this size.
GAMMA_SCALE = 0.05
NEAR = 0.05
MOST_ROUNDS = 10_000


@dataclass(frozen=True)
class Grid:
    size: int
    # By method, the first round within NEAR of x*. None where MOST_ROUNDS came first.
    rounds: dict[str, int | None]
    # The same for km with the plain dot product of the cells' values, which shrinks γ_n as 1 / N.
    # Its steps are the others' on the coarsest grid.
    unweighted_rounds: int | None
    consensus_rounds: int
    # From the answer of consensus to x*, in L².
    distance: float


def run_grid(size: int) -> Grid:
    scenario = function_space_scenario(size)
    rounds = {name: _rounds_needed(with_steps(scenario, name, "i", GAMMA_SCALE)) for name in NAMES}
    unweighted = _rounds_needed(with_steps(scenario, "km", "i", GAMMA_SCALE * GRIDS[0] / size))
    solved = ended(run_in_process(scenario.override(method="consensus")), "solved")
    return Grid(size, rounds, unweighted, solved.rounds, distance_to_solution(answer(solved)))


def _rounds_needed(scenario: Scenario) -> int | None:
    target = solution_on_grid(scenario.settings.size)
    points = islice(iterates(scenario.settings, parts_of(scenario)), MOST_ROUNDS + 1)
    near = (n for n, x in enumerate(points) if np.linalg.norm(x - target) <= NEAR * SOLUTION_NORM)
    return next(near, None)
