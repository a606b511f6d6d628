"""A metric that fits the data, and an agent's part written in it.

The paper's methods work in any Hilbert space. With ⟨x, y⟩ = (Rx)ᵀ(Ry) and RᵀR = Σ AᵀWA, they are
the same methods on z = Rx, where the columns of all the data together are orthonormal.
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from ....protocol.errors import RemoteError
from ...arrays import Array
from ...local.closest import Closest
from ...local.linalg import COLLINEAR, gram, spectrum, symmetric_from_upper
from ...local.part import Constraint, Part
from ...terms.checks import is_sparse
from ...terms.custom import UserFunction, UserMapping
from ...terms.functions import Linear, Quadratic
from ...terms.term import Affine, Term

Mask = NDArray[np.bool_]
# A sparse matrix is not made dense beyond this many entries.
_MOST_DENSE_ENTRIES = 1 << 24


def outline(part: Part) -> Array:
    """Return the number of functions with a matrix, then 1 for each variable to keep plain."""
    mixing = sum(_mixes(term) for term in part.objective)
    return np.append(mixing, _plain_variables(part)).astype(float)


def _mixes(term: Term) -> bool:
    if isinstance(term.atom, Linear):
        return False
    return term.affine.matrix is not None or isinstance(term.atom, Quadratic)


def _plain_variables(part: Part) -> Mask:
    """A user's mapping is firm in the plain metric only, and `closest` is defined by it.

    A user's prox is cheap only there, and a large sparse matrix stays sparse only there.
    """
    plain = np.zeros(part.size, bool)
    for member in (*part.objective, *part.constraints, *filter(None, [part.bound])):
        if isinstance(member, Closest):
            affines = [term.affine for term in (*member.sets, member.within) if term]
        elif isinstance(member, UserMapping) or _must_stay(member):
            affines = [member.affine]
        else:
            continue
        for affine in affines:
            plain[_columns(affine)] = True
    return plain


def _must_stay(term: Term) -> bool:
    affine = term.affine
    if affine.matrix is None:
        return isinstance(term.atom, UserFunction)
    return is_sparse(affine.matrix) and affine.rows * affine.size > _MOST_DENSE_ENTRIES


def _columns(affine: Affine) -> NDArray[np.intp]:
    return np.arange(affine.size) if affine.on is None else affine.on


def gram_triangle(part: Part) -> Array:
    """Return the upper triangle of Σ AᵀWA, where W holds a function's weights or its hessian."""
    total = np.zeros((part.size, part.size))
    for term in part.objective:
        atom, affine = term.atom, term.affine
        if isinstance(atom, Linear):
            continue
        matrix = np.eye(affine.rows) if affine.matrix is None else affine.matrix
        weights = np.broadcast_to(getattr(atom, "factors", getattr(atom, "scale", 1)), affine.rows)
        on = np.ix_(_columns(affine), _columns(affine))
        total[on] += gram(matrix, atom.subgradient if isinstance(atom, Quadratic) else weights)
    return total[np.triu_indices(part.size)]


def metric_root(triangle: Array, plain: Mask) -> Array:
    """Return R with (Rx)[plain] = x[plain], and RᵀR as near to a multiple of the total as can be.

    The other variables are whitened, after taking out what the plain ones explain of them.
    """
    size, free = plain.size, ~plain
    total = symmetric_from_upper(triangle, size)
    block = _invertible_root(total[np.ix_(free, free)])
    cross = np.linalg.solve(block.T, total[np.ix_(free, plain)])
    # One number must stand for the plain variables: the largest curvature that is left in them.
    diagonal = total.diagonal()[plain]
    left = float((diagonal - (cross**2).sum(axis=0)).max(initial=0.0))
    unit = np.sqrt(left) if left > COLLINEAR * diagonal.max(initial=0.0) else 1.0
    root = np.eye(size)
    root[np.ix_(free, free)], root[np.ix_(free, plain)] = block / unit, cross / unit
    return root


def _invertible_root(total: Array) -> Array:
    """Return an invertible B with BᵀB = total, but for directions that no function sees."""
    lengths, values, vectors = spectrum(total)
    seen = lengths > 0
    lengths[~seen] = np.exp(np.log(lengths[seen]).mean()) if seen.any() else 1.0
    root: Array = np.sqrt(np.where(values > COLLINEAR, values, 1.0))[:, None] * vectors.T * lengths
    return root


class Coordinates:
    """z = Rx, and the agent's part as a problem in z."""

    def __init__(self, part: Part, root: Array) -> None:
        self.root = root
        # Rows of the identity mark the variables that z shares with x.
        self._plain = (root == np.eye(part.size)).all(axis=1)
        if (_plain_variables(part) & ~self._plain).any():
            raise RemoteError("a metric that changes a variable which must stay plain")
        try:
            self._inverse = np.linalg.inv(root)
        except np.linalg.LinAlgError:
            raise RemoteError("a metric that is singular") from None
        self._inverse[self._plain] = root[self._plain]
        self.part = Part(
            part.size,
            [self._term(term) for term in part.objective],
            [self._constraint(member) for member in part.constraints],
            self.to_z(part.anchor),
            part.bound and self._term(part.bound),
        )

    def to_z(self, x: Array) -> Array:
        return x @ self.root.T

    def to_x(self, z: Array) -> Array:
        return z @ self._inverse.T

    def _constraint(self, member: Constraint) -> Constraint:
        return self._term(member) if isinstance(member, Term) else member

    def _term(self, term: Term) -> Term:
        affine, on = term.affine, _columns(term.affine)
        if self._plain[on].all():
            return term
        rows = self._inverse[on]
        matrix = rows if affine.matrix is None else affine.matrix @ rows
        return replace(term, affine=Affine(affine.size, matrix=matrix, offset=affine.offset))
