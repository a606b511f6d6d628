"""What the ring protocol needs from an agent."""

from collections.abc import Callable
from typing import Protocol

from .messages import Ask, Lap


class Role(Protocol):
    """What an agent does with laps. `epoch` and `result` outlive the process."""

    # Set by the node: sends a request on, ahead of its lap.
    ask_ahead: Callable[[Ask], None]

    @property
    def epoch(self) -> bytes: ...

    @property
    def result(self) -> bytes | None: ...

    def checkpoints(self) -> list[bytes]:
        """Return the ids of the usable checkpoints, newest first."""

    def begin(self, epoch: bytes, salt: bytes, checkpoint: bytes | None) -> None: ...

    def prepare(self, ask: Ask) -> None:
        """Get ready for the next lap. A repeat changes nothing."""

    def turn(self, lap: Lap | None) -> Lap | bytes | None:
        """Return the lap to send on.

        The first agent starts from None and ends with the result. It returns None while it waits
        for more pieces of a sum.
        """

    def next_piece(self) -> Lap | None:
        """Return a further piece of a long sum, if one may follow at once."""

    def finish(self, result: bytes) -> None: ...
