"""An agent's share of the directions in which the whole problem may recede.

A row that may move to one side gets the barrier φ(m) = min over p of ½(p − m)² − log p, and a row
that may not move gets ½ m². The sum has a minimum just where no such direction moves a row.
"""

from dataclasses import replace

import numpy as np

from ....arrays import Array
from ....local.linalg import Elimination
from . import ops
from .basis import Basis, column_squares, gram, row_sums
from .rows import RowBlock, held_variables

# A row's move counts as 0 below the first share of Σ |a_i d_i|, and as a move above the second.
_ZERO_MOVE, _STRICT_MOVE = 1e-12, 1e-9
# The same for a row along a direction of collinear columns, as a share of ‖a‖ ‖d‖.
_NULL_MOVE = 1e-8


class RecessionCone:
    """Private variables are eliminated, so that totals speak of the shared ones alone."""

    def __init__(self, blocks: list[RowBlock], size: int, shared: int, *, weighted: bool) -> None:
        self._blocks, self._size, self._shared, self._weighted = blocks, size, shared, weighted
        self._squares, self._held = np.zeros(size), np.zeros(size)
        for block in blocks:
            weights = block.weights if weighted else np.sign(block.weights)
            self._squares += column_squares(block.affine, weights)
        for variables in held_variables(blocks):
            self._held[variables] = 1
        own = shared + np.flatnonzero((self._squares > 0)[shared:] & (self._held[shared:] == 0))
        own = own if own.size <= ops.MOST_VARIABLES else own[:0]
        self._own = Basis(own, self._squares[own] ** -0.5)
        self._scales, self._inverse_lengths = np.empty(0), [np.empty(0)]
        # Over all variables: the point, the private variables' own Newton step, the whole step.
        self._point = self._own_step = self._step = np.zeros(size)
        # How the private coordinates follow the scaled shared ones.
        self._lift, self._basis = np.zeros((own.size, 0)), Basis(own[:0], np.empty(0))

    def columns(self) -> Array:
        """Return for each shared variable: is it used, log₂ of its column's length, is it held."""
        squares = self._squares[: self._shared]
        exponents = np.frexp(np.sqrt(squares))[1]
        return np.concatenate((squares > 0, exponents, self._held[: self._shared]))

    def design(self, basis: Basis) -> Array:
        """Return the squared lengths of the columns, and the triangle of their Gram matrix."""
        self._adopt(basis)
        self._point = self._step = np.zeros(self._size)
        weights = [block.weights for block in self._blocks]
        if not self._weighted:
            weights = [inverse**2 for inverse in self._inverse_lengths]
        whole, reduced, _ = self._reduced(weights, basis)
        return np.concatenate((whole.diagonal()[: basis.size], ops.triangle(reduced)))

    def moved_rows(self, direction: Array) -> int:
        """Return the number of rows that a direction moves, after `design`."""
        direction, scales = self._lifted(direction), self._scales
        reach = _NULL_MOVE * np.linalg.norm(direction[scales > 0] / scales[scales > 0])
        count = 0
        for affine, weights, _, _ in self._blocks:
            lengths = np.sqrt(row_sums(affine, scales, 2))
            count += int(
                np.count_nonzero(weights[np.abs(affine.linear(direction)) > reach * lengths])
            )
        return count

    def model(self, length: float, basis: Basis) -> ops.Model:
        """Go `length` along the last step, and return the barrier's model there."""
        self._adopt(basis)
        self._point, self._step = self._point + length * self._step, np.zeros(self._size)
        gradient, weights = np.zeros(self._size), []
        for block, inverse in zip(self._blocks, self._inverse_lengths, strict=True):
            _, slopes, curvatures = _barrier(
                inverse * block.affine.linear(self._point), block.sides
            )
            gradient += block.affine.adjoint(inverse * slopes)
            weights.append(inverse**2 * curvatures)
        _, hessian, elimination = self._reduced(weights, basis)
        own = self._own.reduce(gradient)
        move = elimination.solve(own)
        self._own_step = self._own.expand(-move, self._size)
        reduced = self._lifted_basis(basis).reduce(gradient)
        return ops.Model(0.0, float(own @ move), reduced, hessian)

    def probe(self, step: Array, lengths: Array) -> tuple[Array, Array]:
        """Return values and slopes along the step, and the Movement of the step and of its end."""
        self._step = self._lifted(step) + self._own_step
        figures = np.zeros((2, lengths.size))
        for block, inverse in zip(self._blocks, self._inverse_lengths, strict=True):
            m, change = (inverse * block.affine.linear(v) for v in (self._point, self._step))
            for k, length in enumerate(lengths):
                values, slopes, _ = _barrier(m + length * change, block.sides)
                figures[:, k] += values @ np.sign(inverse), slopes @ change
        directions = self._step, self._point + self._step
        return figures, np.concatenate([self._movement(d) for d in directions])

    def _movement(self, direction: Array) -> Array:
        direction = np.where(np.abs(direction) > ops.NEGLIGIBLE * self._scales, direction, 0.0)
        counts = np.zeros(len(ops.Movement._fields))
        for affine, weights, sides, separable in self._blocks:
            moves, sizes = affine.linear(direction), row_sums(affine, direction, 1)
            ahead = np.where(sides == 0, -np.abs(moves), sides * moves)
            counts[0] += np.count_nonzero(weights[~(ahead >= -_ZERO_MOVE * sizes)])
            counts[1 if separable else 2] += np.count_nonzero(weights[ahead > _STRICT_MOVE * sizes])
        return counts

    def _adopt(self, basis: Basis) -> None:
        """Take the scales of a request. They fix the length of each row."""
        scales = self._own.expand(np.ones(self._own.size), self._size)
        scales[basis.variables] = basis.scales
        if not self._weighted and not np.array_equal(scales, self._scales):
            squares = [row_sums(b.affine, scales, 2) * np.sign(b.weights) for b in self._blocks]
            self._inverse_lengths = [np.where(s > 0, s, np.inf) ** -0.5 for s in squares]
        self._scales, self._basis = scales, basis.plain

    def _gram(self, weights: list[Array], basis: Basis) -> Array:
        grams = (gram(b.affine, w, basis) for b, w in zip(self._blocks, weights, strict=True))
        return sum(grams, np.zeros((basis.size, basis.size)))

    def _reduced(self, weights: list[Array], basis: Basis) -> tuple[Array, Array, Elimination]:
        """Return the Gram matrix, its Schur complement, and the private variables' elimination."""
        count, joined = len(basis.variables), self._joined(basis) if self._own.size else basis
        whole = self._gram(weights, joined)
        elimination = Elimination.dense(whole, len(whole) - self._own.size)
        if not self._own.size:
            return whole, whole, elimination
        self._lift = elimination.response(np.eye(count))
        # Summed anew, since subtracting the two blocks would leave half the digits.
        return whole, self._gram(weights, self._lifted_basis(basis)), elimination

    def _joined(self, basis: Basis) -> Basis:
        own = self._own
        return Basis(np.append(basis.variables, own.variables), np.append(basis.scales, own.scales))

    def _lifted_basis(self, basis: Basis) -> Basis:
        if not self._own.size:
            return basis
        lift = np.vstack((np.eye(len(basis.variables)), self._lift))
        mixing = lift if basis.mixing is None else lift @ basis.mixing
        return replace(self._joined(basis), mixing=mixing)

    def _lifted(self, step: Array) -> Array:
        """Return a step of the shared variables with the private ones' best response to it."""
        basis = self._basis
        return self._lifted_basis(basis).expand(step[basis.variables] / basis.scales, self._size)


def _barrier(m: Array, sides: Array) -> tuple[Array, Array, Array]:
    """Return each row's value, slope and curvature."""
    # p solves p − 1/p = side · m. The larger of p and 1/p has no cancellation.
    larger = 0.5 * (np.abs(m) + np.hypot(m, 2.0))
    p, fixed = np.where(sides * m > 0, larger, 1 / larger), sides == 0
    values = np.where(fixed, 0.5 * m * m, 0.5 / (p * p) - np.log(p))
    return values, np.where(fixed, m, -sides / p), np.where(fixed, 1.0, 1 / (1 + p * p))
