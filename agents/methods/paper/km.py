"""The Krasnosel'skii-Mann-type incremental proximal method (Iiduka, Algorithm 4.1)."""

from ...arrays import Array
from .rounds import StepLead
from .stepping import StepWorker, relax

Lead = StepLead


class Worker(StepWorker):
    def step(self, x: Array, gamma: float, alpha: float) -> Array:
        """P[α x + (1 − α) T(Prox_{γ f}(x))]."""
        part = self.part
        return part.confine(relax(x, part.mapping(part.prox(x, gamma)), alpha))
