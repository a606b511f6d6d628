"""What it cost a run to come within a gap of the optimum, and to stay there."""

from typing import NamedTuple

from ..agents.methods.base import Figures
from ..coordinator.records.result import Result
from .wording import NOTHING, count, data_size

GAPS = (1e-3, 1e-6)
# An optimum this small counts as zero, and the gap is then absolute.
_ZERO = 1e-9


class Milestone(NamedTuple):
    rounds: int
    laps: int | None
    bytes: int | None
    seconds: float


def gap_text(gap: float) -> str:
    return f"{gap:.0e}".replace("e-0", "e-")


def gap_note(optimum: float) -> str:
    formula = "|F - F*|" if abs(optimum) <= _ZERO else "|F - F*| / |F*|"
    return (
        f"The gap is {formula}, with F* = {optimum:.10g}, or the relative violation of the "
        "constraints if that is larger. A run reaches a gap at the first measured round from "
        "which it stays within it."
    )


def _gap(objective: float | None, violation: float, optimum: float) -> float | None:
    if objective is None:
        return None
    # An x outside the constraints can have any objective, the optimum included.
    return max(abs(objective - optimum) / (abs(optimum) if abs(optimum) > _ZERO else 1), violation)


def _violation(row: Figures, method: str) -> float:
    primal_residual = row.residual if method == "consensus" else None
    return max(row.relative_violation or 0.0, primal_residual or 0.0)


def _course(result: Result, optimum: float) -> list[tuple[float | None, Milestone]]:
    """Return the gap and the cost so far, at each measured round and at the end."""
    carried = {round: (laps, size) for round, laps, size in result.traffic}
    course = []
    for row in result.history:
        laps, size = carried.get(row.round, (None, None))
        gap = _gap(row.objective, _violation(row, result.method), optimum)
        course.append((gap, Milestone(row.round, laps, size, row.seconds)))
    if result.status == "solved":
        # Its x comes after its last row, and meets the constraints within the tolerance.
        last = _violation(result.history[-1], result.method) if result.history else 0.0
        tolerance = (result.settings or {}).get("stop", {}).get("tolerance", last)
        end = Milestone(result.rounds, result.laps, result.payload_bytes, result.seconds)
        course.append((_gap(result.objective, min(last, tolerance), optimum), end))
    return course


def final_gap(result: Result, optimum: float | None) -> float | None:
    course = [] if optimum is None or result.x is None else _course(result, optimum)
    return course[-1][0] if course else None


def milestone(result: Result, optimum: float | None, gap: float) -> Milestone | None:
    if optimum is None or result.x is None:
        return None
    reached = None
    for distance, cost in reversed(_course(result, optimum)):
        if distance is None or distance > gap:
            break
        reached = cost
    return reached


def milestone_cells(result: Result, optimum: float | None, gap: float) -> dict[str, str]:
    cost = milestone(result, optimum, gap)
    if cost is None:
        return dict.fromkeys(Milestone._fields, NOTHING)
    seconds = f"{cost.seconds:,.0f}" if cost.seconds >= 100 else f"{cost.seconds:.3g}"
    texts = (count(cost.rounds), count(cost.laps), data_size(cost.bytes), seconds)
    return dict(zip(Milestone._fields, texts, strict=True))
