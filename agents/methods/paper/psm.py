"""The parallel subgradient method, one of the paper's baselines: x_{n+1} is the agents' mean."""

from ...arrays import Array
from ..base import Request
from .stepping import StepLead, StepWorker, relax


class Worker(StepWorker):
    op = "average"

    def step(self, x: Array, gamma: float, alpha: float) -> Array:
        """α x + (1 − α) T(x − γ g) with g ∈ ∂f(x)."""
        part = self.part
        return relax(x, part.mapping(x - gamma * part.subgradient(x)), alpha)


class Lead(StepLead):
    def request(self, n: int, x: Array) -> Request:
        return Request(Worker.op, n, x, True)

    def next_point(self, returned: Array) -> Array:
        return returned / self.agents
