"""Reads the sums of the splitting in the user's units."""

import numpy as np

from ...agents.arrays import Array
from ...agents.methods.consensus.splitting import ops
from .requests import Meter
from .view import View


def last_pull(view: View) -> tuple[int, Array] | None:
    """Return the index of the last step, and the factors that turn a share in it into Aᵀu.

    Near the solution that is a subgradient of f plus a normal of the constraints.
    """
    meter, found = Meter(view.public.settings), None
    for index, each in enumerate(view.sums):
        meter.hear(each.op, each.values)
        if each.op == ops.STEP:
            orders = ops.Orders._make(each.values[-ops.ORDERS :])
            if not orders.restart:
                found = index, -orders.unit * meter.cost_unit / (orders.t * meter.spans)
    return found


def first_gram(view: View) -> Array | None:
    """Return the share in the first summed AᵀWA."""
    meter, size = Meter(view.public.settings), view.public.settings.size
    long_rows: Array | float = 0.0
    for each in view.sums:
        meter.hear(each.op, each.values)
        if each.op == ops.LONG_PRODUCT and each.values.size and each.share is not None:
            probes, products = each.values.reshape(size, -1), each.share.reshape(size, -1)
            long_rows = products @ np.linalg.pinv(probes.T @ products, 1e-13) @ products.T
        if each.op in (ops.MATRIX, ops.ENTRIES, ops.SHORT_ENTRIES) and each.share is not None:
            listed = each.values.astype(np.intp)
            if each.op == ops.MATRIX:
                rows, columns = (listed[side] for side in np.triu_indices(listed.size, 1))
            else:
                rows, columns = np.divmod(listed, size)
            gram = np.diag(each.share[:size])
            gram[rows, columns] = gram[columns, rows] = each.share[size:]
            return np.asarray(
                meter.cost_unit * (gram + long_rows) / np.outer(meter.spans, meter.spans)
            )
    return None


def others_cells(view: View) -> tuple[Array, tuple[int, ...]] | None:
    """Return the pairs (i, j) at which a sparse summed matrix holds others' entries, and whose.

    Every agent is told all the cells. Without a total it can only strike out its own.
    """
    size = view.public.settings.size
    for index, each in enumerate(view.sums):
        if each.op in (ops.ENTRIES, ops.SHORT_ENTRIES):
            own = view.rest_of(index, np.zeros(size + each.values.size))[size:]
            theirs = own == 0 if each.share is None else each.share[size:] != 0
            return np.column_stack(np.divmod(each.values[theirs], size)), each.among
    return None


def last_contributions(view: View) -> tuple[Array, tuple[int, ...]] | None:
    """Return a sum of contributions at the answer that includes the victim's, and whose they are.

    Without a total, the contributions are taken to add up to zero, as an active coupling's do.
    """
    first, entries = len(ops.Measurement._fields), ops.Unknowns.of(view.public.settings).entries
    for index, each in reversed(list(enumerate(view.sums))):
        if each.op == ops.MEASURE:
            zero = np.zeros(first + entries)
            share = view.rest_of(index, zero) if each.share is None else each.share
            return share[first : first + entries], each.among
    return None
