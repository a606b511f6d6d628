"""What comes before the first round: scales, first weights and the summed matrix."""

from ..ops import NO_STEP
from .normal import Asking, sum_normal_equations
from .pace import Pace
from .scales import find_scales
from .state import LeadState

# The weights first adapt after this many rounds.
PATIENCE = 300
# Where the matrix is diagonal, new weights are cheap and show no row, so they come sooner.
_PATIENCE_IF_DIAGONAL = 60


def set_up(lead: LeadState, *, planes_as_rows: bool) -> Asking[None]:
    round = lead.progress.round
    lead.scales = yield from find_scales(lead.start, round, planes_as_rows=planes_as_rows)
    yield from begin(lead)
    lead.ready = True


def begin(lead: LeadState) -> Asking[None]:
    """Go back to the start and the first weights."""
    progress, scales = lead.progress, lead.scales
    progress.x, progress.lightened = lead.start, False
    yield scales.begin(progress.x, progress.round)
    yield from sum_matrix(lead)
    lead.pace = Pace(scales.natural, NO_STEP if progress.receding else 1.0, progress.round)
    patience = PATIENCE if scales.coupled.size else _PATIENCE_IF_DIAGONAL
    progress.next_adaptation = progress.round + max(patience, lead.normal.coupled.size)


def sum_matrix(lead: LeadState) -> Asking[None]:
    size, round = lead.settings.size, lead.progress.round
    lead.normal = yield from sum_normal_equations(lead.scales.coupled, size, round)
