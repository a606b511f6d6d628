"""The first agent's end of the operator's link. The ring never waits for it."""

from bisect import bisect_left
from collections.abc import Callable

from ...protocol.messages import NOBODY, Beat, Declaration, Progress, Report, Verdict
from ...protocol.node import Node
from ...protocol.peer import Peer, Standing, beat_interval
from .first_role import FirstAgentRole
from .history import pack_rows

# How long, at most, the first agent stays after the end for an operator that is silent.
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
        # The beats that went before the report that is on its way. The next report waits until
        # that one is answered or lost, so a slow link carries none twice.
        self._beats_before: int | None = None
        self._told_epoch = role.epoch
        self._result_sent = False
        self._result_lost_at: float | None = None
        self._ended_at: float | None = None

    def _standing(self) -> Standing:
        return NOBODY, 0, self._role.result is not None, self._node.failure

    def receive(self, frame: bytes, now: float) -> None:
        message = self.operator.open(frame, now)
        if isinstance(message, Verdict):
            self._verdict = message
            if not self._result_sent:
                self._beats_before = None
            if message.epoch == self._role.epoch:
                self._role.history.stop_round = message.stop_round
        elif isinstance(message, Beat):
            if self.operator.is_new:
                self._verdict = self._result_lost_at = None
            if self._beats_before is not None and self.operator.has_missed(self._beats_before):
                self._beats_before = None
                if self._result_sent and self._result_lost_at is None:
                    self._result_lost_at = now
        elif message is not None:
            self.operator.refuse("a message that does not belong to this link")

    def beat(self) -> None:
        self.operator.send_beat()
        self._tell_progress()

    def _tell_progress(self) -> None:
        role, node = self._role, self._node
        if not role.settings.capabilities.progress_reports or role.result is not None:
            return
        news, self._told_epoch = node.unreached(), role.epoch
        unreached = news.culprit if news else None
        if role.has_begun:
            counts = role.round, role.meter.laps, role.meter.payload_bytes
            recoveries = role.store.note.recoveries, node.restarted
            unmet = [(test.name, test.value, test.allowed) for test in role.history.unmet]
            progress = Progress(role.epoch, node.is_running, *counts, *recoveries, unreached, unmet)
        else:
            progress = Progress(NOBODY, False, 0, 0, 0, [], [], unreached, [])
        self.operator.send(progress)

    def report(self) -> None:
        role, verdict = self._role, self._verdict
        if role.epoch != self._told_epoch:
            self._tell_progress()
        is_news = role.result is not None and not self._result_sent
        if self._beats_before is not None and not is_news:
            return
        if self.operator.beat is None or self.operator.has_ended or self._node.failure:
            return
        if role.result is not None:
            rows, self._result_sent = role.store.note.history, True
        else:
            wanted = verdict.next_round if verdict and verdict.epoch == role.epoch else 0
            first = bisect_left(role.history.rows, wanted, key=lambda row: row.round)
            rows = pack_rows(role.history.rows[first:])
        if rows or role.result is not None:
            self._beats_before = self.operator.beats_sent
            self.operator.send(Report(role.epoch, self._declaration, rows, role.result))

    def is_done(self, now: float) -> bool:
        """Call once the ring has ended. An operator that is still receiving goes on beating."""
        if self._ended_at is None:
            self._ended_at = now
        if self.operator.has_ended:
            return True
        if self._node.failure:
            # Staying would pass the failure on to the neighbours that are started again.
            return now - self._ended_at > 4 * beat_interval(self._patience)
        if self._result_lost_at is not None and now - self._result_lost_at > self._patience:
            return True
        silence = now - max(self._ended_at, self.operator.heard_at)
        return silence > min(self._patience, LONGEST_WAIT_SECONDS)
