"""Reading rows in the summed Hessians of a logistic or Poisson fit.

A Hessian is Σ h(⟨a, x⟩) a aᵀ, where h falls or rises exponentially. Far from 0 one row therefore
outweighs all others, and the Hessian is a multiple of that row's a aᵀ.
"""

from collections.abc import Generator
from functools import partial
from itertools import pairwise

import numpy as np

from ...agents.arrays import Array
from ...agents.methods.base import Request
from ...agents.methods.consensus.newton import ops
from ..observers import newton
from ..observers.knowledge import LIKELIHOODS, Public
from ..observers.view import View

_DIRECTIONS = 60
# The root mean square of ⟨a, x⟩ at the points along each direction. Under the logistic loss the
# row nearest to 0 counts, so these are for each row of the tables; under Poisson's, the largest.
_LOGISTIC_REACHES, _POISSON_REACHES = (5.0, 20.0, 80.0), (12.0, 25.0, 50.0)
# The largest ⟨a, x⟩ is about this many times the root mean square.
_LARGEST = 3.0
# Lifts a faint Hessian above the resolution of a ring sum, and keeps a huge objective within it.
_LIFT, _HUGE = 2.0**40, 1e250
# A matrix counts as one row's where its second eigenvalue is below this share of its first.
_RANK_ONE = 1e-4
_WITH_HESSIAN = (*LIKELIHOODS, "sum_squares", "quadratic", "linear")


def can_ask(public: Public) -> bool:
    """Whether the victim has such a loss, and every agent answers a request for a Hessian."""
    settings = public.settings
    smooth = all(s.kind in _WITH_HESSIAN for agent in public.agents for s in agent.objective)
    # A study offers the Hessian of its loss beside any penalty.
    smooth |= settings.fit is not None
    offered = settings.method == "consensus" and settings.capabilities.newton
    return (
        offered and smooth and settings.size <= ops.MOST_VARIABLES and public.victim.has_likelihood
    )


def ask_far_out(public: Public) -> Generator[Request, Array, None]:
    size, shapes = public.settings.size, [s for agent in public.agents for s in agent.objective]
    request = partial(newton.request, of_loss=public.settings.fit is not None)
    model = ops.Model.unpack((yield request(np.zeros(size), 1.0, np.ones(size))), size)
    if model.undefined or model.value <= 0:
        return
    is_poisson = any(shape.kind == "poisson" for shape in shapes)
    # At 0 a row's curvature is its loss times this factor, which gives the mean of a aᵀ.
    moments = model.hessian / model.value / (1.0 if is_poisson else 1 / (4 * np.log(2)))
    scales = _unit_scales(moments)
    values, vectors = np.linalg.eigh(moments * np.outer(scales, scales))
    used = values > 1e-12 * values[-1]
    root = scales[:, None] * vectors[:, used] / np.sqrt(values[used])
    rows = sum(shape.rows for shape in shapes if shape.kind in LIKELIHOODS)
    for z in np.random.default_rng(0).normal(size=(_DIRECTIONS, root.shape[1])):
        direction = root @ z / np.linalg.norm(z)
        for reach in _POISSON_REACHES if is_poisson else rows * np.array(_LOGISTIC_REACHES):
            lift = np.exp(-_LARGEST * reach / 2) if is_poisson else _LIFT
            yield request(reach * direction, _HUGE, lift * scales)


def lone_rows(view: View) -> Array | None:
    """Return the rows that fill the difference of two Hessians, in which a penalty cancels."""
    hessians = [each.hessian for each in newton.derivatives(view, of_loss_too=True)]
    if not hessians:
        return None
    scales, rows = _unit_scales(hessians[0]), []
    for one, following in pairwise(hessians):
        change = (one - following) * np.outer(scales, scales)
        values, vectors = np.linalg.eigh(change)
        *rest, largest = np.abs(values).argsort()
        if np.abs(values[rest]).max(initial=0.0) < _RANK_ONE * abs(values[largest]):
            rows.append(np.append(vectors[:, largest] / scales, np.nan))
    return np.array(rows) if rows else None


def _unit_scales(matrix: Array) -> Array:
    diagonal = matrix.diagonal()
    return np.asarray(1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0)))
