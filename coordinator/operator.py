"""The operator: gathers totals from the first agent and applies the stopping rule.

It is no hop of the ring, holds no private data, and keeps no state that a restart would lose.
"""

import time
from collections.abc import Callable
from contextlib import closing

from ..agents.methods.base import Figures
from ..agents.methods.paper.settling import has_settled
from ..agents.runtime.declaration import METHOD_CODE, declare_run, frame_limit
from ..agents.runtime.history import History, unpack_rows
from ..agents.runtime.process import Observer, switchboard_for, watch_link
from ..agents.runtime.summary import Ending, unpack_summary
from ..agents.settings import Settings
from ..protocol.errors import RemoteError
from ..protocol.links import Link, Switchboard, open_links
from ..protocol.messages import (
    NOBODY,
    Beat,
    Declaration,
    Failure,
    Progress,
    Report,
    Verdict,
    differences,
)
from ..protocol.peer import Peer, Standing, beat_interval
from ..protocol.roster import Roster, Seat


def _without_code(declaration: Declaration) -> Declaration:
    return {key: text for key, text in declaration.items() if key != METHOD_CODE}


class Operator:
    """The logic, without sockets or clocks."""

    def __init__(
        self,
        settings: Settings,
        roster: Roster,
        send: Callable[[bytes], None],
        observer: Observer,
        now: float,
    ) -> None:
        assert roster.operator is not None
        self.ending: Ending | None = None
        self.name = roster.operator.name
        self._settings, self._observer = settings, observer
        self._declaration = declare_run(settings, roster)
        self.first = Peer(roster.agents[0].name, send, self._standing, frame_limit(settings), now)
        self._epoch, self._history = NOBODY, History(watched=True)
        self._progress: Progress | None = None
        self._unseen_rows: list[Figures] = []

    def _standing(self) -> Standing:
        ending = self.ending
        return self._epoch, 0, bool(ending and ending.summary), ending.failure if ending else None

    def receive(self, frame: bytes, now: float) -> None:
        message = self.first.open(frame, now)
        if isinstance(message, Beat):
            if message.failure:
                self._fail(message.failure)
        elif isinstance(message, Report):
            try:
                self._take(message)
            except RemoteError as error:
                self.first.refuse(str(error))
        elif isinstance(message, Progress) and self._settings.capabilities.progress_reports:
            self._progress = message
            self._show()
        elif message is not None:
            self.first.refuse("a message that does not belong to this link")

    def tick(self, now: float) -> None:
        if fault := self.first.fault(now, self._settings.recovery.patience):
            self._fail(fault)
        self.first.send_beat()
        if self._unseen_rows:
            self._show()

    def _show(self) -> None:
        rows, self._unseen_rows = self._unseen_rows, []
        self._observer.watch(self._progress, rows)

    def _take(self, report: Report) -> None:
        rows = unpack_rows(report.rows)
        if found := differences(
            _without_code(self._declaration), _without_code(report.declaration)
        ):
            self._fail(Failure(self.name, f"and {self.first.name} disagree on {found}"))
            return
        if report.result is not None:
            self._end(Ending(unpack_summary(report.result, self._settings), None, rows))
            return
        if report.epoch != self._epoch:
            self._epoch, self._history = report.epoch, History(watched=True)
        history = self._history
        for row in rows:
            if not history.rows or row.round > history.rows[-1].round:
                history.keep(row)
                self._unseen_rows.append(row)
                if history.stop_round is None and has_settled(
                    row, history.rows[0], self._settings.stop
                ):
                    history.stop_round = row.round
        if history.rows:
            latest = history.rows[-1]
            self.first.send(Verdict(self._epoch, latest.round + 1, history.stop_round))
            self._observer.progress(latest.round, latest)

    def _fail(self, failure: Failure) -> None:
        self._end(Ending(None, failure, self._history.rows[:]))

    def _end(self, ending: Ending) -> None:
        if self.ending is None:
            # The owner stores the result before the first agent is told that it may leave.
            self._observer.end(ending)
            self.ending = ending
            self.first.send_beat()


class OperatorProcess:
    """The `make_*` methods are where the privacy audit attaches its recorders."""

    def __init__(self, settings: Settings, seat: Seat) -> None:
        self.settings, self.seat = settings, seat
        self._interval = beat_interval(settings.recovery.patience)

    def make_switchboard(self) -> Switchboard:
        return switchboard_for(self.settings, self.seat)

    def make_link(self, board: Switchboard) -> Link:
        (link,) = open_links(board, self.seat, time.monotonic())
        return link

    def run(self, observer: Observer) -> Ending:
        with closing(self.make_switchboard()) as board:
            link = self.make_link(board)
            next_beat = time.monotonic()
            operator = Operator(self.settings, self.seat.roster, link.send, observer, next_beat)
            while operator.ending is None:
                frame, now = link.receive(), time.monotonic()
                if frame is not None:
                    operator.receive(frame, now)
                if now >= next_beat:
                    next_beat = now + self._interval
                    watch_link(link, operator.first, operator.name, now, run_ended=False)
                    operator.tick(now)
            watch_link(link, operator.first, operator.name, time.monotonic(), run_ended=True)
            return operator.ending
