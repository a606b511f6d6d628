"""A standing agent: it waits for the operator's offers, and gives each study a process.

Every offer says all that the operator wants, and is repeated. So the agent only compares the
latest one with where it stands, and either side may lose messages or start again at any time.
"""

import logging
import time
from contextlib import ExitStack, closing, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, NoReturn

import msgspec
import zmq

from ...agents.errors import InputError, public_cause
from ...agents.settings import Recovery
from ...protocol.errors import LocalError
from ...protocol.links import Switchboard
from ...protocol.messages import Beat, Failure, Offer, Reply, Report, StudyState
from ...scenarios.loading import load_private
from ...scenarios.policy import require_standing_policy
from ...scenarios.scenario import AgentSpec
from ..deployment.keyfile import KEY_FILE
from ..deployment.party import PART_FILE
from ..deployment.ringfile import RING_FILE
from ..policy import close_unfinished
from ..records.workspace import locked
from . import answering
from .answering import ABORT, REPORT_FILE, START, WITHDRAW, Outcome
from .archive import Archive, StudyFolder, study_id
from .children import Template
from .membership import BEAT_SECONDS, Channel, Membership, link_to_operator, open_membership
from .study import LARGEST_OFFER

# An operator that is silent this long has left, and a study that has not begun frees its memory.
_OPERATOR_GONE_SECONDS = 15.0
_IMPORTS = (
    "proxring.agents.methods.consensus",
    "proxring.protocol.links.tunnel",
    "proxring.scenarios.tables.text",
    "scipy.linalg",
    "scipy.special",
)
_IMPORTS_BY_KEY = {
    "table": ("proxring.agents.methods.study", "proxring.scenarios.formulas.site"),
    "budget": ("proxring.agents.methods.noisy", "opendp.prelude"),
    "model": ("cvxpy", "proxring.scenarios.models.translation"),
}

log = logging.getLogger("proxring")


def serve(folder: Path, *, listen: str | None = None, patience: float | None = None) -> NoReturn:
    """Raises InputError for bad input at the start. Later faults are logged."""
    seen = _file_marks(folder)
    own = open_membership(folder, is_operator=False, listen=listen, patience=patience)
    spec = load_private(folder / PART_FILE, own.member.name)
    require_standing_policy(spec)
    archive = Archive(folder)
    with ExitStack() as stack:
        stack.enter_context(locked(archive.path))
        template = stack.enter_context(closing(Template(answering.__name__, _likely_imports(spec))))
        while True:
            try:
                _attend(Service(own, archive, template), seen)
            except LocalError as error:
                raise InputError(str(error)) from None
            own, seen = _read_again(own)


def _likely_imports(spec: AgentSpec) -> list[str]:
    """Return the modules that this agent's studies would otherwise each import."""
    return [*_IMPORTS, *(name for key in spec.private for name in _IMPORTS_BY_KEY.get(key, ()))]


def _file_marks(folder: Path) -> list[bytes | None]:
    marks: list[bytes | None] = []
    for name in (RING_FILE, KEY_FILE):
        try:
            status = (folder / name).stat()
            marks.append(b"%d %d %d" % (status.st_ino, status.st_ctime_ns, status.st_size))
        except OSError:
            marks.append(None)
    return marks


def _read_again(old: Membership) -> tuple[Membership, list[bytes | None]]:
    """The old files are not served meanwhile: their owner may have meant to remove a key."""
    folder, listen, patience = old.folder, old.listen, old.patience
    while True:
        seen = _file_marks(folder)
        try:
            own = open_membership(folder, is_operator=False, listen=listen, patience=patience)
        except InputError as error:
            log.error("%s. No study is answered until this is mended", error)
        else:
            return own, seen
        while _file_marks(folder) == seen:
            time.sleep(BEAT_SECONDS)


def _attend(service: "Service", seen: list[bytes | None]) -> None:
    """Return between studies, once the ring file or the key has changed."""
    own = service.own
    with closing(Switchboard(own.secret, LARGEST_OFFER, BEAT_SECONDS, fragments=True)) as board:
        now = next_beat = time.monotonic()
        channel = Channel(link_to_operator(board, own, now), own.operator.name, LARGEST_OFFER, now)
        link, peer, replied = channel.link, channel.peer, None
        where, count = own.operator.address or own.members.relay, len(own.members.agents)
        log.info("%s serves a ring of %d agents, and dials %s", own.member.name, count, where)
        while True:
            watched: list[Any] = [link.socket, *service.descriptors()]
            if not link.has_backlog():
                zmq.zmq_poll([(one, zmq.POLLIN) for one in watched], round(1000 * BEAT_SECONDS))
            if service.is_idle and _file_marks(own.folder) != seen:
                return
            now = time.monotonic()
            for message in channel.messages(now):
                if isinstance(message, Offer):
                    service.offer, replied = message, None
                elif isinstance(message, Beat) and peer.is_new:
                    service.forget_operator()
            if now - peer.heard_at > _OPERATOR_GONE_SECONDS:
                service.forget_operator()
                service.withdraw()
            reply = service.advance()
            if reply is not None and reply != replied:
                peer.send(replied := reply)
            if now >= next_beat:
                next_beat = now + BEAT_SECONDS
                # An absent operator is the rule, and is worth no line in the log.
                link.watch(own.member.name, peer.heard_at, now, run_ended=True)
                peer.send_beat()


@dataclass
class _Child:
    connection: Connection
    # What it has said last. That counts once it has gone, and its port is free.
    outcome: Outcome | None = None
    is_dismissed: bool = False

    def order(self, order: object) -> None:
        with suppress(OSError):  # its end is noticed on reading
            self.connection.send(order)


