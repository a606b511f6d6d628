"""What in an agent's functions could hide a slope: faint rows, and nearly collinear columns.

Along a direction that the rows see only by the share θ, the objective's slope is θ times as faint
as elsewhere. Rows of sets and of linear terms damp x there, so the residual can be small far from
the optimum, and `solved` must wait for one that is smaller by θ.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ......protocol.fixedpoint import LARGEST
from .....arrays import Array
from .....terms.checks import Indices
from ....base import DENSE_LIMIT
from .. import factors, ops
from .iterate import Iterate
from .metric import stiff_changes
from .rows import StackedRows

# A row with less than this share of the mean change is too faint to move x at all.
_NEGLIGIBLE = 1e-20
# Below the first, 1 / θ asks for nothing that the tolerance does not. Floats end at the second.
_HARMLESS, _WORST = 1e2, 1e16
# Rows that have this share of the summed matrix in every direction move x there undamped.
_UNDAMPED_SHARE = 1e-6
# Up to this many columns the matrix is dense. Past DENSE_LIMIT, a longer row would fill it.
_FEW, _LONGEST_ROW = 500, 100


class Conditioning(NamedTuple):
    # The natural change of the rows that are too faint to move x, in cost units.
    negligible_cost: float
    # 1 / θ, rounded up to a power of 4, or 0 where it is harmless.
    condition: float
    # 1 if this agent has rows that damp x.
    damping: float


def assess(iterate: Iterate, spans: Array, start: Array) -> Conditioning:
    changes, stiff = stiff_changes(iterate.rows, spans, start)
    negligible = float(changes[changes < _NEGLIGIBLE * iterate.cost_unit].sum()) / iterate.cost_unit
    condition = _condition(iterate.rows, iterate.first_weights * stiff)
    rounded = condition and 4.0 ** math.ceil(math.log(condition, 4))
    return Conditioning(negligible, rounded, float(not stiff.all()))


def hidden_gain(iterate: Iterate, condition: float, move: Array, set_weights: Array) -> float:
    """Bound what the objective could still gain, in cost units, from x's move in the last round.

    Format 1 sums no 1 / θ, and this agent does not see the others' residuals. But a slope f moves
    x by about t f against idle rows, whoever has them, and can gain (f / θ)².
    """
    diagonal = iterate.rows.column_sums(iterate.first_weights, 2)
    slope = math.sqrt((diagonal + set_weights * (diagonal > 0)) @ move**2) / iterate.t
    return min(slope * condition, math.sqrt(LARGEST) / 2) ** 2


def is_undamped(iterate: Iterate, spans: Array, start: Array, used: Indices, basis: Array) -> bool:
    """Whether the functions' rows hold their own in every direction of a basis that whitens M.

    There x moves by rounding error times 1 / θ², which `hidden_gain` would take for a slope.
    """
    weights = iterate.weights * stiff_changes(iterate.rows, spans, start)[1]
    least = np.linalg.eigvalsh(iterate.rows.gram(weights, spans, used, basis))[0]
    return bool(least > _UNDAMPED_SHARE)


def _condition(rows: StackedRows, weights: Array) -> float:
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


def _solver(rows: StackedRows, weights: Array, scales: Array, used: Any) -> Any:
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
