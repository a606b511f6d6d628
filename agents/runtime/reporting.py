"""The first agent's end of the operator's link. The ring never waits for it."""

from bisect import bisect_left
from collections.abc import Callable

from ...protocol.messages import NOBODY, Beat, Declaration, Report, Verdict
from ...protocol.node import Node
from ...protocol.peer import Peer, Standing, beat_interval
from .history import pack_rows
from .roles import FirstAgentRole

# How long, at most, the first agent stays after the end for an operator that is away.
LONGEST_WAIT_SECONDS = 20.0


class Reporter:
    def __init__(
        self,
        name: str,
        send: Callable[[bytes], None],
        node: Node,
        role: FirstAgentRole,
        declaration: Declaration,
        frame_limit: int,
        now: float,
    ) -> None:
        self.operator = Peer(name, send, self._standing, frame_limit, now)
        self._node, self._role, self._declaration = node, role, declaration
        self._patience = role.settings.recovery.patience
        self._verdict: Verdict | None = None
        # A report waits for the answer to the one before it, so a slow operator gets fewer.
        self._next_report_at = now
        self._ended_at: float | None = None

    def _standing(self) -> Standing:
        return NOBODY, 0, self._role.result is not None, self._node.failure

    def receive(self, frame: bytes, now: float) -> None:
        message = self.operator.open(frame, now)
        if isinstance(message, Verdict):
            self._verdict, self._next_report_at = message, now
            if message.epoch == self._role.epoch:
                self._role.history.stop_round = message.stop_round
        elif isinstance(message, Beat):
            if self.operator.is_new:
                self._verdict, self._next_report_at = None, now
        elif message is not None:
            self.operator.refuse("a message that does not belong to this link")

    def report(self, now: float) -> None:
        role, verdict = self._role, self._verdict
        if now < self._next_report_at or self._node.failure:
            return
        if role.result is not None:
            rows = role.store.note.history
        else:
            wanted = verdict.next_round if verdict and verdict.epoch == role.epoch else 0
            first = bisect_left(role.history.rows, wanted, key=lambda row: row.round)
            rows = pack_rows(role.history.rows[first:])
        if rows or role.result is not None:
            self.operator.send(Report(role.epoch, self._declaration, rows, role.result))
            self._next_report_at = now + 2 * beat_interval(self._patience)

    def is_done(self, now: float) -> bool:
        """Call once the ring has ended."""
        if self._ended_at is None:
            self._ended_at = now
        beat = self.operator.beat
        if beat and (beat.finished or beat.failure):
            return True
        # Staying after a failure would pass it on to the neighbours that are started again.
        longest = 4 * beat_interval(self._patience) if self._node.failure else LONGEST_WAIT_SECONDS
        return now - self._ended_at > min(self._patience, longest)
