"""What the summed matrices show: AᵀA, where it has entries, and sometimes a whole row."""

import numpy as np

from ...agents.arrays import Array
from ...agents.methods.paper import steps
from ...agents.methods.paper.conditions import chooses_steps
from ..observers import newton, splitting
from ..observers.view import View
from . import hessians
from .reconstruction import Pool, Reconstruction, once_a_view

GRAM = "the summed AᵀA"


def is_summed(view: View) -> bool:
    settings = view.public.settings
    return settings.method == "consensus" or chooses_steps(settings)


@once_a_view
def gram(view: View) -> Array | None:
    """Return the narrowest sum of AᵀWA that includes the victim's."""
    if view.public.has_steps:
        return _gram_of_metric(view)
    first = next(newton.derivatives(view), None)
    return splitting.first_gram(view) if first is None else first.hessian


def _gram_of_metric(view: View) -> Array | None:
    size, metric = view.public.settings.size, view.step_rule.metric
    upper = np.triu_indices(size)
    for index, each in enumerate(view.sums):
        if each.op == steps.GRAM and (each.share is not None or metric is not None):
            matrix, share = np.zeros((size, size)), each.share
            if share is None and metric is not None:
                # Every agent is told the metric, which is the total.
                share = view.rest_of(index, metric[upper])
            matrix[upper] = matrix.T[upper] = share
            return matrix
    return None


def _rows_in_columns(view: View) -> Array | None:
    """Where one row alone fills column j of the tables, row j of AᵀA is a multiple of that row.

    Under least squares, entry j of Aᵀb is the same multiple of its b.
    """
    if first := next(newton.derivatives(view, of_loss_too=True), None):
        return np.column_stack([first.hessian, first.hessian @ first.x - first.gradient])
    matrix = newton.first_design(view)
    matrix = gram(view) if matrix is None else matrix
    return None if matrix is None else np.column_stack([matrix, np.full(len(matrix), np.nan)])


def _shows_columns(view: View) -> bool:
    """Without Aᵀb, only a row whose outcome is no part of the secret can be found."""
    listens = view.conspiracy.tactic == "listen"
    in_design = listens and is_summed(view) and view.public.victim.has_likelihood
    return newton.has_hessians(view) or in_design


def _pattern(view: View) -> Array | Pool | None:
    if not (found := splitting.others_cells(view)):
        return None
    cells, among = found
    return cells if len(among) == 1 else Pool(cells)


RECONSTRUCTIONS = (
    Reconstruction("gram", GRAM, gram, is_summed),
    Reconstruction("rows", "a column that one row fills", _rows_in_columns, _shows_columns),
    Reconstruction("rows", "a Hessian that one row fills", hessians.lone_rows, newton.has_hessians),
    Reconstruction("pattern", "the cells of the sparse summed matrix", _pattern),
)
