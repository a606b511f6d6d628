"""The agent process: one party's protocol logic, joined to its sockets and the clock."""

import logging
import time
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np

from ...protocol.links import Link, Switchboard, open_links, wait_for_any
from ...protocol.links.link import NOBLOCK
from ...protocol.messages import NOBODY, Failure, Progress
from ...protocol.node import Node
from ...protocol.peer import Peer, beat_interval
from ...protocol.pulse import Pulse
from ...protocol.roster import Seat
from ...protocol.storage import Shelf
from ...protocol.sums import MaskedSums
from ..errors import InputError, public_cause
from ..local.part import Part
from ..methods.base import Figures
from ..settings import Settings
from .checkpoints import Checkpoints
from .declaration import declare_problem, declare_run, declare_stop, digest, frame_limit
from .disclosing import Record, count_answers, epsilon_spent
from .first_role import FirstAgentRole
from .history import unpack_rows
from .reporting import Reporter
from .roles import AgentRole
from .seating import seated_worker
from .summary import Ending, unpack_summary
from .traffic import unpack_marks

# How often the first agent turns to the operator and to its observer.
_ERRAND_SECONDS = 0.02

log = logging.getLogger("proxring")

Watch = Callable[[Progress | None, list[Figures]], None]


def _ignore(*_: object) -> None:
    pass


@dataclass(frozen=True)
class Observer:
    """What the owner of a party is told."""

    # The round under way, and the latest figures. First agent and operator only.
    progress: Callable[[int, Figures | None], None] = field(default=_ignore)
    # Called once, as soon as the end is known; the process may stay a little to pass it on.
    end: Callable[[Ending], None] = field(default=_ignore)
    # Operator only, about once a beat: how the ring is doing, and the new rows of the history.
    watch: Watch = field(default=_ignore)


def switchboard_for(
    settings: Settings, seat: Seat, kind: type[Switchboard] = Switchboard
) -> Switchboard:
    patience, limit = settings.recovery.patience, frame_limit(settings)
    fragments = settings.capabilities.fragments
    return kind(seat.secret, limit, beat_interval(patience), patience=patience, fragments=fragments)


def watch_link(link: Link, peer: Peer, own_name: str, now: float, *, run_ended: bool) -> None:
    heard_at = peer.heard_at if peer.beat else None
    peer.follow(link.watch(own_name, heard_at, now, run_ended=run_ended or peer.has_ended))


