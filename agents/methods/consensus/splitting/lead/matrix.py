"""Chooses the form in which the lead holds the summed matrix, and sums it."""

import math
from dataclasses import replace

import numpy as np

from ......protocol.errors import LocalError
from .....arrays import Array
from .....local.linalg import RESOLVED, reciprocal, whitening
from ....base import DENSE_LIMIT, Request
from .. import ops
from .dense import MOST_DENSE, bands
from .normal import TRUSTED, Asking, NormalEquations, sum_normal_equations
from .pattern import find_pattern, full_pattern
from .sparse import SparseEquations
from .state import LeadState

# A matrix of more variables than this is summed sparsely, if it has at most this share of entries.
_ALWAYS_DENSE, _SPARSE_SHARE = 200, 0.25
_ROUNDS_A_SPARSE_FACTOR = 25
# A square random matrix is often nearly singular; one with a few more columns is not.
_OVERSAMPLING = 8
# A sum of a few long rows all but shows them, so a run first has this much more time without it.
_LONG_WAIT = 2


def sum_first_matrix(lead: LeadState) -> Asking[None]:
    """Take the first that fits: sparse, sparse and low rank, dense, or conjugate gradients."""
    scales, size, round = lead.scales, lead.unknowns.size, lead.progress.round
    capabilities, coupled = lead.settings.capabilities, scales.coupled.size
    if lead.unknowns.partitioned:
        return (yield from _sum_first_with_couplings(lead))
    if capabilities.sparse_matrix and coupled > _ALWAYS_DENSE:
        fits_dense = coupled <= DENSE_LIMIT
        most = int(_SPARSE_SHARE * coupled**2 / 2) if fits_dense else ops.MOST_CELLS
        cells = yield from find_pattern(ops.PATTERN, size, most, round)
        sparse = None if cells is None else (yield from _sum_sparse(lead, ops.ENTRIES, cells))
        # Only the dense matrix tells collinear columns from nearly collinear ones.
        if sparse and sparse.fits() and not (fits_dense and sparse.least_pivot() < TRUSTED):
            return _adopt(lead, sparse)
        if capabilities.low_rank_sums and not fits_dense:
            sparse = yield from _sum_with_long_rows(lead, None)
            if sparse and sparse.fits():
                return _adopt(lead, sparse)
    scales.cells = None
    lead.normal = yield from sum_normal_equations(scales.coupled, size, round)


def sum_matrix(lead: LeadState) -> Asking[None]:
    """Sum the matrix again, in the form that it has."""
    old, size, round = lead.normal, lead.unknowns.size, lead.progress.round
    if isinstance(old, NormalEquations):
        lead.normal = yield from sum_normal_equations(lead.scales.coupled, size, round)
    elif old.is_dense:
        old.release()
        lead.normal = yield from _sum_dense(lead)
    elif old.long_rows is None:
        lead.normal = yield from _sum_sparse(lead, ops.ENTRIES, old.cells)
    else:
        lead.normal = (yield from _sum_with_long_rows(lead, old.cells)) or old


def rounds_to_sum(lead: LeadState) -> float:
    """About how many rounds take as long as summing and factoring the matrix again."""
    if isinstance(lead.normal, NormalEquations):
        return lead.normal.coupled.size / 4
    if lead.normal.is_dense:
        # Its rounds are slow too, since each solves with the dense factor.
        return lead.unknowns.size / 32
    rank = 0 if lead.normal.long_rows is None else len(lead.normal.long_rows)
    return max(_ROUNDS_A_SPARSE_FACTOR, lead.unknowns.entries / 4, rank)


def wait_for_plane_rows(lead: LeadState) -> float:
    """In multiples of the usual wait, when projected rows may join the matrix. inf for never."""
    size = lead.settings.size
    if size <= DENSE_LIMIT:
        return 1
    has_room = (1 + _OVERSAMPLING) * size <= ops.MOST_PRODUCTS and not lead.unknowns.partitioned
    return _LONG_WAIT if has_room and lead.settings.capabilities.low_rank_sums else math.inf


def _adopt(lead: LeadState, equations: SparseEquations) -> None:
    lead.normal, lead.scales.cells = equations, equations.cells


def _sum_first_with_couplings(lead: LeadState) -> Asking[None]:
    unknowns, size, round = lead.unknowns, lead.unknowns.size, lead.progress.round
    cells: Array | None = full_pattern(size) if size <= _ALWAYS_DENSE else None
    if cells is None:
        cells = yield from find_pattern(ops.PATTERN, size, ops.MOST_CELLS, round)
    if cells is not None and (sparse := (yield from _sum_sparse(lead, ops.ENTRIES, cells))).fits():
        return _adopt(lead, sparse)
    if (count := unknowns.shared + unknowns.entries) > MOST_DENSE:
        raise LocalError(
            f"the {count:,} shared variables and entries of couplings are too many for how closely "
            f"the agents' terms tie them together; the limit is {MOST_DENSE:,}. Plan fewer or "
            "longer periods, or drop the constraints that join one period to the next"
        )
    return _adopt(lead, (yield from _sum_dense(lead)))


def _sum_sparse(lead: LeadState, op: str, cells: Array) -> Asking[SparseEquations]:
    totals, size = (yield Request(op, lead.progress.round, cells)), lead.unknowns.size
    pivots, entries = totals[:size].copy(), totals[size : size + cells.size].copy()
    diagonal = totals[size + cells.size :].copy() if lead.unknowns.partitioned else pivots
    return SparseEquations(diagonal, pivots, cells, entries, lead.unknowns.entries)


def _sum_dense(lead: LeadState) -> Asking[SparseEquations]:
    entries = []
    for cells in bands(lead.unknowns):
        band = yield from _sum_sparse(lead, ops.ENTRIES, cells)
        entries.append(band.entries)
    return replace(band, cells=np.empty(0), entries=np.concatenate(entries), is_dense=True)


def _sum_with_long_rows(lead: LeadState, cells: Array | None) -> Asking[SparseEquations | None]:
    """Sum the short rows' matrix, and recover the long rows' sum LᵀL from its products.

    For a random Ω with more columns than L has rows, and Y = LᵀLΩ, LᵀL = Y (ΩᵀY)⁺ Yᵀ (Nyström).
    So the lead sees that sum, and not the rows or whose they are.
    """
    size, round = lead.unknowns.size, lead.progress.round
    totals = yield Request(ops.LONG_PRODUCT, round, np.empty(0))
    rank, squares = int(totals[0]), totals[1:].copy()
    if not rank or (rank + _OVERSAMPLING) * size > ops.MOST_PRODUCTS:
        return None
    if cells is None:
        cells = yield from find_pattern(ops.SHORT_PATTERN, size, ops.MOST_CELLS, round)
    if cells is None:
        return None
    probes = np.random.default_rng(0).standard_normal((size, rank + _OVERSAMPLING))
    probes *= reciprocal(np.sqrt(squares))[:, np.newaxis]
    products = (yield Request(ops.LONG_PRODUCT, round, probes.ravel())).reshape(probes.shape)
    root, eigenvalues = whitening(probes.T @ products)
    long_rows = (products @ root[:, eigenvalues > RESOLVED]).T.copy()
    short = yield from _sum_sparse(lead, ops.SHORT_ENTRIES, cells)
    return replace(short, diagonal=short.diagonal + squares, long_rows=long_rows)
