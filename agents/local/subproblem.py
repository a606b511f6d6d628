"""The proximal subproblem of a composite function g(A y − b), and the test of a solution."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Array
from ..terms.atoms import Curvature
from ..terms.term import Term
from .linalg import ENTRIES_A_PASS, gram, row_slices

# Up to this many variables a Newton system is always solved as a dense matrix.
DENSE_SIZE = 300
# Rounding in a sum, relative to its terms.
ROUNDING = 2e-15

Solve = Callable[[Array], Array]


class Iterate(NamedTuple):
    y: Array
    # A subgradient of g at A y − b.
    u: Array
    penalty: float


class Block:
    """One term, and its rows of r."""

    def __init__(self, term: Term, top: int) -> None:
        self.atom, self.affine = term.atom, term.affine
        self.rows = slice(top, top + term.affine.rows)
        # Picks the block's steps from those of all rows: one a row, or one for all.
        self.steps = self.rows if term.atom.separable else top
        self.columns = slice(None) if term.affine.on is None else term.affine.on
        self.opaque, self.smooth = term.atom.opaque, term.atom.bounded_curvature
        self.envelope: Any = term.atom.envelope

    def row_squares(self) -> Array:
        squares = self.affine.row_norms**2
        typical = squares.mean() or 1.0
        return np.where((squares > 0) & self.atom.separable, squares, typical)

    def hessian(self, curvature: Curvature) -> Array:
        """Return AᵀHA on the block's own columns, as a dense matrix."""
        matrix = self.affine.matrix
        if matrix is None:
            size = self.affine.rows
            return curvature(np.eye(size)) if callable(curvature) else np.diag(curvature)
        if callable(curvature) or matrix.size <= ENTRIES_A_PASS:
            return gram(matrix, curvature)
        total = np.zeros((self.affine.columns, self.affine.columns))
        for rows, piece in row_slices(matrix):
            curved = np.flatnonzero(curvature[rows])
            total += gram(piece[curved], curvature[rows][curved])
        return total


