"""The incremental subgradient method, one of the paper's baselines."""

from ...arrays import Array
from .rounds import StepLead
from .stepping import StepWorker, relax

Lead = StepLead


class Worker(StepWorker):
    def step(self, x: Array, gamma: float, alpha: float) -> Array:
        """P[α x + (1 − α) T(x − γ g)] with g ∈ ∂f(x)."""
        part = self.part
        return part.confine(relax(x, part.mapping(x - gamma * part.subgradient(x)), alpha))
