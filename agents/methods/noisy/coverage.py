"""What the guarantee covers, and the refusal of all else. Nothing here looks at a row's values."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from ....protocol.sums import PARTNERS_EACH_SIDE
from ...arrays import Array
from ...errors import InputError
from ...local.closest import Closest
from ...local.part import Part
from ...settings import Privacy, Settings
from ...terms.functions import FUNCTIONS
from ...terms.term import TableSource, Term

REGRESSIONS = ("sum_squares", "huber", "l1", "quantile")
CLASSIFIERS = ("logistic", "hinge")
LOSSES = (*REGRESSIONS, *CLASSIFIERS, "poisson")
# Keeps the products in rows.py exact. An agent draws N² / 2 noise values for the moments.
MOST_VARIABLES = 500


class TableLoss(NamedTuple):
    term: Term
    table: TableSource
    # The lower and the upper bound of each column of the term's matrix.
    bounds: Array
    # The number of losses that a row of this table may serve. It gives each an equal part.
    uses: int


class SplitPart(NamedTuple):
    """An agent's part, split in two."""

    # Over tables: protected.
    losses: list[TableLoss]
    # Penalties and sets, which hold no table: not protected.
    rest: Part


def kind_of(term: Term) -> str | None:
    """Return the type of a built-in function. A subclass could mix its rows, and has none."""
    return next((name for name, known in FUNCTIONS.items() if type(term.atom) is known), None)


def require_privacy(settings: Settings) -> Privacy:
    """Return the privacy of settings that the method can serve."""
    if settings.privacy is None:
        raise InputError("the method noisy needs [privacy], with epsilon and delta")
    obstacles = {
        "needs a ring file of format 2": not settings.capabilities.optional_settings,
        "cannot be combined with inference, which reveals exact sums": settings.inference,
        "does not cover private variables or couplings": (
            settings.private_variables or bool(settings.couplings)
        ),
        "chooses its own number of rounds; leave out `rounds`": settings.stop.rounds is not None,
        "takes one start only": settings.first_point.ndim > 1,
        f"takes 1 to {MOST_VARIABLES} variables": not 1 <= settings.size <= MOST_VARIABLES,
    }
    for obstacle, present in obstacles.items():
        if present:
            raise InputError(f"[privacy] {obstacle}")
    return settings.privacy


def require_shared_masks(honest: int, agents: int) -> None:
    """Noise adds up only among honest agents that are joined by masks.

    It takes two runs of PARTNERS_EACH_SIDE dishonest agents to cut the ring's masks apart.
    """
    if not 1 <= honest <= agents:
        raise InputError(f"[privacy] honest must lie between 1 and the {agents} agents")
    fewest = agents - 2 * PARTNERS_EACH_SIDE + 1
    if 1 < honest < fewest:
        raise InputError(
            f"[privacy] honest must be 1, or at least {fewest}, in a ring of {agents}: the other "
            f"{agents - honest} could hold all masks of one agent, and see it with its noise alone"
        )


def split_part(part: Part) -> SplitPart:
    if part.private.count or part.contributions:
        raise InputError("[privacy] does not cover private variables or couplings")
    for index, term in enumerate(part.objective):
        if obstacle := _obstacle(term):
            raise InputError(f"objective[{index}]: [privacy] {obstacle}")
    for member in filter(None, (*part.constraints, part.bound)):
        if not isinstance(member, Term | Closest):
            raise InputError("[privacy] cannot tell what a python mapping reveals; use sets")
        sets = member.terms() if isinstance(member, Closest) else [member]
        if any(term.table for term in sets):
            raise InputError(
                "[privacy] cannot protect a constraint over a table: one row can move x at will"
            )
    penalties = [term for term in part.objective if term.table is None]
    rest = Part(part.size, penalties, part.constraints, None, part.bound)
    return SplitPart(_table_losses(part.objective), rest)


def _table_losses(objective: Sequence[Term]) -> list[TableLoss]:
    tables = [(term, term.table) for term in objective if term.table]
    origins = Counter(table.origin for _, table in tables)
    losses = []
    for term, table in tables:
        assert table.column_bounds is not None
        # A table in memory has no origin, and may be any of the others.
        uses = origins[table.origin] + origins[""] if table.origin else len(tables)
        losses.append(TableLoss(term, table, table.column_bounds.T, uses))
    return losses


def _obstacle(term: Term) -> str | None:
    kind, table = kind_of(term), term.table
    if kind is None:
        return "cannot tell what a python function reveals; use the built-in ones"
    if table is None:
        if term.affine.matrix is not None or (kind in LOSSES and kind not in REGRESSIONS):
            return "protects rows only in a table with public bounds; give `data`, not arrays"
        return None
    if kind not in LOSSES:
        return f"cannot protect the rows of {kind}; it covers {', '.join(LOSSES)}"
    if table.column_bounds is None:
        return "needs public bounds or levels, under [columns], for each column"
    if table.target_bounds is None and kind not in CLASSIFIERS and term.affine.offset is not None:
        return "needs public bounds, under [columns], for the target"
    return None
