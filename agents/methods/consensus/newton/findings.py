"""What a run reports about a fit: its family, and separation."""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ....settings import Settings
from ...base import Request
from . import ops
from .ops import Asking
from .separation import Separation

_MOST_NAMES = 12

UNCHECKED = (
    "The data were not checked for separation: the check takes at most "
    f"{ops.MOST_VARIABLES} variables without a penalty, and columns that double precision can tell "
    "apart. A very large coefficient may stand for an infinite one."
)


class Survey(NamedTuple):
    """The totals of SCREEN."""

    screen: ops.Screen
    families: list[str]
    # Whether an agent wrote an offset into its own likelihood. Protocol 2 does not tell.
    has_offset: bool | None

    @classmethod
    def of(cls, totals: Array, settings: Settings) -> "Survey":
        counts, users, offsets = np.split(
            totals, np.cumsum([len(ops.Screen._fields), len(ops.FAMILIES)])
        )
        families = [name for name, count in zip(ops.FAMILIES, users, strict=True) if count]
        if settings.fit and families == [ops.FAMILIES[-1]]:
            families = [settings.fit.loss]
        has_offset = bool(offsets[0]) if offsets.size else None
        return cls(ops.Screen._make(counts.tolist()), families, has_offset)

    @property
    def family(self) -> str | None:
        known = len(self.families) == 1 and self.families[0] != ops.FAMILIES[-1]
        return self.families[0] if known else None

    @property
    def has_other_terms(self) -> bool:
        return bool(self.screen.constrained or self.screen.linear)


def ask_survey(round: int) -> Asking[Array]:
    return (yield Request(ops.SCREEN, round, np.empty(0)))


def explain_separation(found: Separation, settings: Settings) -> str:
    given = settings.variables
    names = [f"x{i}" if isinstance(given, int) else given[i] for i in sorted(found.variables)]
    if len(names) > _MOST_NAMES:
        names[_MOST_NAMES:] = [f"{len(names) - _MOST_NAMES} more"]
    if settings.private_variables:
        names.append("perhaps private variables" if names else "an agent's private variables")
    listed = " and ".join(filter(None, [", ".join(names[:-1]), *names[-1:]]))
    rows = "1 row" if found.rows == 1 else f"{found.rows:,} rows"
    perfect = f"predict the outcome perfectly in at least {rows}"
    if settings.fit and settings.fit.loss == "cox":
        perfect = "rank every event at the top of the rows at risk"
    return (
        f"The data show separation: {listed} can {perfect}, "
        "so the fit keeps improving along a ray and no best fit exists. Add a penalty, such as "
        '{ type = "sum_squares", scale = 1 }, or leave out the variables named.'
    )
