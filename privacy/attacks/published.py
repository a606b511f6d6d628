"""Rows from result.json alone. A classical covariance is the inverse of the pooled Hessian."""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from ...agents.arrays import Array

FAMILIES = ("sum_squares", "logistic", "poisson")
# Every pair of variables is tried up to this many, and beyond it each variable alone.
_MOST_PAIRED = 60
_ONE_ROW = 1e-4


class Published(NamedTuple):
    variables: Sequence[str]
    x: Array
    # Σ w a aᵀ over all agents' rows a, where w is the curvature of a row's loss at x.
    hessian: Array
    rows: int
    is_least_squares: bool

    @classmethod
    def of(cls, result: Mapping[str, Any], family: str | None) -> "Published | None":
        """Return None for a result without a whole covariance of one of FAMILIES."""
        if family not in FAMILIES or result.get("covariance") is None:
            return None
        covariance = np.array(result["covariance"], dtype=float)
        errors = np.sqrt(np.diag(covariance))
        if not (np.isfinite(covariance).all() and errors.all()):
            return None
        scales = np.outer(errors, errors)
        hessian = np.linalg.inv(covariance / scales) / scales
        if is_least_squares := family == "sum_squares":
            # The covariance is s² (XᵀX)⁻¹, and the objective is half the sum of squares.
            hessian *= 2 * result["objective"] / result["degrees_of_freedom"]
        x = np.array(result["x"])
        return cls(result["variables"], x, hessian, result["rows"], is_least_squares)


def isolated_rows(fit: Published) -> Array:
    """Guess rows (a, b). If Xc is nonzero in one row a alone, Hc is a multiple of a.

    The fit then passes through that row, so b = ⟨a, x⟩.
    """
    combined = _combinations(fit.variables)
    rows = combined @ fit.hessian
    if fit.is_least_squares and "intercept" in fit.variables:
        ones = fit.variables.index("intercept")
        if abs(fit.hessian[ones, ones] / fit.rows - 1) < _ONE_ROW:
            # Without weights, (Σ v)² = Σ v² tells the reader that v = Xc has one entry.
            squares = np.einsum("ij,ij->i", rows, combined)
            rows = rows[np.abs(rows[:, ones] ** 2 - squares) < _ONE_ROW * squares]
    return np.column_stack([rows, rows @ fit.x])


def _combinations(variables: Sequence[str]) -> Array:
    """Return the c to try: a variable, the difference of two, and each category's first level."""
    unit = np.eye(len(variables))
    pairs = combinations(unit, 2) if len(unit) <= _MOST_PAIRED else ()
    tried = [*unit, *(one - other for one, other in pairs)]
    if "intercept" in variables:
        columns = [name.partition("=")[0] if ":" not in name else "" for name in variables]
        for column in {column for column in columns if column and columns.count(column) > 1}:
            tried.append(unit[variables.index("intercept")] - np.equal(columns, column))
    return np.array(tried)


def added_row(before: Published, after: Published) -> Array:
    """Guess the row (a, b) by which two fits differ, up to a factor.

    Under least squares XᵀX grows by a aᵀ, and Xᵀy = XᵀX x by a b. Under the other losses the new
    row's gradient, a multiple of a, balances the change in all others', which is H Δx.
    """
    if not after.is_least_squares:
        return np.append((before.hessian + after.hessian) @ (after.x - before.x), np.nan)
    growth = after.hessian - before.hessian
    moments = after.hessian @ after.x - before.hessian @ before.x
    clearest = int(np.argmax(np.diag(growth) / np.diag(after.hessian)))
    return np.append(growth[clearest], moments[clearest])
