"""The parallel subgradient method, one of the paper's baselines: x_{n+1} is the agents' mean."""

from ...arrays import Array
from .rounds import AveragingLead
from .stepping import AVERAGE, StepWorker, relax

Lead = AveragingLead


class Worker(StepWorker):
    op = AVERAGE

    def step(self, x: Array, gamma: float, alpha: float) -> Array:
        """α x + (1 − α) T(x − γ g) with g ∈ ∂f(x)."""
        part = self.part
        return relax(x, part.mapping(x - gamma * part.subgradient(x)), alpha)
