"""The paper's stopping rule, which proves nothing about optimality."""

from ...settings import Stop
from ..base import Figures


def has_settled(figures: Figures, first: Figures, stop: Stop) -> bool:
    """|F_{n−1} − F_n| ≤ ε₂, D_n ≤ ε₁, and the user's constraints are met.

    Without `objective_change`, ε₂ is the tolerance times the size of F_n. A `residual` above the
    tolerance is also how far the constraints may be missed.
    """
    if stop.rounds is not None or figures.objective is None or figures.objective_change is None:
        return False
    allowed_change = stop.objective_change
    if allowed_change is None:
        size = max(abs(figures.objective), stop.tolerance * abs(first.objective or 0.0))
        allowed_change = stop.tolerance * size
    return (
        figures.objective_change <= allowed_change
        and (stop.residual is None or _within(figures.residual, stop.residual))
        and _within(figures.relative_violation, max(stop.tolerance, stop.residual or 0.0))
    )


def _within(figure: float | None, allowed: float) -> bool:
    return figure is not None and figure <= allowed
