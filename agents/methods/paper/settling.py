"""The paper's stopping rule, which proves nothing about optimality."""

from ...settings import Stop
from ..base import Figures, Unmet, unmet_among


def has_settled(figures: Figures, first: Figures, stop: Stop) -> bool:
    return stop.rounds is None and not unmet_for_settled(figures, first, stop)


def unmet_for_settled(figures: Figures, first: Figures, stop: Stop) -> tuple[Unmet, ...]:
    """|F_{n−1} − F_n| ≤ ε₂, D_n ≤ ε₁, and the user's constraints are met.

    Without `objective_change`, ε₂ is the tolerance times the size of F_n. A `residual` above the
    tolerance is also how far the constraints may be missed.
    """
    allowed_change = stop.objective_change
    if allowed_change is None:
        size = max(abs(figures.objective or 0.0), stop.tolerance * abs(first.objective or 0.0))
        allowed_change = stop.tolerance * size
    change = None if figures.objective is None else figures.objective_change
    return unmet_among(
        ("objective_change", change, allowed_change),
        *([] if stop.residual is None else [("residual", figures.residual, stop.residual)]),
        ("violation", figures.relative_violation, max(stop.tolerance, stop.residual or 0.0)),
    )
