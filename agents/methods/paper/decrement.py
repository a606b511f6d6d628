"""The Newton decrement of a smooth problem, which tells how far F is above its minimum."""

import math
from collections.abc import Generator

import numpy as np

from ...arrays import Array
from ...local.linalg import gram, symmetric_from_upper, whitening
from ...local.part import Part
from ..base import Request
from .steps import DERIVATIVES


def is_smooth(part: Part) -> bool:
    """Huber's curvature can end at any step, so it says nothing of the way ahead."""
    atoms = (term.atom for term in part.objective)
    is_free = not part.constraints and part.bound is None
    return is_free and all(atom.smooth and not atom.curvature_jumps for atom in atoms)


def derivatives(part: Part, x: Array) -> Array:
    """Return the gradient of f_i, then the upper triangle of its Hessian."""
    hessian = np.zeros((part.size, part.size))
    for term in part.objective:
        affine = term.affine
        on = np.arange(part.size) if affine.on is None else affine.on
        matrix = np.eye(affine.rows) if affine.matrix is None else affine.matrix
        hessian[np.ix_(on, on)] += gram(matrix, term.function.derivatives(affine.apply(x))[1])
    return np.concatenate((part.subgradient(x), hessian[np.triu_indices(part.size)]))


def squared_decrement(n: int, x: Array) -> Generator[Request, Array, float]:
    """Return gᵀH⁻¹g, or inf where some agent's part is not smooth."""
    if (yield Request(DERIVATIVES, n, np.empty(0)))[0]:
        return math.inf
    gradient, triangle = np.split((yield Request(DERIVATIVES, n, x)), [x.size])
    hessian = symmetric_from_upper(triangle, x.size)
    if gradient[hessian.diagonal() == 0].any():
        return math.inf
    return float(np.sum((gradient @ whitening(hessian)[0]) ** 2))
