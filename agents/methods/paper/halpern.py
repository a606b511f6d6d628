"""The Halpern-type incremental proximal method (Iiduka, Algorithm 3.1)."""

from ...arrays import Array
from .rounds import StepLead
from .stepping import StepWorker

Lead = StepLead


class Worker(StepWorker):
    def step(self, x: Array, gamma: float, alpha: float) -> Array:
        """P[α anchor + (1 − α) T(Prox_{γ f}(x))]."""
        part = self.part
        point = (1 - alpha) * part.mapping(part.prox(x, gamma))
        point += alpha * part.anchor
        return part.confine(point)
