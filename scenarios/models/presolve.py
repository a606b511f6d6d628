"""Removes the helper variables that CVXPY adds for `abs`, `max`, `pos` and their kind.

CVXPY writes |e| ≤ c as e ≤ t, −e ≤ t and t ≤ c. Where the limit is idle, t may lie anywhere between
|e| and c, and a splitting converges slowly on a problem with so many answers.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ...agents.arrays import Array
from ...agents.terms.checks import Indices, Matrix
from .conic import ConicForm

# A sum below this share of its terms is what rounding has left of 0.
_CANCELLATION = 1e-14


@dataclass(frozen=True, eq=False)
class Inequalities:
    """lower ≤ matrix · z ≤ upper."""

    matrix: Matrix
    lower: Array
    upper: Array
    # Takes the multipliers of the upper and then the lower bounds to those of the form's rows.
    origin: Matrix


@dataclass(frozen=True, eq=False)
class Presolved:
    """The form without its linear inequalities, those, and Σ weights · |matrix · z − offset|."""

    form: ConicForm
    inequalities: Inequalities
    matrix: Matrix
    offset: Array
    weights: Array


def presolve(form: ConicForm, shared: int) -> Presolved:
    linear = np.concatenate([np.empty(0, np.intp), *_rows_of(form, linear=True)])
    # Each row of `combination` adds up rows of A z ≤ b with factors that are not negative.
    combination = sparse.eye_array(form.b.size, format="csr")[linear]
    helpers = _helpers(form, shared)
    combination, eliminated = _eliminate(form.A, combination, helpers[form.c[helpers] == 0])
    costly, first, second = _absolute_values(form, combination, helpers[form.c[helpers] > 0])
    kept = np.setdiff1d(np.arange(form.c.size), np.r_[eliminated, costly])
    A = form.A[:, kept]
    # The larger of e − b₁ and −e − b₂ is |e − (b₁ − b₂) / 2| − (b₁ + b₂) / 2.
    b1, b2, weights = combination[first] @ form.b, combination[second] @ form.b, form.c[costly]
    rest = combination[np.setdiff1d(np.arange(combination.shape[0]), np.r_[first, second])]
    smaller = replace(
        form,
        P=form.P[kept][:, kept],
        c=form.c[kept],
        d=form.d - float(weights @ (b1 + b2)) / 2,
        A=A,
        cones=[cone for cone in form.cones if cone[0] != "nonnegative"],
        places={name: np.searchsorted(kept, own) for name, own in form.places.items()},
        contributions={name: (C[:, kept], c) for name, (C, c) in form.contributions.items()},
    )
    inequalities = _two_sided(*_combined(rest, A, form.b), rest)
    return Presolved(smaller, inequalities, combination[first] @ A, (b1 - b2) / 2, weights)


def _combined(combination: Matrix, A: Matrix, b: Array) -> tuple[Matrix, Array]:
    """Return the combined rows and bounds, with exact zeros where their terms cancel.

    A row that should read 0 ≤ 0 could else read 1e-16 z ≤ 0, which is z ≤ 0 once it is scaled.
    """
    matrix, bounds = combination @ A, combination @ b
    matrix = sparse.csr_array(matrix * (abs(matrix) > _CANCELLATION * (combination @ abs(A))))
    matrix.eliminate_zeros()
    bounds[np.abs(bounds) < _CANCELLATION * (combination @ np.abs(b))] = 0
    return matrix, bounds


def _rows_of(form: ConicForm, *, linear: bool) -> list[Indices]:
    return [rows for kind, rows, _ in form.cones if (kind == "nonnegative") == linear]


def _helpers(form: ConicForm, shared: int) -> Indices:
    """Return CVXPY's own variables that occur only in linear inequalities and the linear cost."""
    elsewhere = [form.P, *(C for C, _ in form.contributions.values())]
    elsewhere.append(form.A[np.concatenate([np.empty(0, np.intp), *_rows_of(form, linear=False)])])
    used = [matrix.indices for matrix in elsewhere] + [np.ravel(p) for p in form.places.values()]
    return np.setdiff1d(np.arange(shared, form.c.size), np.concatenate(used))