class AgentProcess:
    """`private_digest` identifies the private part, so that another's checkpoints are refused.

    `record` hears of every answer before it leaves. The `make_*` methods are where the privacy
    audit attaches its recorders.
    """

    def __init__(
        self,
        settings: Settings,
        seat: Seat,
        part: Part,
        shelf: Shelf,
        private_digest: str,
        record: Record | None = None,
    ) -> None:
        assert seat.position is not None
        self.settings, self.seat, self.position = settings, seat, seat.position
        self._record = record
        self.names = [member.name for member in seat.roster.agents]
        problem = digest([declare_problem(settings), self.names, self.position, private_digest])
        self.role = self.make_role(part, Checkpoints(shelf, problem))
        self._interval = beat_interval(settings.recovery.patience)
        self._reporter: Reporter | None = None
        self._ending: Ending | None = None

    def make_role(self, part: Part, store: Checkpoints) -> AgentRole:
        roster = self.seat.roster
        rules = digest(declare_stop(self.settings, roster))
        try:
            worker = seated_worker(
                self.settings, part, self.position, len(self.names), store.folder
            )
        except InputError:
            if self._record:
                self._record.close("refused", "budget" if part.budget else "input")
            raise
        self._spent = epsilon_spent(worker)
        if self._record:
            count_answers(worker, self._record)
        shared = (self.settings, worker, store, self.make_sums, rules)
        if self.position > 0:
            return AgentRole(*shared)
        return FirstAgentRole(*shared, agents=len(self.names), watched=roster.operator is not None)

    def make_sums(self, salt: bytes) -> MaskedSums:
        keys = [member.key for member in self.seat.roster.agents]
        return MaskedSums(self.position, self.seat.secret, keys, salt)

    def make_switchboard(self) -> Switchboard:
        return switchboard_for(self.settings, self.seat)

    def make_links(self, board: Switchboard, now: float) -> tuple[Link, Link]:
        """Return the links to the predecessor and the successor."""
        inbound, outbound, *self._to_operator = open_links(board, self.seat, now)
        return inbound, outbound

    def run(self, observer: Observer) -> Ending:
        self._observer = observer
        if self._record is None:
            return self._run()
        resumes = self.role.store.note.epoch != NOBODY
        self._record.open(self._spent, resumes=resumes, is_over=self.role.result is not None)
        try:
            return self._run()
        except BaseException as error:
            self._record.close("failed" if isinstance(error, Exception) else "interrupted")
            raise

    def _run(self) -> Ending:
        if self.role.result is not None and self.role.store.note.passed_on:
            return self._announce(None)
        with closing(self.make_switchboard()) as board, np.errstate(all="ignore"):
            self._connect(board, time.monotonic())
            with Pulse(self._interval, self._repeat_beats) as self._pulse:
                self._serve()
        if self.role.result is not None:
            self.role.store.note.passed_on = True
            self.role.store.write_note()
        return self._announce(self._node.failure)

    def _connect(self, board: Switchboard, now: float) -> None:
        self._inbound, outbound = self.make_links(board, now)
        declaration = declare_run(self.settings, self.seat.roster)
        limit = frame_limit(self.settings)
        self._node = node = Node(
            self.names,
            self.position,
            declaration,
            self.role,
            send_back=self._inbound.send,
            send_on=outbound.send,
            frame_limit=limit,
            patience=self.settings.recovery.patience,
            now=now,
            capabilities=self.settings.capabilities,
        )
        self._peers = {self._inbound: node.predecessor, outbound: node.successor}
        # The links that bring nothing but beats and verdicts, and where those go.
        self._side_links = {outbound: node.from_successor}
        if isinstance(self.role, FirstAgentRole) and (operator := self.seat.roster.operator):
            (link,) = self._to_operator
            reporter = Reporter(operator.name, link.send, node, self.role, declaration, limit, now)
            self._peers[link], self._side_links[link] = reporter.operator, reporter.receive
            self._reporter = reporter

    def _serve(self) -> None:
        node, role, receive, clock = self._node, self.role, self._inbound.receive, time.monotonic
        self._next_beat = next_errand = clock()
        errand_seconds = _ERRAND_SECONDS if self.position == 0 else self._interval
        while True:
            # While laps flow only the predecessor matters, and a plain receive is the quickest.
            if node.is_running:
                frame = receive()
            else:
                self._do_errands(clock())
                if self._ending is None and (node.failure or role.result is not None):
                    # Once it has announced the end, a party may be stopped at any moment.
                    self._watch_links(clock())
                    self._announce(node.failure)
                if node.ended and (self._reporter is None or self._reporter.is_done(clock())):
                    return
                wait_for_any(list(self._peers), self._interval)
                frame = receive(NOBLOCK)
            now = clock()
            if frame is not None:
                try:
                    node.from_predecessor(frame, now)
                except Exception as error:
                    log.exception("%s failed", node.name)
                    node.fail(Failure(node.name, f"failed: {public_cause(error)}"), now)
            if now >= next_errand:
                self._do_errands(clock())
                next_errand = min(now + errand_seconds, self._next_beat)

    def _do_errands(self, now: float) -> None:
        for link, deliver in self._side_links.items():
            for frame in link.waiting():
                deliver(frame, now)
        if now >= self._next_beat:
            self._next_beat = now + self._interval
            self._pulse.note_beat()
            self._watch_links(now)
            self._node.tick(now)
            if self._record:
                self._record.flush()
            if self._reporter:
                self._reporter.beat()
        if self._reporter:
            self._reporter.report()
        if isinstance(self.role, FirstAgentRole) and self._node.is_running:
            rows = self.role.history.rows
            self._observer.progress(self.role.round, rows[-1] if rows else None)

    def _watch_links(self, now: float) -> None:
        node = self._node
        ended = bool(node.failure) or self.role.result is not None or node.successor.has_ended
        for link, peer in self._peers.items():
            watch_link(link, peer, node.name, now, run_ended=ended)

    def _repeat_beats(self) -> None:
        for peer in self._peers.values():
            peer.repeat_beat()

    def _announce(self, failure: Failure | None) -> Ending:
        if self._ending is None:
            if self.role.result is not None:
                summary = unpack_summary(self.role.result, self.settings)
                note = self.role.store.note
                rows, traffic = unpack_rows(note.history), unpack_marks(note.traffic)
                self._ending = Ending(summary, None, rows, self.role.own_result(), traffic)
            else:
                rows = self.role.history.rows[:] if isinstance(self.role, FirstAgentRole) else []
                self._ending = Ending(None, failure, rows)
            if self._record:
                ended = self._ending.summary
                self._record.close(ended.status if ended else "failed")
            self._observer.end(self._ending)
        return self._ending
