"""Shortcuts for small proximal subproblems, where NumPy's cost for each call is the whole cost.

Each returns a checked answer or None, and leaves the rest to the method of multipliers.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..arrays import Array
from ..terms.atoms import Atom
from ..terms.functions import L1, Hinge, Quantile
from ..terms.sets import Box
from .linalg import gram
from .subproblem import ROUNDING, Composite, join

# (x, γ, the last y, the last multipliers) ↦ the new y and multipliers.
Shortcut = Callable[[Array, float, Array, Array], tuple[Array, Array] | None]

MOST_VARIABLES = 64
MOST_ENTRIES = 1 << 14
MOST_PIVOTS = 24
MOST_NEWTON_STEPS = 8
CACHED_FACES = 32
# Rows of length 1 with a smaller singular value count as dependent.
DEPENDENT = 1e-6
# The residual of an answer, relative to ‖x‖ + ‖y‖.
TOLERANCE = 1e-14
# Faster than any() on short arrays.
_count = np.count_nonzero


def shortcut_for(composite: Composite) -> Shortcut | None:
    if composite.size > MOST_VARIABLES or composite.size * composite.rows > MOST_ENTRIES:
        return None
    if all(block.smooth and block.atom.separable for block in composite.blocks):
        return SmoothNewton(composite).solve
    if all(isinstance(block.atom, L1 | Quantile | Hinge | Box) for block in composite.blocks):
        return DualActiveSet(composite).solve
    return None


def _dense_matrix(composite: Composite) -> Array:
    identity = np.eye(composite.size)
    return np.vstack([block.affine.linear(identity).T for block in composite.blocks])


class SmoothNewton:
    """Full Newton steps. The subproblem is strongly convex, so its gradient bounds the error."""

    def __init__(self, composite: Composite) -> None:
        self._composite, self._matrix = composite, _dense_matrix(composite)
        self._identity = np.eye(composite.size)

    @np.errstate(all="ignore")
    def solve(self, x: Array, gamma: float, y: Array, u: Array) -> tuple[Array, Array] | None:
        composite, matrix = self._composite, self._matrix
        size, before = math.sqrt(x.dot(x)) + math.sqrt(y.dot(y)), math.inf
        for _ in range(MOST_NEWTON_STEPS):
            r = matrix.dot(y) - composite.offset
            pairs = [block.envelope(r[block.rows], 0.0) for block in composite.blocks]
            u, curvature = join([pair[0] for pair in pairs]), join([pair[1] for pair in pairs])
            gradient = y - x + gamma * u.dot(matrix)
            if gradient.dot(gradient) <= (TOLERANCE * size) ** 2:
                return y, u
            hessian = self._identity + gram(matrix, gamma * curvature)
            # Keeps the matrix definite where rounding has swallowed I.
            hessian.reshape(-1)[:: len(y) + 1] *= 1 + ROUNDING
            try:
                step = np.linalg.solve(hessian, gradient)
            except np.linalg.LinAlgError:
                break
            y, length = y - step, math.sqrt(step.dot(step))
            if length <= TOLERANCE * size:
                return y, u
            if not length < before:
                break
            before = length
        return None


class Kinks(NamedTuple):
    """Σ max(left · (r[row] − place), right · (r[row] − place)). A bound has an infinite slope."""

    row: NDArray[np.intp]
    place: Array
    left: Array
    right: Array


def _kinks(atom: Atom, top: int) -> Kinks:
    row, zero = np.arange(top, top + atom.size), np.zeros(atom.size)
    if isinstance(atom, L1):
        return Kinks(row, zero, -atom.factors, atom.factors)
    if isinstance(atom, Quantile):
        return Kinks(row, zero, -atom.tau * atom.factors, (1 - atom.tau) * atom.factors)
    if isinstance(atom, Hinge):
        slope = -atom.factors * atom.labels
        return Kinks(row, atom.labels, np.minimum(slope, 0.0), np.maximum(slope, 0.0))
    assert isinstance(atom, Box)
    both = Kinks(
        np.tile(row, 2),
        np.concatenate((atom.lower, atom.upper)),
        np.concatenate((zero - np.inf, zero)),
        np.concatenate((zero, zero + np.inf)),
    )
    return Kinks._make(field[np.isfinite(both.place)] for field in both)


class Face(NamedTuple):
    """The points at which the active kinks hold with equality: point + span(tangents)."""

    active_count: int
    point: Array
    # Orthonormal rows.
    tangents: Array
    # Takes a normal of the face to its coefficients in the rows; 0 for those not active.
    coefficients: Array


class DualActiveSet:
    """Goldfarb and Idnani's dual method, for piecewise linear functions and polyhedra.

    A kink is active while its multiplier lies strictly between its slopes. Between the calls of a
    run few kinks change, so most calls are one projection onto a face that is already factored.
    """

    def __init__(self, composite: Composite) -> None:
        pieces = [_kinks(block.atom, block.rows.start) for block in composite.blocks]
        kinks = Kinks._make(np.concatenate(field) for field in zip(*pieces, strict=True))
        self._rows, self._left, self._right = composite.rows, kinks.left, kinks.right
        # The row of each kink; None where kinks and rows are one to one.
        self._row = None if np.array_equal(kinks.row, np.arange(self._rows)) else kinks.row
        self._matrix = _dense_matrix(composite)[kinks.row]
        self._norms = composite.row_norms[kinks.row]
        self._unit_matrix = self._matrix / self._norms[:, None]
        self._unit_offset = (composite.offset[kinks.row] + kinks.place) / self._norms
        self._faces: dict[bytes, Face | None] = {}

    def _face(self, mask: bytes) -> Face | None:
        if mask not in self._faces:
            if len(self._faces) >= CACHED_FACES:
                self._faces.clear()
            self._faces[mask] = self._factor(mask)
        return self._faces[mask]

    def _factor(self, mask: bytes) -> Face | None:
        """Return None where the active rows are dependent."""
        active, size = np.frombuffer(mask, bool).nonzero()[0], self._matrix.shape[1]
        count, coefficients = len(active), np.zeros(self._matrix.shape)
        if not 0 < count <= size:
            return None if count else Face(0, np.zeros(size), np.eye(size), coefficients)
        left, values, right = np.linalg.svd(self._unit_matrix[active])
        if values[-1] < DEPENDENT:
            return None
        point = (self._unit_offset[active].dot(left) / values).dot(right[:count])
        coefficients[active] = (left / values / self._norms[active, None]).dot(right[:count])
        return Face(count, point, right[count:], coefficients)

    def solve(self, x: Array, gamma: float, y: Array, u: Array) -> tuple[Array, Array] | None:
        left, right, matrix = self._left, self._right, self._matrix
        u = np.minimum(np.maximum(u if self._row is None else u[self._row], left), right)
        for pivot in range(MOST_PIVOTS if len(u) else 0):
            may_fall, may_rise = u > left, u < right
            inside = may_fall & may_rise
            face = self._face(inside.tobytes())
            if face is None:
                if pivot:
                    return None
                u[inside] = np.where(u - left < right - u, left, right)[inside]
                continue
            free = x - gamma * u.dot(matrix)
            y = free
            if face.active_count:
                y = face.point + face.tangents.dot(free).dot(face.tangents)
                change = face.coefficients.dot(free - y) / gamma
                moved = u + change
                if _count(moved < left) or _count(moved > right):
                    u = self._advance(u, change, 1.0)
                    continue
                u = moved
            r = self._unit_matrix.dot(y) - self._unit_offset
            allowed = TOLERANCE * (math.hypot(*x.tolist()) + math.hypot(*y.tolist()))
            crossed = np.where(r > 0, may_rise, may_fall) & (np.abs(r) > allowed)
            count = _count(crossed)
            if not count and allowed < math.inf:
                by_row = u if self._row is None else np.bincount(self._row, u, self._rows)
                return y, np.asarray(by_row, float)
            worst = int(np.abs(r * crossed).argmax())
            if not count or inside[worst] or (pivot and count > MOST_PIVOTS - pivot):
                return None
            if not pivot and count > 2:
                # Where γ is small, a row that has crossed its kink just takes its other slope.
                other = np.where(r > 0, right, left)
                u = np.where(crossed & np.isfinite(other), other, u)
                continue
            u = self._release(u, face, worst, r[worst] * self._norms[worst] / gamma)
            if not np.isfinite(u).all():
                return None
        return None

    def _release(self, u: Array, face: Face, kink: int, pull: float) -> Array:
        """Move one more multiplier, with y on the face, until its row meets its kink."""
        row = self._matrix[kink]
        along = face.tangents.dot(row)
        square = float(along.dot(along))
        change = -face.coefficients.dot(row)
        change[kink] = 1.0
        independent = square > (DEPENDENT * self._norms[kink]) ** 2
        length = abs(pull) / square if independent else math.inf
        return self._advance(u, change if pull > 0 else -change, length)

    @np.errstate(all="ignore")
    def _advance(self, u: Array, change: Array, length: float) -> Array:
        """Return u + length · change, or stop where the first multiplier reaches a slope."""
        ends = np.where(change > 0, self._right, self._left)
        lengths = np.where(change == 0, np.inf, (ends - u) / change)
        first = lengths.argmin()
        u = u + min(length, lengths[first]) * change
        if lengths[first] <= length:
            u[first] = ends[first]
        return np.minimum(np.maximum(u, self._left), self._right)