def _eliminate(A: Matrix, combination: Matrix, helpers: Indices) -> tuple[Matrix, Indices]:
    """Fourier-Motzkin elimination of each helper that one row alone bounds from one side.

    That row must hold no other helper. Each other row then gets the bound in the helper's place.
    """
    eliminated = helpers[:0]
    while True:
        matrix = combination @ A[:, helpers]
        entries, lengths = matrix.tocoo(), np.diff((combination @ A).indptr)
        side = 2 * entries.col + (entries.data > 0)
        on_side = np.bincount(side, minlength=2 * helpers.size)
        # A long bound on many rows would fill the matrix, so its entries may at most double.
        fill = on_side[side ^ 1] * (lengths[entries.row] - 1)
        affordable = fill <= 2 * np.bincount(entries.col, lengths[entries.row])[entries.col]
        alone = (on_side[side] == 1) & (np.diff(matrix.indptr)[entries.row] == 1) & affordable
        chosen, at = np.unique(entries.col[alone], return_index=True)
        if not chosen.size:
            return combination, eliminated
        pivots, values = entries.row[alone][at], entries.data[alone][at]
        others = np.setdiff1d(np.arange(matrix.shape[0]), pivots)
        factors = sparse.csr_array(matrix[others][:, chosen] / -values)
        combination = combination[others] + factors @ combination[pivots]
        eliminated, helpers = np.r_[eliminated, helpers[chosen]], np.delete(helpers, chosen)


def _absolute_values(
    form: ConicForm, combination: Matrix, helpers: Indices
) -> tuple[Indices, Indices, Indices]:
    """Return each helper t whose only rows are e − t ≤ b₁ and −e − t ≤ b₂, and those rows."""
    matrix, b = combination @ form.A, combination @ form.b
    columns = matrix[:, helpers].tocsc()
    twice = np.flatnonzero(np.diff(columns.indptr) == 2)
    first, second = (columns.indices[columns.indptr[twice] + k] for k in (0, 1))
    own = sparse.eye_array(form.c.size, format="csr")[helpers[twice]]
    found = _are_zero(matrix[first] + matrix[second] + 2 * own) & _are_zero(
        (matrix[first] + own) * own
    )
    found &= np.isfinite(b[first] + b[second])
    return helpers[twice[found]], first[found], second[found]


def _two_sided(matrix: Matrix, upper: Array, combination: Matrix) -> Inequalities:
    """Make one row of two that bound the same expression from both sides."""
    matrix.sort_indices()
    # Opposite rows have opposite products with any vector, so sorting makes them neighbours.
    products = matrix @ np.random.default_rng(0).uniform(1, 2, matrix.shape[1])
    order = np.lexsort((products, np.abs(products)))
    second, first = order[:-1], order[1:]
    opposite = (products[second] < 0) & _are_zero(matrix[first] + matrix[second])
    # Bounds that cross stay apart, so that the run proves the model infeasible.
    opposite &= -upper[second] <= upper[first]
    first, second = first[opposite], second[opposite]
    lower = np.full(upper.size, -np.inf)
    lower[first] = -upper[second]
    kept = np.setdiff1d(np.arange(upper.size), second)
    partner = sparse.csr_array((np.ones(first.size), (first, second)), shape=(upper.size,) * 2)
    origin = sparse.vstack([combination[kept], partner[kept] @ combination]).T.tocsr()
    return Inequalities(matrix[kept], lower[kept], upper[kept], origin)


def _are_zero(rows: Matrix) -> np.typing.NDArray[np.bool_]:
    return np.asarray(abs(rows).sum(axis=1) == 0)
