"""Which curves a report draws, and on which scales."""

from collections.abc import Sequence

import numpy as np

from .charts import chart, panels
from .markup import Html, tag
from .runs import Run, common_optimum

# (figure in the history, whether it is consensus's, title, note)
RESIDUALS = (
    ("residual", False, "Fixed-point residual", "Σ ‖x − Tᵢ x‖ over the agents: the paper's Dₙ."),
    ("violation", False, "Violation", "The distance from the constraint sets."),
    ("residual", True, "Primal residual", "Relative; one of the three tests of consensus."),
    ("dual_residual", True, "Dual residual", "Relative; one of the three tests of consensus."),
    ("gap", True, "Duality gap", "Relative; one of the three tests of consensus."),
)


def convergence(runs: Sequence[Run]) -> list[Html]:
    """Return the charts of runs of one problem."""
    watched = [run for run in runs if _has_curves(run)]
    if not watched:
        reason = "the run ended early, or had no operator to ask for measurements"
        if all(run.result.method == "noisy" for run in runs):
            reason = "a differentially private run measures nothing on its way"
        return [tag("p", f"No curves: {reason}.")]
    marks = runs[0].result.recoveries if len(runs) == 1 else ()
    figures = [_objective(watched, marks), *_distances(runs, watched, marks)]
    for name, of_consensus, title, note in RESIDUALS:
        own = [run for run in watched if (run.result.method == "consensus") == of_consensus]
        series = [run.series("round", run.column(name)) for run in own]
        figures.append(
            chart(title, note, series, "round", log_x=_is_slow(own), log_y=True, marks=marks)
        )
    legend = tag("ul", *(tag("li", run.key) for run in watched), class_="legend")
    parts = [legend] if len(runs) > 1 else []
    if marks:
        parts.append(tag("p", "A dotted line marks a round that a recovery went back to."))
    return [*parts, *panels(figures)]


def _has_curves(run: Run) -> bool:
    return (
        sum(row.objective is not None or row.residual is not None for row in run.result.history) > 1
    )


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
    by_traffic = [run.series("payload_bytes", distance) for run, distance in distances]
    figures.append(
        chart(f"{title}, in traffic", note, by_traffic, "bytes on one link", log_x=slow, log_y=True)
    )
    if len(runs) > 1:
        by_time = [run.series("seconds", distance) for run, distance in distances]
        figures.append(chart(f"{title}, in time", note, by_time, "seconds", log_y=True))
    return figures
