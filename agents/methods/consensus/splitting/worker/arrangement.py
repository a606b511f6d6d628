"""Turns an agent's terms into blocks of rows."""

import numpy as np

from .....local.linalg import hessian_root, row_slices
from .....local.part import Part
from .....terms.checks import Indices, is_sparse
from .....terms.functions import L1, Quadratic, SumSquares
from .....terms.sets import Box
from .....terms.sets.polyhedra import Plane
from .....terms.term import Term
from ....base import DENSE_LIMIT
from ...blocks import (
    Block,
    FunctionBlock,
    L1Block,
    QuadraticBlock,
    SetBlock,
    map_of,
)
from .planes import Planes, plane_rows, slabs_of_planes, split_box
from .rows import LONG_ROW

# An agent projects onto at most this many halfspaces and hyperplanes, and as many dense rows.
# With more, the rounds that this costs outweigh what it hides.
MOST_PROJECTED_PLANES = 8
# Two rows of this many shared variables take half the entries that a sparse summed matrix may have.
_DENSE_ROW = 725


def make_blocks(part: Part, *, planes_as_rows: bool, project_dense_rows: bool) -> list[Block]:
    blocks: list[Block] = [_function_block(term) for term in part.objective]
    planes, sets = [], part.set_terms()
    dense = _dense_rows(part, sets) if project_dense_rows and not planes_as_rows else {}
    for term in sets:
        if term in dense:
            blocks += split_box(term, dense[term])
        elif not isinstance(term.atom, Plane):
            blocks.append(SetBlock(term.set, *map_of(term), term.by_label))
        elif np.isfinite(term.atom.level):
            planes.append(term)
    projected = [term for term in planes if term.affine.matrix is None]
    if projected and len(planes) <= MOST_PROJECTED_PLANES and not planes_as_rows:
        blocks.append(Planes(slabs_of_planes(projected)))
        planes = [term for term in planes if term.affine.matrix is not None]
    if planes:
        blocks.append(plane_rows(slabs_of_planes(planes)))
    return blocks


def _dense_rows(part: Part, sets: list[Term]) -> dict[Term, Indices]:
    """Return the dense rows of boxes, where no dense matrix can be summed.

    An agent with many long rows projects onto none: they are summed as a matrix of low rank.
    """
    shared, dense, long = part.size - part.private.count, {}, 0
    for term in sets if shared > DENSE_LIMIT else ():
        on, matrix, _ = map_of(term)
        if isinstance(term.atom, Box) and matrix is not None:
            marks = (on < shared).astype(float)
            lengths = np.concatenate([(piece != 0) @ marks for _, piece in row_slices(matrix)])
            long += int(np.count_nonzero(lengths > LONG_ROW))
            if (rows := np.flatnonzero(lengths > _DENSE_ROW)).size:
                dense[term] = rows
    return dense if long <= MOST_PROJECTED_PLANES else {}


def mapping_blocks(part: Part) -> list[Block]:
    if not part.user_mappings:
        return []
    # Cuts need SciPy, which other agents are spared.
    from ...cuts import make_block

    return [make_block(mapping) for mapping in part.user_mappings]


def _function_block(term: Term) -> FunctionBlock:
    atom, (on, matrix, offset) = term.function, map_of(term)
    if isinstance(atom, L1):
        return L1Block(atom, on, matrix, offset)
    if not isinstance(atom, Quadratic):
        return FunctionBlock(atom, on, matrix, offset)
    # As a sum of squares, a quadratic enters the normal equations and its conditioning is gone.
    diagonal = np.maximum(atom.hessian.diagonal(), 0.0)
    used = np.flatnonzero(diagonal)
    if (atom.hessian != 0).sum() <= used.size:
        squares = SumSquares(offset.size, scale=atom.scale, weights=diagonal)
        return FunctionBlock(squares, on, matrix, offset)
    if not 0 < used.size <= DENSE_LIMIT or is_sparse(matrix):
        return QuadraticBlock(atom, on, matrix, offset)
    factor = hessian_root(atom.hessian[used][:, used])
    squares = SumSquares(len(factor), scale=atom.scale)
    if matrix is None:
        block = FunctionBlock(squares, on[used], factor, factor @ offset[used])
    else:
        block = FunctionBlock(squares, on, factor @ matrix[used], factor @ offset[used])
    # A factor is full of entries that are all but zero, by rounding or by decay. They would pass
    # for the sign of a variable in tiny units, so the scaling looks at the diagonal instead.
    block.guide = np.linalg.norm(block.matrix, axis=0, keepdims=True)
    return block
