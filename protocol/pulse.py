"""Keeps a party's links alive while its main thread computes."""

import threading
from collections.abc import Callable
from types import TracebackType


class Pulse:
    """Calls `repeat` from a thread for each interval in which nobody has called `note_beat`."""

    def __init__(self, interval: float, repeat: Callable[[], None]) -> None:
        self._interval, self._repeat = interval, repeat
        self._has_beaten = True
        self._stopped = threading.Event()
        self._thread = threading.Thread(target=self._run, name="pulse", daemon=True)

    def note_beat(self) -> None:
        self._has_beaten = True

    def _run(self) -> None:
        while not self._stopped.wait(2 * self._interval):
            if not self._has_beaten:
                self._repeat()
            self._has_beaten = False

    def __enter__(self) -> "Pulse":
        self._thread.start()
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        trace: TracebackType | None,
    ) -> None:
        self._stopped.set()
        self._thread.join()
