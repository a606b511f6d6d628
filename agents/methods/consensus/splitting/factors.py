"""Sparse factors of symmetric matrices, and whether one would fit into memory."""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....arrays import Array
from ....terms.checks import Matrix, is_sparse

Solve = Callable[[Array], Array]

# The most entries of a factor: about 500 MB. A matrix of the small size cannot pass it.
_MOST_FILL, _SMALL = 2e7, 4000


def factorize(matrix: Matrix, pivot_threshold: float = 0.0) -> Any:
    """A pivot leaves the diagonal only if it falls below the threshold."""
    from scipy.sparse.linalg import splu

    return splu(matrix.tocsc(), **_symmetric(pivot_threshold))


def unscaled(factor: Any, scales: Array) -> Solve:
    """Return the solver of M, given the factor of diag(scales) · M · diag(scales)."""
    return lambda force: (scales * factor.solve((scales * force.T).T).T).T


def with_rows(solve: Solve, rows: Matrix) -> Solve:
    """Return the solver of M + LᵀL, given that of M and the rows of L.

    By Woodbury's identity, (M + LᵀL)⁻¹ = M⁻¹ − M⁻¹Lᵀ (I + L M⁻¹Lᵀ)⁻¹ L M⁻¹.
    """
    from scipy.linalg import lu_factor, lu_solve

    if not rows.shape[0]:
        return solve
    columns = solve(rows.T.toarray() if is_sparse(rows) else rows.T)
    capacitance = lu_factor(np.eye(rows.shape[0]) + rows @ columns)

    def solve_both(force: Array) -> Array:
        move = solve(force)
        return np.asarray(move - columns @ lu_solve(capacitance, rows @ move, check_finite=False))

    return solve_both


def fits(matrix: Matrix) -> bool:
    if matrix.shape[0] <= _SMALL:
        return True
    from scipy.sparse import eye_array, triu
    from scipy.sparse.linalg import spilu

    dominant = abs(matrix) + eye_array(matrix.shape[0]) * abs(matrix).sum()
    # An incomplete factor that drops everything gives the ordering alone.
    order = np.argsort(spilu(dominant.tocsc(), 1.0, 1.0, **_symmetric(0.0)).perm_c)
    return _fill_is_within(triu(dominant.tocsr()[order][:, order], 1, "csr"), _MOST_FILL)


def _symmetric(threshold: float) -> dict[str, Any]:
    options = {"SymmetricMode": True}
    return {"permc_spec": "MMD_AT_PLUS_A", "diag_pivot_thresh": threshold, "options": options}


def _fill_is_within(upper: Any, most: float) -> bool:
    """Count the entries of the Cholesky factor: a column passes its own on to its first row."""
    inherited: dict[int, set[int]] = {}
    ends, indices, fill = upper.indptr.tolist(), upper.indices.tolist(), 0
    for column in range(upper.shape[0]):
        rows = inherited.pop(column, set())
        rows.update(indices[ends[column] : ends[column + 1]])
        rows.discard(column)
        fill += len(rows)
        if fill > most:
            return False
        if rows and (known := inherited.setdefault(min(rows), rows)) is not rows:
            known |= rows
    return True
