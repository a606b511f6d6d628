"""The prox of a sum of terms: in closed form where there is one, else by the inner solver."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial

import numpy as np

from ..arrays import Array
from ..terms.atoms import Function
from ..terms.checks import Indices, is_sparse
from ..terms.functions import L1, Linear, SumSquares
from ..terms.term import Affine, Term
from .inner_solver import InnerSolver
from .linalg import ENTRIES_A_PASS

Prox = Callable[[Array, float], Array]
TILE_LIMIT = 1 << 15


def prox_of_sum(terms: Sequence[Term], solvers: list[InnerSolver]) -> Prox:
    """Return (x, γ) ↦ Prox_{γ Σ terms}(x). The solvers that it uses are added to `solvers`."""
    terms = [term for term in terms if getattr(term.function, "scale", 1) != 0]
    groups = _overlapping([term for term in terms if not isinstance(term.atom, Linear)])
    pieces = []
    for group in groups:
        on, local = on_own_variables(group)
        pieces.append((on, _prox_of_group(local, solvers)))
    whole = len(pieces) == 1 and pieces[0][0] is None
    prox: Prox = pieces[0][1] if whole else partial(_piece_by_piece, pieces)
    slopes = [
        term.affine.adjoint(term.atom.scale * term.atom.coefficients)
        for term in terms
        if isinstance(term.atom, Linear)
    ]
    return partial(_tilted, prox, np.sum(slopes, axis=0)) if slopes else prox


def on_own_variables(terms: list[Term]) -> tuple[Indices | None, list[Term]]:
    """Return the variables that the terms touch (None for all), and the terms on those alone."""
    lists = [term.affine.on for term in terms if term.affine.on is not None]
    if len(lists) < len(terms):
        return None, terms
    alone = len(terms) == 1
    on = lists[0] if alone else np.unique(np.concatenate(lists))
    local = []
    for term, own in zip(terms, lists, strict=True):
        places = None if alone else np.searchsorted(on, own)
        affine = Affine(len(on), on=places, matrix=term.affine.matrix, offset=term.affine.offset)
        local.append(Term(term.atom, affine))
    return on, local


def _overlapping(terms: list[Term]) -> list[list[Term]]:
    """Split the terms into groups that share no variable."""
    if any(term.affine.on is None for term in terms):
        return [terms]
    groups = np.arange(len(terms))
    last_user = np.full(terms[0].affine.size if terms else 0, -1)
    for index, term in enumerate(terms):
        earlier = last_user[term.affine.on]
        groups[np.isin(groups, groups[earlier[earlier >= 0]])] = index
        last_user[term.affine.on] = index
    return [[terms[i] for i in np.flatnonzero(groups == g)] for g in sorted(set(groups.tolist()))]


def _prox_of_group(terms: list[Term], solvers: list[InnerSolver]) -> Prox:
    function, affine = terms[0].function, terms[0].affine
    if len(terms) == 1 and affine.matrix is None:
        if affine.offset is None:
            return function.prox
        if isinstance(function, L1):
            return Deviations(function, affine.offset).prox
        return partial(_shifted, function, affine.offset)
    if len(terms) == 1 and isinstance(function, SumSquares) and not is_sparse(affine.matrix):
        return LeastSquares(function, affine).prox
    for term in terms:
        if curvature := _curvature(term):
            rest = prox_of_sum([other for other in terms if other is not term], solvers)
            centre = 0.0 if term.affine.offset is None else term.affine.adjoint(term.affine.offset)
            return partial(_with_proximal_term, rest, centre, curvature)
    solvers.append(InnerSolver(terms))
    return solvers[-1].solve


def _curvature(term: Term) -> float:
    """Return c if the term is c/2 ‖x − centre‖², and otherwise 0."""
    atom, affine = term.atom, term.affine
    if isinstance(atom, SumSquares) and affine.matrix is None and affine.rows == affine.size:
        return float(atom.factors[0]) if (atom.factors == atom.factors[0]).all() else 0.0
    return 0.0


def _with_proximal_term(
    prox: Prox, centre: float | Array, curvature: float, x: Array, gamma: float
) -> Array:
    share = 1 / (1 + gamma * curvature)
    return prox(share * (x + gamma * curvature * centre), share * gamma)


def _shifted(function: Function, offset: Array, x: Array, gamma: float) -> Array:
    return function.prox(x - offset, gamma) + offset


def _tilted(prox: Prox, slope: Array, x: Array, gamma: float) -> Array:
    return prox(x - gamma * slope, gamma)


def _piece_by_piece(pieces: list[tuple[Indices | None, Prox]], x: Array, gamma: float) -> Array:
    point = x.astype(float)
    for on, prox in pieces:
        point[..., on] = prox(point[..., on], gamma)
    return point


class Deviations:
    """The prox of Σ w |x − centre|: the point within γ w of x that is nearest to the centre."""

    def __init__(self, function: L1, centre: Array) -> None:
        self._plain = self._tiled = function.factors, centre

    def prox(self, x: Array, gamma: float) -> Array:
        factors, centre = self._plain
        # NumPy is twice as fast on small arrays that it need not broadcast.
        if x.ndim > 1 and x.size <= TILE_LIMIT:
            if self._tiled[0].shape != x.shape:
                self._tiled = np.resize(factors, x.shape), np.resize(centre, x.shape)
            factors, centre = self._tiled
        reach = factors * gamma
        point = x - reach
        np.maximum(point, centre, out=point)
        return np.minimum(point, x + reach, out=point)


class LeastSquares:
    """The prox of ½ Σ w (A x − b)² for every step, from one SVD; AᵀA would lose half the digits."""

    def __init__(self, function: SumSquares, affine: Affine) -> None:
        self._function, self._affine = function, affine

    @cached_property
    def _svd(self) -> tuple[Array, Array, Array]:
        """Return s, Vᵀ and Uᵀ √w b, where √w A = U diag(s) Vᵀ."""
        affine, roots = self._affine, np.sqrt(self._function.factors)
        offset = np.zeros(affine.rows) if affine.offset is None else affine.offset
        reduced = np.empty((0, affine.columns + 1))
        height = max(ENTRIES_A_PASS // affine.columns, affine.columns)
        for top in range(0, affine.rows, height):
            rows = slice(top, top + height)
            block = np.column_stack([affine.matrix[rows], offset[rows]]) * roots[rows, None]
            reduced = np.asarray(np.linalg.qr(np.vstack([reduced, block]), mode="r"))
        left, values, right = np.linalg.svd(reduced[:, :-1], full_matrices=False)
        return np.where(values > 1e-15 * values[0], values, 0.0), right, reduced[:, -1] @ left

    def prox(self, x: Array, gamma: float) -> Array:
        values, right, target = self._svd
        gain = gamma * values / (1 + gamma * values * values)
        return x - (gain * (x @ right.T * values - target)) @ right
