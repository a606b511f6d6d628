"""The operator's side of one study: ask every site, start them together, and follow the run."""

import logging
import time
from collections.abc import Callable

from msgspec.structs import replace

from ...agents.errors import InputError
from ...agents.runtime.declaration import frame_limit
from ...agents.runtime.history import unpack_rows
from ...agents.runtime.process import Observer, watch_link
from ...agents.runtime.summary import Ending, unpack_summary
from ...protocol.errors import RemoteError
from ...protocol.links import Link, Switchboard, wait_for_any
from ...protocol.messages import Beat, Failure, Offer, Reply, Report, Step
from ..deployment.party import Party
from ..operator import Operator
from .archive import study_id
from .membership import BEAT_SECONDS, Channel, links_to_agents

# How long a site may be silent or busy before it is named, and how long its last word is awaited.
_NOTICE_SECONDS = 3.0
# Sites may have finished while the first still holds the result for the operator.
_STARTABLE = ("ready", "running", "finished")
_AT_WORK = ("checking", "ready", "running")

log = logging.getLogger("proxring")


class Refused(InputError):
    """A site will not take part, and the study has not been started."""


class _Site:
    """What the operator knows of one agent."""

    def __init__(self, link: Link, name: str, study: bytes, limit: int, now: float) -> None:
        self.name, self._study = name, study
        self.channel = Channel(link, name, limit, now)
        self.reply: Reply | None = None
        self.notice = ""
        self._sent: Step | None = None
        self._beats_before = 0

    @property
    def state(self) -> str | None:
        return self.reply.state if self.reply else None

    def listen(self, now: float) -> None:
        for message in self.channel.messages(now):
            if isinstance(message, Reply) and message.study == self._study:
                self.reply = message
            elif isinstance(message, Beat) and self.channel.peer.is_new:
                self.reply = self._sent = None

    def send(self, offer: Offer) -> None:
        """An offer is repeated only once the last is answered or lost, as a link may be slow."""
        peer = self.channel.peer
        is_due = offer.step != self._sent or (peer.beat and peer.beat.heard > self._beats_before)
        if peer.beat is not None and is_due:
            self._sent, self._beats_before = offer.step, peer.beats_sent
            peer.send(offer)

    def silence(self, now: float) -> float:
        return now - self.channel.peer.heard_at

    def absence(self) -> str:
        details = self.channel.peer.link.description
        return f"is down; {details}" if details else "is down"


class Conductor:
    """`patience` is how long a site may be down before the start; later the ring's own holds."""

    def __init__(
        self,
        board: Switchboard,
        party: Party,
        offer: Offer,
        observer: Observer,
        patience: float,
        before_start: Callable[[], None],
    ) -> None:
        self._party, self._offer, self._observer = party, offer, observer
        self._patience, self._before_start = patience, before_start
        self._began = self._next_beat = now = time.monotonic()
        links, self._run_link = links_to_agents(board, party.seat, now)
        limit, study = frame_limit(party.ring.settings), study_id(offer)
        self._sites = [
            _Site(link, agent.name, study, limit, now)
            for link, agent in zip(links, party.seat.roster.agents, strict=True)
        ]
        self._operator: Operator | None = None
        # Whether the ring had finished before this process asked.
        self.was_stored = False

    def run(self) -> Ending:
        """Raises Refused."""
        ending = None
        try:
            while ending is None:
                self._send_offers()
                now = self._listen()
                self._give_notice(now)
                ending = self._follow(self._operator) if self._operator else self._prepare(now)
        except Refused:
            self._part("stop")
            raise
        self._part(None if ending.summary else "stop")
        return ending

    def _send_offers(self) -> None:
        for site in self._sites:
            if self._offer.step != "report" or site is self._sites[0]:
                site.send(self._offer)

    def _listen(self) -> float:
        wait_for_any([self._run_link, *(site.channel.link for site in self._sites)], BEAT_SECONDS)
        now, operator, name = time.monotonic(), self._operator, self._party.member.name
        for site in self._sites:
            site.listen(now)
        for frame in self._run_link.waiting():
            if operator:
                operator.receive(frame, now)
        if now >= self._next_beat:
            self._next_beat = now + BEAT_SECONDS
            for site in self._sites:
                # As if the run had ended, so that the link logs nothing beside the notices.
                watch_link(site.channel.link, site.channel.peer, name, now, run_ended=True)
                site.channel.peer.send_beat()
            if operator:
                has_ended = operator.ending is not None
                watch_link(self._run_link, operator.first, name, now, run_ended=has_ended)
                operator.tick(now)
        return now

    def _give_notice(self, now: float) -> None:
        for site in self._sites:
            notice = ""
            if site.silence(now) > _NOTICE_SECONDS:
                notice = "is down"
            elif site.state == "waiting":
                notice = "awaits its owner's approval"
            elif site.state == "busy" and now - self._began > _NOTICE_SECONDS:
                notice = "is busy with an earlier study, so this one waits its turn"
            if notice and notice != site.notice:
                log.warning("%s %s", site.name, site.absence() if notice == "is down" else notice)
            site.notice = notice

    def _prepare(self, now: float) -> Ending | None:
        sites, first = self._sites, self._sites[0]
        if first.reply and first.state == "finished":
            self._order("report")
            self.was_stored = True
            return self._ending_in(first.reply.report) if first.reply.report else None
        if refusals := self._failures("refused"):
            # A little patience names all who refuse, and lets each record that it was asked.
            if now - self._began > _NOTICE_SECONDS or all(
                site.state not in (None, "checking") for site in sites
            ):
                raise Refused("; ".join(map(str, refusals)))
        elif failures := self._failures("failed"):
            return Ending(None, failures[0], [])
        elif down := [site for site in sites if site.silence(now) > self._patience]:
            others = "".join(
                f". So is {one.name}"
                for one in sites
                if one.notice == "is down" and one is not down[0]
            )
            return Ending(None, Failure(down[0].name, down[0].absence() + others), [])
        elif all(site.state in _STARTABLE and not site.notice for site in sites):
            self._before_start()
            self._order("start")
            party, send = self._party, self._run_link.send
            self._operator = Operator(
                party.ring.settings, party.seat.roster, send, self._observer, now
            )
        return None

    def _follow(self, operator: Operator) -> Ending | None:
        if operator.ending:
            return operator.ending
        first = self._sites[0]
        if first.reply and first.state == "finished":
            self._order("report")
            return self._ending_in(first.reply.report) if first.reply.report else None
        failures = self._failures("refused") or self._failures("failed")
        return Ending(None, failures[0], []) if failures else None

    def _failures(self, state: str) -> list[Failure]:
        return [
            site.reply.failure or Failure(site.name, state)
            for site in self._sites
            if site.reply and site.state == state
        ]

    def _ending_in(self, report: Report) -> Ending:
        try:
            summary = unpack_summary(report.result or b"", self._party.ring.settings)
            return Ending(summary, None, unpack_rows(report.rows))
        except RemoteError as error:
            return Ending(None, Failure(self._sites[0].name, f"sent {error}"), [])

    def _order(self, step: Step) -> None:
        self._offer = replace(self._offer, step=step)

    def _part(self, step: Step | None) -> None:
        """Stay until the sites have closed their records, and are free for the next study."""
        now = since = time.monotonic()
        heard = [site for site in self._sites if site.channel.peer.beat and not site.notice]
        while now - since < _NOTICE_SECONDS and any(site.state in _AT_WORK for site in heard):
            if step:
                self._order(step)
                self._send_offers()
            now = self._listen()