class Service:
    """The logic, without links or clocks."""

    def __init__(self, own: Membership, archive: Archive, template: Template) -> None:
        self.own, self._archive, self._template = own, archive, template
        self.offer: Offer | None = None
        self._child: _Child | None = None
        # Whether this `submit` has had its attempt at the study. The next one gets another.
        self._has_tried = False
        open_studies = (one for one in archive if one.status.state in ("running", "waiting"))
        self._study = next(open_studies, None)
        if self._study and self._study.status.state == "running":
            self._restart(self._study)

    @property
    def is_idle(self) -> bool:
        return self._child is None

    def descriptors(self) -> list[int]:
        return [self._child.connection.fileno()] if self._child else []

    def forget_operator(self) -> None:
        self.offer, self._has_tried = None, False

    def withdraw(self) -> None:
        """Give up a study that has not begun."""
        if self._child and self._study and self._study.status.state != "running":
            self._dismiss(self._child, WITHDRAW)

    def advance(self) -> Reply | None:
        """Take the news of the study's process, act on the offer, and return the answer to it."""
        if self._child and self._study:
            self._hear(self._child, self._study)
        if (offer := self.offer) is None:
            return None
        key = study_id(offer)
        if self._child and self._study and self._study.id != key:
            self.withdraw()
            if self._study.id in offer.abandoned:
                self._dismiss(self._child, ABORT)
            return Reply(key, "busy", None, None)
        try:
            study = self._turn_to(offer, key)
            self._obey(offer, study)
            report = self._report(study) if offer.step == "report" else None
        except (OSError, InputError, msgspec.DecodeError) as error:
            log.error("cannot take the study: %s", error)
            self.offer = None
            return Reply(key, "failed", self._failure(f"failed: {public_cause(error)}"), None)
        return Reply(key, study.status.state, study.status.failure, report)

    def _turn_to(self, offer: Offer, key: bytes) -> StudyFolder:
        if self._study is None or self._study.id != key:
            # So at most one study waits for approval: the one that the operator waits for.
            if self._study and self._study.status.state == "waiting":
                close_unfinished(self.own.folder, "withdrawn")
                self._enter(self._study, "withdrawn")
            self._study, self._has_tried = self._archive.open(offer), False
        return self._study

    def _obey(self, offer: Offer, study: StudyFolder) -> None:
        state = study.status.state
        if child := self._child:
            self._has_tried = True
            if offer.step == "stop":
                self._dismiss(child, ABORT if state == "running" else WITHDRAW)
            elif offer.step == "start" and state == "ready" and not child.is_dismissed:
                # Stored first, or a crash could lose a study that the others have begun.
                study.enter("running")
                child.order(START)
        elif offer.step in ("check", "start") and self._is_due(study):
            study.status.members, study.status.restarts = offer.members, 0
            study.status.state, study.status.failure = "checking", None
            self._has_tried = True
            self._launch(study)

    def _is_due(self, study: StudyFolder) -> bool:
        """A finished study never runs again, whoever offers it."""
        state = study.status.state
        if state == "waiting":
            return study.decision is not None or not self._has_tried
        return state != "finished" and not (state in ("refused", "failed") and self._has_tried)

    def _launch(self, study: StudyFolder) -> None:
        self._child = _Child(self._template.new_child())
        self._child.order((self.own, study))

    def _restart(self, study: StudyFolder) -> None:
        """The count is stored, since a study may take the service down with it."""
        if study.status.restarts >= Recovery().restarts:
            self._end_abruptly(study, "failed: its process kept dying, perhaps for lack of memory")
            return
        study.status.restarts += 1
        self._enter(study, "running")
        self._launch(study)

    def _dismiss(self, child: _Child, order: str) -> None:
        if not child.is_dismissed:
            child.is_dismissed = True
            child.order(order)

    def _hear(self, child: _Child, study: StudyFolder) -> None:
        try:
            while child.connection.poll():
                said: Outcome = child.connection.recv()
                if said[0] != "ready":
                    child.outcome = said
                elif study.status.state == "running":
                    child.order(START)
                elif not child.is_dismissed:
                    study.status.state = "ready"
        except (EOFError, OSError):
            child.connection.close()
            self._child = None
            if child.outcome:
                self._enter(study, *child.outcome)
            elif child.is_dismissed:
                self._end_abruptly(study, "was told by the operator to stop")
            elif study.status.state == "running":
                log.warning("the study's process has died")
                self._restart(study)
            else:
                self._end_abruptly(study, "failed: its process died, perhaps for lack of memory")

    def _end_abruptly(self, study: StudyFolder, cause: str) -> None:
        with suppress(OSError, InputError):
            close_unfinished(self.own.folder, "failed")
        self._enter(study, "failed", self._failure(cause))

    def _failure(self, cause: str) -> Failure:
        return Failure(self.own.member.name, cause)

    def _enter(self, study: StudyFolder, state: StudyState, failure: Failure | None = None) -> None:
        remark = "; `proxring approve` shows it" if state == "waiting" else ""
        log.info("%s: %s%s", study.path, state, f": {failure}" if failure else remark)
        try:
            study.enter(state, failure and failure.shortened())
        except OSError as error:
            log.error("%s: cannot write there: %s", study.path, str(error.strerror).lower())

    def _report(self, study: StudyFolder) -> Report | None:
        if study.status.state != "finished":
            return None
        return msgspec.msgpack.decode((study.path / REPORT_FILE).read_bytes(), type=Report)
