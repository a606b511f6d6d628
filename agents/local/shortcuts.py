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
from .subproblem import ROUNDING, Composite, join

# (x, γ, the last y, the last multipliers) ↦ the new y and multipliers.
Shortcut = Callable[[Array, float, Array, Array], tuple[Array, Array] | None]

MOST_VARIABLES = 64
MOST_ENTRIES = 1 << 15
MOST_PIVOTS = 24
MOST_NEWTON_STEPS = 8
CACHED_FACES = 64
# Rows of length 1 with a smaller singular value count as dependent.
DEPENDENT = 1e-6
# The residual of an answer, relative to ‖x‖ + ‖y‖.
TOLERANCE = 1e-14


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
            hessian = self._identity + (matrix.T * (gamma * curvature)).dot(matrix)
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

    active: NDArray[np.intp]
    point: Array
    # Orthonormal rows.
    tangents: Array
    # Takes a normal of the face to its coefficients in the active rows.
    coefficients: Array


class DualActiveSet:
    """Goldfarb and Idnani's dual method, for piecewise linear functions and polyhedra.

    A kink is active while its multiplier lies strictly between its slopes. Between the calls of a
    run few kinks change, so most calls are one projection onto a face that is already factored.
    """

    def __init__(self, composite: Composite) -> None:
        pieces = [_kinks(block.atom, block.rows.start) for block in composite.blocks]
        kinks = Kinks._make(np.concatenate(field) for field in zip(*pieces, strict=True))
        self._rows, self._row, self._left, self._right = composite.rows, kinks.row, *kinks[2:]
        self._matrix = _dense_matrix(composite)[kinks.row]
        self._offset = composite.offset[kinks.row] + kinks.place
        self._norms = composite.row_norms[kinks.row]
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
        count, norms = len(active), self._norms[active]
        if not 0 < count <= size:
            return None if count else Face(active, np.zeros(size), np.eye(size), np.eye(0, size))
        left, values, right = np.linalg.svd(self._matrix[active] / norms[:, None])
        if values[-1] < DEPENDENT:
            return None
        point = ((self._offset[active] / norms).dot(left) / values).dot(right[:count])
        coefficients = (left / values / norms[:, None]).dot(right[:count])
        return Face(active, point, right[count:], coefficients)

    def solve(self, x: Array, gamma: float, y: Array, u: Array) -> tuple[Array, Array] | None:
        left, right, matrix = self._left, self._right, self._matrix
        u = np.minimum(np.maximum(u[self._row], left), right)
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
            y = face.point + face.tangents.dot(free).dot(face.tangents)
            change = face.coefficients.dot(free - y) / gamma
            if not self._advance(u, face.active, change, 1.0):
                continue
            r = (matrix.dot(y) - self._offset) / self._norms
            wrong = np.maximum(r * may_rise, -r * may_fall)
            worst = wrong.argmax()
            allowed = TOLERANCE * (math.sqrt(x.dot(x)) + math.sqrt(y.dot(y)))
            if wrong[worst] <= allowed:
                return y, np.bincount(self._row, u, self._rows).astype(float, copy=False)
            crossed = wrong > allowed
            if inside[worst] or (pivot and np.count_nonzero(crossed) > MOST_PIVOTS - pivot):
                return None
            if not pivot and np.count_nonzero(crossed) > 2:
                # Where γ is small, a row that has crossed its kink just takes its other slope.
                other = np.where(r > 0, right, left)
                u = np.where(crossed & np.isfinite(other), other, u)
            elif not self._release(u, face, int(worst), r[worst] * self._norms[worst] / gamma):
                return None
        return None

    def _release(self, u: Array, face: Face, kink: int, pull: float) -> bool:
        """Move one more multiplier, with y on the face. Return False if nothing stops it."""
        row = self._matrix[kink]
        along = face.tangents.dot(row)
        square = float(along.dot(along))
        independent = square > (DEPENDENT * self._norms[kink]) ** 2
        change = math.copysign(1.0, pull) * np.append(-face.coefficients.dot(row), 1.0)
        length = abs(pull) / square if independent else math.inf
        self._advance(u, np.append(face.active, kink), change, length)
        return bool(np.isfinite(u).all())

    def _advance(self, u: Array, kinks: NDArray[np.intp], change: Array, length: float) -> bool:
        """Add length · change to u[kinks] and return True, or stop at the first slope met."""
        old, left, right = u[kinks], self._left[kinks], self._right[kinks]
        new = old + length * change
        if np.count_nonzero((left <= new) & (new <= right)) == len(kinks):
            u[kinks] = new
            return True
        ends = np.where(change > 0, right, left)
        lengths = np.where(change == 0, np.inf, (ends - old) / change)
        first = lengths.argmin()
        u[kinks] = np.minimum(np.maximum(old + lengths[first] * change, left), right)
        u[kinks[first]] = ends[first]
        return False