class Composite:
    """A sum of terms as one function g(A y − b)."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self.size, self.rows = terms[0].affine.size, 0
        self.blocks: list[Block] = []
        for term in terms:
            self.blocks.append(Block(term, self.rows))
            self.rows += term.affine.rows
        self.opaque = any(block.opaque for block in self.blocks)
        self.row_squares = join([block.row_squares() for block in self.blocks])
        self.row_norms = np.sqrt(self.row_squares)
        affines = [term.affine for term in terms]
        self.offset = join([np.zeros(a.rows) if a.offset is None else a.offset for a in affines])
        self.offset_rounding = ROUNDING * np.abs(self.offset) / self.row_norms
        self.nonsmooth = join([np.full(b.affine.rows, not b.smooth) for b in self.blocks])
        dense = [a.matrix for a in affines if isinstance(a.matrix, np.ndarray)]
        # A dense system is used only where it is small, or no larger than the data.
        self._dense = self.size**2 <= max(DENSE_SIZE**2, 4 * sum(m.size for m in dense))

    def linear(self, y: Array) -> Array:
        return join([block.affine.linear(y) for block in self.blocks])

    def adjoint(self, u: Array) -> Array:
        first = self.blocks[0]
        total = first.affine.adjoint(u[first.rows])
        for block in self.blocks[1:]:
            total = total + block.affine.adjoint(u[block.rows])
        return total

    def hessian_product(self, curvatures: list[Curvature], d: Array) -> Array:
        """Return H d."""
        pairs = zip(self.blocks, curvatures, strict=True)
        return join([h(d[b.rows]) if callable(h) else h * d[b.rows] for b, h in pairs])

    def system(self, curvatures: list[Curvature], gamma: float) -> Solve:
        """Return a solver of (I / γ + AᵀHA) d = b."""
        pairs = list(zip(self.blocks, curvatures, strict=True))
        if self._dense:
            return self._dense_system(pairs, gamma)
        diagonal, coupled = np.full(self.size, 1 / gamma), []
        for block, curvature in pairs:
            if block.affine.matrix is None and not callable(curvature):
                diagonal[block.columns] += curvature
            else:
                coupled.append((block, curvature))
        if any(callable(curvature) for _, curvature in coupled):
            return self._iterative_system(diagonal, coupled)
        return self._sparse_system(diagonal, coupled) if coupled else lambda b: b / diagonal

    @cached_property
    def _identity(self) -> Array:
        return np.eye(self.size)

    def _dense_system(self, pairs: list[tuple[Block, Curvature]], gamma: float) -> Solve:
        hessian = self._identity / gamma
        for block, curvature in pairs:
            on = block.affine.on
            if on is None:
                hessian += block.hessian(curvature)
            else:
                hessian[on[:, None], on] += block.hessian(curvature)
        # Keeps the matrix definite where rounding has swallowed I / γ.
        hessian.reshape(-1)[:: self.size + 1] *= 1 + ROUNDING
        return lambda b: np.asarray(np.linalg.solve(hessian, b))

    def _sparse_system(self, diagonal: Array, pairs: list[tuple[Block, Any]]) -> Solve:
        """Factor [[D, Bᵀ], [B, −I]] with B = √H A, which a dense row or column does not fill."""
        from scipy import sparse
        from scipy.sparse.linalg import splu

        pieces = []
        for block, curvature in pairs:
            curved = np.flatnonzero(curvature)
            rows = sparse.coo_array(block.affine.matrix[curved])
            columns = rows.col if block.affine.on is None else block.affine.on[rows.col]
            entries = rows.data * np.sqrt(curvature[curved][rows.row] / diagonal[columns])
            pieces.append(
                sparse.csr_array((entries, (rows.row, columns)), (len(curved), self.size))
            )
        scaled, units = sparse.vstack(pieces), diagonal**-0.5
        extra = scaled.shape[0]
        if extra == 0:
            return lambda b: b / diagonal
        if extra <= DENSE_SIZE:
            small = (scaled @ scaled.T).toarray() + np.eye(extra)
            small.reshape(-1)[:: extra + 1] *= 1 + ROUNDING
            return lambda b: (
                units * (units * b - np.linalg.solve(small, scaled @ (units * b)) @ scaled)
            )
        blocks = [[sparse.eye_array(self.size), scaled.T], [scaled, -sparse.eye_array(extra)]]
        factors = splu(sparse.block_array(blocks, format="csc"))
        return lambda b: units * factors.solve(np.append(units * b, np.zeros(extra)))[: self.size]

    def _iterative_system(self, diagonal: Array, pairs: list[tuple[Block, Curvature]]) -> Solve:
        from scipy.sparse.linalg import LinearOperator, cg

        def product(d: Array) -> Array:
            total = diagonal * d
            for block, h in pairs:
                r = block.affine.linear(d)
                total += block.affine.adjoint(h(r) if callable(h) else h * r)
            return total

        shape = (self.size, self.size)
        hessian = LinearOperator(shape, product, dtype=float)
        scaling = LinearOperator(shape, lambda b: b / diagonal, dtype=float)
        return lambda b: np.asarray(cg(hessian, b, rtol=1e-8, maxiter=1000, M=scaling)[0])


def join(arrays: list[Array]) -> Array:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


class Subproblem:
    """argmin over y of ½‖y − x‖² + γ g(A y − b)."""

    def __init__(self, composite: Composite, x: Array, gamma: float) -> None:
        self.composite, self.x, self.gamma = composite, x, gamma
        # The steps at a penalty of 1: with them, u moves r as much as it moves y.
        self.steps = gamma * composite.row_squares
        self._size = math.sqrt(x.dot(x))

    def size(self, y: Array) -> float:
        return self._size + math.sqrt(y.dot(y))

    def error(self, y: Array, u: Array) -> float:
        """Return how far y = x − γ Aᵀu and u ∈ ∂g(A y − b) are from true, relative to ‖x‖ + ‖y‖.

        Both are distances in units of y, less what rounding in their terms explains.
        """
        composite, size = self.composite, self.size(y) or 1e-300
        r = composite.linear(y) - composite.offset
        imbalance = y - self.x + self.gamma * composite.adjoint(u)
        rounding = ROUNDING * self.gamma * float(np.abs(u).dot(composite.row_norms))
        error = max(math.sqrt(imbalance.dot(imbalance)), self._gap(r, u, self.steps)) - rounding
        # Large multipliers, as those of an empty set, hide a gap in r; shorter steps show it.
        if rounding > (floor := 10 * ROUNDING * size):
            error = max(error, self._gap(r, u, self.steps * (floor / rounding)))
        return error / size

    def _gap(self, r: Array, u: Array, steps: Array) -> float:
        """Return the largest |r − prox(r + t u)| / ‖a‖, which is zero just where u ∈ ∂g(r)."""
        composite, push, gaps = self.composite, steps * u, []
        for block in composite.blocks:
            rows, step = block.rows, steps[block.steps]
            if block.smooth and block.atom.separable:
                slope, curvature = block.envelope(r[rows], step)
                gaps.append((step * slope - push[rows]) / (1 + step * curvature))
            else:
                gaps.append(r[rows] - block.atom.prox(r[rows] + push[rows], step))
        return float(
            np.maximum.reduce(np.abs(join(gaps)) / composite.row_norms - composite.offset_rounding)
        )
