"""What an agent tells about the kind of its part, and about its constraints at one point."""

import math

import numpy as np

from ....arrays import Array
from ....local.part import Part
from ....settings import Settings
from ....terms.custom import UserFunction
from ....terms.functions import NegLog, Quadratic
from ....terms.functions.base import SmoothLoss
from ....terms.functions.cox import Cox
from ....terms.term import Term
from ...base import DENSE_LIMIT
from . import ops
from .basis import column_squares, row_sums
from .losses import counted_rows
from .rows import functions_of, opaque_maps

# A constraint is active where a move of this share of a row's size would violate it.
_NEAR = 1e-4


def has_hessian(term: Term) -> bool:
    """Where the curvature jumps, the difference of two Hessians would be single rows of data."""
    too_large = isinstance(term.atom, Quadratic) and term.affine.rows > DENSE_LIMIT
    return term.atom.smooth and not term.atom.curvature_jumps and not too_large


def _is_loss(term: Term) -> bool:
    """Whether the term compares rows with outcomes. Any other function is a penalty."""
    if term.atom.target_key != "offset":
        return True
    has_table = term.affine.matrix is not None and term.affine.offset is not None
    return has_table and not term.function.is_linear


def losses_of(part: Part) -> list[Term]:
    return [term for term in functions_of(part) if _is_loss(term)]


def screen(part: Part, settings: Settings) -> Array:
    terms, losses, inference = functions_of(part), losses_of(part), settings.inference
    names = {t.atom.name if t.atom.name in ops.FAMILIES else ops.FAMILIES[-1] for t in losses}
    restricted = any(isinstance(term.atom, NegLog | UserFunction) for term in terms)
    counted = [(t, t.atom) for t in losses if inference and isinstance(t.atom, SmoothLoss | Cox)]
    logs = [math.log2(atom.scale) for _, atom in counted]
    figures = ops.Screen(
        nonsmooth=not all(map(has_hessian, terms)),
        constrained=bool(part.constraints or part.bound or part.contributions or restricted),
        linear=any(term.function.is_linear for term in terms),
        separable=any(t.function.open_sides().any() or isinstance(t.atom, Cox) for t in terms),
        tabular=any(t.affine.matrix is not None and not t.function.is_linear for t in terms),
        penalized=inference and len(losses) < len(terms),
        rows=sum(int(counted_rows(term).sum()) for term, _ in counted),
        losses=len(counted),
        log_scale=sum(logs),
        log_scale_squared=sum(log * log for log in logs),
    )
    counts = [*figures, *(name in names for name in ops.FAMILIES)]
    if settings.capabilities.fit_figures:
        likelihoods = (term for term in losses if term.atom.target_key != "offset")
        counts.append(not settings.fit and any(t.affine.offset is not None for t in likelihoods))
    return np.array(counts, float)


def pinned(part: Part, x: Array) -> Array:
    """Return 1 for each variable in a linear function or in a constraint that is active at x."""
    touched = np.zeros(part.size)
    for term in functions_of(part):
        if term.function.is_linear:
            slope = term.function.subgradient(np.zeros(term.affine.rows))
            touched += np.abs(term.affine.adjoint(slope))
    for term in part.set_terms():
        affine, r = term.affine, term.affine.apply(x)
        sizes = row_sums(affine, x, 1) + np.abs(r) + _NEAR
        # Irregular, so that the move is parallel to no face.
        move = _NEAR * sizes * (1.5 + np.cos(np.arange(r.size)))
        outside = [term.set.project(point) != point for point in (r + move, r - move)]
        touched += column_squares(affine, (outside[0] | outside[1]).astype(float))
    for affine in opaque_maps(part):
        touched += column_squares(affine, np.ones(affine.rows))
    return np.sign(touched)
