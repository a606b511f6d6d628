"""What the operator knows of a run so far."""

import threading
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..agents.arrays import Array
from ..agents.methods.base import Figures
from ..agents.runtime.history import History
from ..agents.runtime.order import ring_order
from ..agents.settings import Settings
from ..coordinator.records.result import Result
from ..protocol.messages import Progress


@dataclass(frozen=True)
class Recovery:
    # The round that the ring went back to.
    round: int
    # The agents whose processes were started again.
    lost: tuple[str, ...]


@dataclass(frozen=True)
class Snapshot:
    """A figure is None until it is reported. Rings of format 1 and 2 report only the history."""

    latest: Figures | None = None
    progress: Progress | None = None
    # By epoch, for the recoveries that this operator has seen.
    recoveries: dict[bytes, Recovery] = field(default_factory=dict)
    result: Result | None = None

    @property
    def status(self) -> str:
        if self.result:
            return self.result.status
        if self.progress is None:
            return "running" if self.latest else "waiting"
        return "running" if self.progress.is_running and not self.progress.unreached else "waiting"

    @property
    def round(self) -> int:
        if self.result:
            return self.result.rounds
        return self.progress.round if self.progress else self.latest.round if self.latest else 0

    @property
    def traffic(self) -> tuple[int | None, int | None]:
        """The laps, and the bytes that one link carried in them."""
        source = self.result if self.result and self.result.laps else self.progress
        return (source.laps, source.payload_bytes) if source else (None, None)

    @property
    def recovery_rounds(self) -> Sequence[int]:
        source = self.result if self.result and self.result.recoveries else self.progress
        return source.recoveries if source else ()

    @property
    def unmet(self) -> Sequence[tuple[str, float | None, float]]:
        """The name, value and allowed value of each test that the last check did not pass."""
        if self.result:
            return [(test.name, test.value, test.allowed) for test in self.result.unmet or ()]
        return self.progress.unmet if self.progress else ()


class RunState:
    """The operator's thread writes, and the server's threads read."""

    def __init__(self, settings: Settings, agents: Sequence[str]) -> None:
        self.settings, self.agents = settings, tuple(agents)
        self.in_order = tuple(ring_order(self.agents, settings))
        self.snapshot = Snapshot()
        self._history, self._lock = History(watched=True), threading.Lock()

    def watch(self, progress: Progress | None, rows: Sequence[Figures]) -> None:
        latest, recoveries = self.snapshot.latest, self.snapshot.recoveries
        with self._lock:
            for row in rows:
                if latest and row.round <= latest.round:
                    # After a recovery the history is reported again from its beginning.
                    self._history = History(watched=True)
                self._history.keep(latest := row)
        if progress and progress.recoveries and progress.epoch not in recoveries:
            lost = (name for i, name in enumerate(self.in_order) if i in progress.restarted)
            recovery = Recovery(progress.recoveries[-1], tuple(lost))
            recoveries = recoveries | {progress.epoch: recovery}
        self.snapshot = Snapshot(latest, progress or self.snapshot.progress, recoveries)

    def finish(self, result: Result) -> None:
        # A local run's result also holds what each agent keeps to itself.
        shared = replace(result, private=None, multipliers=None)
        latest = result.history[-1] if result.history else self.snapshot.latest
        self.snapshot = replace(self.snapshot, latest=latest, result=shared)

    def columns(self) -> dict[str, Array]:
        """Return the history by figure, with NaN where one was not measured."""
        with self._lock:
            packed = bytes(self._history.rows.packed)
        table = np.frombuffer(packed, "<f8").reshape(-1, len(Figures._fields))
        return dict(zip(Figures._fields, table.T, strict=True))
