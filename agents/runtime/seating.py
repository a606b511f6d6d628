"""Makes an agent's worker, and tells it where it sits if it needs to know."""

from pathlib import Path
from typing import Protocol, runtime_checkable

from ..local.part import Part
from ..methods.base import Worker
from ..methods.catalog import make_worker
from ..settings import Settings


@runtime_checkable
class Seated(Protocol):
    """A worker that must know its place, and keep in `folder` what no recovery may undo."""

    def take_seat(self, position: int, agents: int, folder: Path | None) -> None: ...


def seated_worker(
    settings: Settings, part: Part, position: int, agents: int, folder: Path | None
) -> Worker:
    """`folder` holds the agent's state. A run in one process has none."""
    worker = make_worker(settings, part)
    if isinstance(worker, Seated):
        worker.take_seat(position, agents, folder)
    return worker
