"""Linear and quadratic functions."""

from typing import Any

import numpy as np

from ...arrays import Array
from ...errors import InputError
from .. import checks
from ..atoms import Derivatives
from ..checks import Matrix
from ..keys import SquareMatrix, Vector
from ..vectors import dot
from .base import Scaled

# How far rounding may have moved a Hessian with unit diagonal from symmetric and semidefinite.
HESSIAN_SLACK = 1e-8
# The largest Hessian that one number is repeated to fill.
REPEAT_LIMIT = 2000


class Linear(Scaled):
    """⟨coefficients, r⟩ + constant."""

    name = "linear"
    separable = smooth = bounded_curvature = is_linear = True

    def __init__(
        self, size: int, *, coefficients: Vector, constant: float = 0.0, scale: float = 1.0
    ) -> None:
        super().__init__(size, scale=scale)
        self.coefficients = checks.vector("coefficients", coefficients, size)
        self.constant = checks.number("constant", constant)

    def value(self, r: Array) -> Array:
        return self.scale * (dot(r, self.coefficients) + self.constant)

    def prox(self, r: Array, step: float | Array) -> Array:
        return r - (step * self.scale) * self.coefficients

    def subgradient(self, r: Array) -> Array:
        return np.zeros(r.shape) + self.scale * self.coefficients

    def derivatives(self, r: Array) -> tuple[Array, Array]:
        return self.subgradient(r), np.zeros(self.size)

    def envelope(self, v: Array, t: Any) -> Derivatives:
        return self.derivatives(v)

    def far_value(self, r: Array) -> tuple[float, float]:
        slopes = self.scale * self.coefficients
        return float(slopes @ r), float(np.abs(slopes) @ np.abs(r))

    def statement(self, cp: Any, r: Any) -> Any:
        return self.scale * (self.coefficients @ r + self.constant)


class Quadratic(Scaled):
    """½ rᵀ H r, for a symmetric positive semidefinite H."""

    name = "quadratic"
    smooth = bounded_curvature = True

    def __init__(self, size: int, *, hessian: SquareMatrix, scale: float = 1.0) -> None:
        super().__init__(size, scale=scale)
        self.hessian = _checked_hessian(hessian, size)
        self._spectrum: tuple[Array, Array] | None = None
        self._factored: tuple[float, Any] | None = None

    def value(self, r: Array) -> Array:
        return 0.5 * dot(self.subgradient(r), r)

    def prox(self, r: Array, step: float | Array) -> Array:
        pull = float(step * self.scale)
        if checks.is_sparse(self.hessian):
            if self._factored is None or self._factored[0] != pull:
                self._factored = pull, _factor(pull * self.hessian, 1.0)
            return np.asarray(self._factored[1].solve(np.asarray(r, float).T).T)
        if self._spectrum is None:
            values, vectors = np.linalg.eigh(self.hessian)
            # A long step would turn the rounding in a zero eigenvalue into curvature.
            self._spectrum = np.where(values > 1e-15 * values[-1], values, 0.0), vectors
        values, vectors = self._spectrum
        return np.asarray((r @ vectors / (1 + pull * values)) @ vectors.T)

    def subgradient(self, r: Array) -> Array:
        return np.asarray(self.scale * (self.hessian @ r.T).T)

    def derivatives(self, r: Array) -> Derivatives:
        return self.subgradient(r), self.subgradient

    def envelope(self, v: Array, t: Any) -> Derivatives:
        return self.derivatives(v)

    def far_value(self, r: Array) -> tuple[float, float]:
        return 0.0, 0.0

    def statement(self, cp: Any, r: Any) -> Any:
        return self.scale * cp.quad_form(r, self.hessian, assume_PSD=True) / 2

    def __getstate__(self) -> dict[str, Any]:
        # A sparse factorization cannot be pickled.
        return {**vars(self), "_factored": None}


def _factor(hessian: Matrix, shift: float) -> Any:
    """Return the sparse LU factors of hessian + shift · I, with pivots on the diagonal."""
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    shifted = (hessian + shift * eye_array(hessian.shape[0])).tocsc()
    options = {"SymmetricMode": True}
    return splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)


def _checked_hessian(value: Matrix, size: int) -> Matrix:
    if np.isscalar(value):
        if size > REPEAT_LIMIT:
            raise InputError("hessian is one number; for a multiple of ‖r‖² use sum_squares")
        value = np.full((size, size), value)
    hessian = checks.matrix("hessian", value, size)
    if hessian.shape[0] != size:
        raise InputError(f"hessian has {hessian.shape[0]} rows, but needs {size}")
    # With a unit diagonal the verdict does not depend on the units of the variables.
    diagonal = np.abs(hessian.diagonal())
    units = np.where(diagonal > 0, diagonal, diagonal.max() or abs(hessian).max() or 1.0) ** -0.5
    scaled = hessian * units * units[:, None]
    if abs(scaled - scaled.T).max() > HESSIAN_SLACK:
        raise InputError("hessian is not symmetric")
    if not _is_semidefinite(scaled):
        raise InputError("hessian is not positive semidefinite, so the function is not convex")
    return 0.5 * (hessian + hessian.T)


def _is_semidefinite(hessian: Matrix) -> bool:
    try:
        if checks.is_sparse(hessian):
            factors = _factor(hessian, HESSIAN_SLACK)
            return bool((factors.perm_r == factors.perm_c).all() and factors.U.diagonal().min() > 0)
        np.linalg.cholesky(hessian + HESSIAN_SLACK * np.eye(len(hessian)))
    except (RuntimeError, np.linalg.LinAlgError):
        return False
    return True
