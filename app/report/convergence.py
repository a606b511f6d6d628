"""Which curves a report draws, and on which scales."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..agents.arrays import Array
from ..coordinator.records.result import Result
from .charts import Series, chart, swatch
from .markup import Html, isolated, tag

# Solved runs whose objectives differ by more than this share did not have the same data.
_AGREEMENT = 1e-4
# (figure in the history, whether it is consensus's, title, note)
_RESIDUALS = (
    ("residual", False, "Fixed-point residual", "Σ ‖x − Tᵢ x‖ over the agents: the paper's Dₙ."),
    ("violation", False, "Violation", "The distance from the constraint sets."),
    ("residual", True, "Primal residual", "Relative; one of the three tests of consensus."),
    ("dual_residual", True, "Dual residual", "Relative; one of the three tests of consensus."),
    ("gap", True, "Duality gap", "Relative; one of the three tests of consensus."),
)


@dataclass(frozen=True, eq=False)
class Run:
    label: str
    # Picks its colour and dashes.
    pen: int
    result: Result

    @property
    def key(self) -> Html:
        return tag("span", swatch(self.pen), isolated(self.label), class_="run")

    def column(self, name: str) -> Array:
        return np.array([getattr(row, name) for row in self.result.history], dtype=float)

    def series(self, x: str, y: Array) -> Series:
        return Series(self.pen, self.column(x), y)


def convergence(runs: Sequence[Run]) -> list[Html]:
    """Return the charts of runs of one problem."""
    watched = [run for run in runs if len(run.result.history) > 1]
    if not watched:
        reason = "the run ended early, or had no operator to ask for measurements"
        return [tag("p", f"No curves: {reason}.")]
    marks = runs[0].result.recoveries if len(runs) == 1 else ()
    figures = [_objective(watched, marks), *_distances(runs, watched, marks)]
    for name, of_consensus, title, note in _RESIDUALS:
        own = [run for run in watched if (run.result.method == "consensus") == of_consensus]
        series = [run.series("round", run.column(name)) for run in own]
        figures.append(
            chart(title, note, series, "round", log_x=_is_slow(own), log_y=True, marks=marks)
        )
    legend = tag("ul", *(tag("li", run.key) for run in watched), class_="legend")
    parts = [legend] if len(runs) > 1 else []
    if marks:
        parts.append(tag("p", "A dotted line marks a round that a recovery went back to."))
    return [*parts, tag("div", *figures, class_="charts")]


def _is_slow(runs: Sequence[Run]) -> bool:
    """The paper's methods converge as a power of n, which is straight on two log scales."""
    return any(run.result.method != "consensus" and run.result.rounds >= 200 for run in runs)


def _objective(runs: Sequence[Run], marks: Sequence[int]) -> Html:
    series = [run.series("round", run.column("objective")) for run in runs]
    values = np.concatenate([line.y[~np.isnan(line.y)] for line in series])
    wide = values.size > 0 and values.min() >= 0 and values.max() / 100 > values.min()
    note = "An iterate outside the constraints can lie below the optimum."
    log_x = _is_slow(runs)
    return chart("Objective", note, series, "round", log_x=log_x, log_y=bool(wide), marks=marks)


def common_optimum(runs: Sequence[Run]) -> float | None:
    """Return the objective of the solved runs, if there are some and they agree."""
    results = (run.result for run in runs)
    solved = [r.objective for r in results if r.status == "solved" and r.objective is not None]
    if solved and math.isclose(min(solved), max(solved), rel_tol=_AGREEMENT):
        return solved[0]
    return None


def _distances(runs: Sequence[Run], watched: Sequence[Run], marks: Sequence[int]) -> list[Html]:
    optimum = common_optimum(runs)
    if optimum is None:
        title = "Distance from the final objective"
        note = "Each run against its own last value, which need not be the optimum."
    else:
        title = "Distance from the solved objective"
        note = f"|objective − F*|, with F* = {optimum:.10g}."
    distances = []
    for run in watched:
        goal = run.result.objective if optimum is None else optimum
        if goal is not None:
            with np.errstate(over="ignore"):
                distance = np.abs(run.column("objective") - goal)
            if run.result.history[-1].objective == goal:
                # The last value against itself says nothing.
                distance[-1] = np.nan
            distances.append((run, distance))
    slow = _is_slow(watched)
    by_round = [run.series("round", distance) for run, distance in distances]
    figures = [chart(title, note, by_round, "round", log_x=slow, log_y=True, marks=marks)]
    if len(runs) > 1:
        by_time = [run.series("seconds", distance) for run, distance in distances]
        figures.append(chart(f"{title}, in time", note, by_time, "seconds", log_y=True))
    return figures
