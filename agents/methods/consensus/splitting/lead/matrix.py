"""Chooses the form in which the lead holds the summed matrix, and sums it."""

from ......protocol.errors import LocalError
from ....base import DENSE_LIMIT
from ..ops import MOST_CELLS
from .normal import TRUSTED, Asking, NormalEquations, sum_normal_equations
from .pattern import find_pattern, full_pattern
from .sparse import SparseEquations, sum_sparse_equations
from .state import LeadState

# A matrix of more variables than this is summed sparsely, if it has at most this share of entries.
_ALWAYS_DENSE, _SPARSE_SHARE = 200, 0.25
_ROUNDS_A_SPARSE_FACTOR = 25


def sum_matrix(lead: LeadState) -> Asking[None]:
    scales, round = lead.scales, lead.progress.round
    if scales.cells is None:
        lead.normal = yield from sum_normal_equations(scales.coupled, lead.unknowns.size, round)
    else:
        lead.normal = yield from sum_sparse_equations(scales.cells, lead.unknowns, round)


def rounds_to_sum(lead: LeadState) -> float:
    """About how many rounds take as long as summing and factoring the matrix again."""
    if isinstance(lead.normal, NormalEquations):
        return lead.normal.coupled.size / 4
    return max(_ROUNDS_A_SPARSE_FACTOR, lead.unknowns.entries / 4)


def sum_first_matrix(lead: LeadState) -> Asking[None]:
    """Choose between the dense matrix, the sparse one and conjugate gradients."""
    scales, size, round = lead.scales, lead.unknowns.size, lead.progress.round
    coupled = scales.coupled.size
    if lead.unknowns.partitioned:
        few = size <= _ALWAYS_DENSE
        scales.cells = (
            full_pattern(size) if few else (yield from find_pattern(size, MOST_CELLS, round))
        )
        if scales.cells is None or not (yield from _sum_sparse(lead)).fits():
            raise LocalError(
                "the shared variables and the couplings' entries are too many for how closely the "
                f"agents' terms tie them together (the limit is {MOST_CELLS:,} pairs)"
            )
        return
    scales.cells = None
    if lead.settings.capabilities.sparse_matrix and coupled > _ALWAYS_DENSE:
        fits_dense = coupled <= DENSE_LIMIT
        most = int(_SPARSE_SHARE * coupled**2 / 2) if fits_dense else MOST_CELLS
        scales.cells = yield from find_pattern(size, most, round)
        if scales.cells is not None:
            sparse = yield from _sum_sparse(lead)
            # Only the dense matrix tells collinear columns from nearly collinear ones.
            if sparse.fits() and not (fits_dense and sparse.least_pivot() < TRUSTED):
                return
            scales.cells = None
    yield from sum_matrix(lead)


def _sum_sparse(lead: LeadState) -> Asking[SparseEquations]:
    yield from sum_matrix(lead)
    assert isinstance(lead.normal, SparseEquations)
    return lead.normal
