"""An agent's terms as rows, each with the sides to which it may move without end."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....local.linalg import hessian_root
from ....local.part import Part
from ....terms.checks import Indices
from ....terms.functions import GroupL2, Hinge, NegLog, Quadratic, TotalVariation
from ....terms.functions.base import SmoothLoss
from ....terms.functions.cox import Cox
from ....terms.sets import Box, Cone
from ....terms.sets.polyhedra import Plane
from ....terms.term import Affine, Term
from ...base import DENSE_LIMIT


class RowBlock(NamedTuple):
    """The rows of one term. A term of unknown shape allows no move, which claims the least."""

    affine: Affine
    # 0 for a row that plays no part.
    weights: Array
    # 1 or −1 for a row that may move to that side at no cost; 0 for one that may not move.
    sides: Array
    # Whether the loss keeps falling to that side.
    separable: bool = False


def functions_of(part: Part) -> list[Term]:
    return [term for term in part.objective if getattr(term.atom, "scale", 1.0)]


def function_rows(part: Part) -> list[RowBlock]:
    return [_function_rows(term) for term in functions_of(part) if not term.function.is_linear]


def _function_rows(term: Term) -> RowBlock:
    atom, affine = term.function, term.affine
    scale, sides = getattr(atom, "scale", 1.0), atom.open_sides()
    weights = np.broadcast_to(getattr(atom, "factors", scale), affine.rows)
    if isinstance(atom, SmoothLoss):
        return RowBlock(affine, atom.derivatives(np.zeros(affine.rows))[1], sides, True)
    if isinstance(atom, Cox):
        # Only differences between rows matter, since the baseline hazard takes up the rest.
        partners, sides = atom.comparisons()
        differences = Affine(
            affine.size, on=affine.on, matrix=affine.matrix[partners] - affine.matrix
        )
        return RowBlock(differences, weights * (partners != np.arange(affine.rows)), sides, True)
    if isinstance(atom, Hinge | NegLog):
        sides = atom.labels if isinstance(atom, Hinge) else np.ones(affine.rows)
    elif isinstance(atom, GroupL2):
        weights = np.zeros(affine.rows)
        weights[atom.members] = scale
    elif isinstance(atom, TotalVariation) and 1 < affine.rows <= DENSE_LIMIT:
        return _two_sided(_mixed(np.diff(np.eye(affine.rows), axis=0), affine), scale)
    elif isinstance(atom, Quadratic) and affine.rows <= DENSE_LIMIT:
        root = hessian_root(atom.hessian)
        return _two_sided(_mixed(root if root.size else np.zeros((1, affine.rows)), affine), scale)
    return RowBlock(affine, weights, sides)


def other_rows(part: Part) -> Iterator[RowBlock]:
    """Yield the rows of linear functions, constraints and contributions."""
    for term in functions_of(part):
        if term.function.is_linear:
            slope = term.function.subgradient(np.zeros(term.affine.rows))
            yield RowBlock(_mixed(slope[None], term.affine), np.ones(1), -np.ones(1))
    for term in part.set_terms():
        yield _set_rows(term)
    for affine in opaque_maps(part):
        yield _two_sided(Affine(affine.size, on=affine.on))


def opaque_maps(part: Part) -> list[Affine]:
    """Return the maps whose variables are taken to be held in place."""
    contributions = [c.linear for c in part.contributions if c.linear is not None]
    return contributions + [mapping.affine for mapping in part.user_mappings]


def _set_rows(term: Term) -> RowBlock:
    atom, affine = term.set, term.affine
    if isinstance(atom, Box):
        low, high = np.isfinite(atom.lower), np.isfinite(atom.upper)
        return RowBlock(affine, (low | high).astype(float), low.astype(float) - high)
    if isinstance(atom, Plane):
        weight, side = float(np.isfinite(atom.level)), -float(atom.floor == 0)
        return RowBlock(_mixed(atom.unit[None], affine), np.full(1, weight), np.full(1, side))
    block = _two_sided(affine, float(atom.extent != np.inf))
    if isinstance(atom, Cone):
        block.sides[:: atom.group_size] = 1
    return block


def _two_sided(affine: Affine, weight: float = 1.0) -> RowBlock:
    return RowBlock(affine, np.full(affine.rows, weight), np.zeros(affine.rows))


def _mixed(mixing: Array, affine: Affine) -> Affine:
    """Return x ↦ mixing · matrix · x[on]."""
    matrix = mixing if affine.matrix is None else mixing @ affine.matrix
    return Affine(affine.size, on=affine.on, matrix=matrix)


def held_variables(blocks: list[RowBlock]) -> Iterator[Indices]:
    """Yield the variables that some row holds by themselves, as a penalty or two bounds do."""
    for affine, weights, sides, _ in blocks:
        if affine.matrix is None:
            rows = np.flatnonzero((weights > 0) & (sides == 0))
            yield rows if affine.on is None else affine.on[rows]
