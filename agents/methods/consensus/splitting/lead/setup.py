"""What comes before the first round: scales, first weights and the summed matrix."""

from .matrix import rounds_to_sum, sum_first_matrix
from .normal import Asking
from .restarts import Restarts
from .scales import find_scales
from .state import LeadState

# A run gets its first remedy after this many rounds. Remedies show the first agent more of the
# rows, so they come sooner only where the matrix is diagonal or many agents share each entry.
PATIENCE, _SHORT_PATIENCE, _MANY_AGENTS = 300, 60, 32


def set_up(lead: LeadState, *, planes_as_rows: bool) -> Asking[None]:
    lead.scales = yield from find_scales(
        lead.start, lead.unknowns, lead.agents, lead.progress.round, planes_as_rows=planes_as_rows
    )
    yield from begin(lead)
    lead.ready = True


def begin(lead: LeadState) -> Asking[None]:
    """Go back to the start and the first weights."""
    progress, scales = lead.progress, lead.scales
    progress.x = lead.start
    yield scales.begin(progress.x, progress.round)
    yield from sum_first_matrix(lead)
    lead.restarts = Restarts(1.0, progress.round)
    wait = patience(lead) if scales.coupled.size else _SHORT_PATIENCE
    progress.next_adaptation = progress.round + max(wait, int(4 * rounds_to_sum(lead)))


def patience(lead: LeadState) -> int:
    """The rounds before a remedy that shows rows."""
    return PATIENCE if lead.agents < _MANY_AGENTS else _SHORT_PATIENCE
