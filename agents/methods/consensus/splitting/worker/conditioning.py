"""What in an agent's functions could hide a slope: faint rows, and nearly collinear columns.

Along a direction that the rows see only by the share θ, the objective's slope is θ times as faint
as elsewhere. Rows of sets and of linear terms hold x back there, so the residual can be small far
from the optimum, and `solved` must wait for one that is smaller by θ.
"""

import math
from typing import Any

import numpy as np

from .....arrays import Array
from ....base import DENSE_LIMIT
from .. import factors, ops
from .iterate import Iterate
from .metric import stiff_changes
from .rows import Rows

# A row with less than this share of the mean change is too faint to move x at all.
_DROWNED = 1e-20
# Below this, 1 / θ asks for nothing that the tolerance does not.
_HARMLESS = 1e2
_WORST = 1e16
# Up to this many columns the matrix is dense. Past DENSE_LIMIT, a longer row would fill it.
_FEW, _LONGEST_ROW = 500, 100


def hazards(iterate: Iterate, spans: Array, start: Array) -> list[float]:
    """Return the fields `drowned`, `ill_conditioning` and `holding` of ops.Confirmation."""
    changes, stiff = stiff_changes(iterate.rows, spans, start)
    drowned = float(changes[changes < _DROWNED * iterate.cost_unit].sum()) / iterate.cost_unit
    inverse = _ill_conditioning(iterate.rows, iterate.first_weights * stiff)
    # Only its order of magnitude leaves the agent.
    return [drowned, inverse and 4.0 ** math.ceil(math.log(inverse, 4)), float(not stiff.all())]


def _ill_conditioning(rows: Rows, weights: Array) -> float:
    """Estimate 1 / θ by inverse iteration, for the rows with a weight; 0 where it is harmless.

    Directions that the rows do not see at all have no slope, and do not count.
    """
    diagonal = rows.column_sums(weights, 2)
    used = np.flatnonzero(rows.coupled(weights > 0))
    if not used.size:
        return 0.0
    scales = np.zeros(rows.size)
    scales[used] = diagonal[used] ** -0.5
    solve = _solver(rows, weights, scales, used)
    if solve is None:
        return 0.0
    # A right-hand side in the range of Aᵀ, with irregular signs.
    signs = np.random.default_rng(0).standard_normal(rows.count)
    once = solve((scales * rows.adjoint(np.sqrt(weights) * signs))[used])
    if np.abs(once).max() < _HARMLESS:
        return 0.0
    direction = np.zeros(rows.size)
    direction[used] = solve(once)
    seen = np.sqrt(weights @ rows.apply(scales * direction) ** 2)
    length = np.linalg.norm(direction)
    return float(length / max(seen, length / _WORST))


def _solver(rows: Rows, weights: Array, scales: Array, used: Any) -> Any:
    """Solves with AᵀWA on the used variables, scaled to a unit diagonal and shifted."""
    if used.size <= _FEW:
        gram = rows.gram(weights, scales, used, None) + ops.SHIFT * np.eye(used.size)
        return lambda total: np.linalg.solve(gram, total)
    lengths = rows.row_sums(np.ones(rows.size), 0) * (weights > 0)
    if used.size > DENSE_LIMIT and lengths.max() > _LONGEST_ROW:
        return None
    from scipy.sparse import eye_array

    scaled = rows.sparse_gram(weights)[used][:, used] * scales[used] * scales[used, np.newaxis]
    shifted = scaled + ops.SHIFT * eye_array(used.size)
    return factors.factorize(shifted).solve if factors.fits(shifted) else None
