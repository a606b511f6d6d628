"""The step sizes and the metric of a run, as an observer learns them from its requests."""

from bisect import bisect_right
from copy import copy

from ...agents.arrays import Array
from ...agents.methods.paper.steps import Steps
from ...agents.settings import Settings


class StepRule:
    """Under steps = "auto" the sizes change in stages, and this keeps those of every stage."""

    def __init__(self, settings: Settings) -> None:
        self.has_anchor = settings.method == "halpern"
        self._first_rounds, self._stages = [0], [Steps(settings)]

    def hear(self, op: str, round: int, values: Array) -> None:
        if (steps := copy(self._stages[-1])).apply(op, values):
            self._first_rounds.append(round)
            self._stages.append(steps)

    def gamma(self, n: int) -> float:
        return self._stage(n).gamma(n)

    def alpha(self, n: int) -> float:
        return self._stage(n).alpha(n)

    def _stage(self, n: int) -> Steps:
        return self._stages[bisect_right(self._first_rounds, n) - 1]

    @property
    def metric(self) -> Array | None:
        """M in ⟨x, y⟩ = xᵀMy, or None for the plain metric."""
        root = self._stages[-1].root
        return None if root is None else root.T @ root

    def to_slopes(self, directions: Array) -> Array:
        """In the metric M a slope g moves x along M⁻¹g. Undo that, for each row."""
        metric = self.metric
        return directions if metric is None else directions @ metric
