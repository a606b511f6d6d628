"""Every agent's side: its rows of the iteration."""

from .....local.part import Part
from .....settings import Settings
from ..ops import Unknowns
from .answers import Worker

__all__ = ["Worker", "make_worker"]


def make_worker(settings: Settings, part: Part) -> Worker:
    if not Unknowns.of(settings).partitioned:
        return Worker(settings, part)
    # It needs SciPy, which other agents are spared.
    from .private import PrivateWorker

    return PrivateWorker(settings, part)
