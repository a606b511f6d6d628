"""A run as a report sees it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..agents.arrays import Array
from ..coordinator.records.result import Result
from .charts import Series, swatch
from .markup import Html, isolated, tag

# Solved runs whose objectives differ by more than this share did not have the same data.
_AGREEMENT = 1e-4


@dataclass(frozen=True, eq=False)
class Run:
    label: str
    # Picks its colour and dashes. A run without one stands in the tables, and in no chart.
    pen: int | None
    result: Result
    # The optimum of its problem, where that is known from outside the runs.
    optimum: float | None = None

    @property
    def key(self) -> Html:
        line = "" if self.pen is None else swatch(self.pen)
        return tag("span", line, isolated(self.label), class_="run")

    def column(self, name: str) -> Array:
        """Return one figure for each row of the history, with NaN where it was not measured."""
        history = self.result.history
        if name == "payload_bytes":
            carried = {round: size for round, _, size in self.result.traffic}
            return np.array([carried.get(row.round) for row in history], dtype=float)
        return np.array([getattr(row, name) for row in history], dtype=float)

    def series(self, x: str, y: Array) -> Series:
        across = self.column(x)
        return self.line(across, np.where(np.isnan(across), np.nan, y))

    def line(self, x: Array, y: Array) -> Series:
        return Series(self.pen or 0, x, y)


def common_optimum(runs: Sequence[Run]) -> float | None:
    """Return the known optimum, or else the objective of the solved runs, if they agree."""
    if runs[0].optimum is not None:
        return runs[0].optimum
    results = (run.result for run in runs)
    solved = [r.objective for r in results if r.status == "solved" and r.objective is not None]
    if solved and math.isclose(min(solved), max(solved), rel_tol=_AGREEMENT):
        return solved[0]
    return None
