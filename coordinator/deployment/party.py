"""One party, run from its own folder on its own host."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ...agents.errors import InputError, public_cause
from ...agents.local.part import Part
from ...agents.methods.base import Figures
from ...agents.runtime.checkpoints import Checkpoints
from ...agents.runtime.declaration import declare_problem, declare_stop, digest
from ...agents.runtime.history import pack_rows, unpack_rows
from ...agents.runtime.process import AgentProcess, Observer, Watch
from ...agents.runtime.summary import Ending, pack_summary, unpack_summary
from ...protocol.errors import LocalError
from ...protocol.links import describe_links
from ...protocol.messages import Failure
from ...protocol.roster import Member, Seat
from ...protocol.storage import Shelf
from ...scenarios import values
from ...scenarios.build import build_part
from ...scenarios.loading import load_private
from ...scenarios.messages import at, shown
from ...scenarios.scenario import with_own_method
from ..launch.descriptors import enough_descriptors
from ..launch.fingerprint import private_digest
from ..operator import OperatorProcess
from ..records.files import FILES, PRIVATE_FILE, read_run, write_own, write_run
from ..records.result import Result, make_result
from ..records.workspace import claim_run_folder, locked
from .addresses import listen_address
from .keyfile import KEY_FILE, read_key
from .ringfile import RING_FILE, Ring, read_ring

PART_FILE = "part.toml"
STATE_FOLDER = "state"
RESULT_FOLDER = "result"

log = logging.getLogger("proxring")


@dataclass(frozen=True)
class Party:
    folder: Path
    ring: Ring
    seat: Seat
    member: Member


def open_party(
    folder: Path, *, is_operator: bool, listen: str | None = None, patience: float | None = None
) -> Party:
    """Read the ring file and the key, and find the party's seat by its public key."""
    ring, secret = read_ring(folder / RING_FILE), read_key(folder)
    roster, public = ring.roster, secret.public
    position = next((i for i, agent in enumerate(roster.agents) if agent.key == public), None)
    member = ring.operator if position is None else roster.agents[position]
    with at(folder / KEY_FILE):
        if member is None or member.key != public:
            raise InputError(f"{folder / RING_FILE} does not list its public key, {public}")
        if is_operator and position is not None:
            raise InputError(f"this is the key of agent {shown(member.name)}; run `proxring agent`")
        if not is_operator and position is None:
            raise InputError("this is the operator's key; run `proxring operator`")
    if patience is not None:
        with at("--patience"):
            recovery = replace(ring.settings.recovery, patience=values.positive(patience))
        ring = replace(ring, settings=replace(ring.settings, recovery=recovery))
    with at("--listen"):
        seat = Seat(roster, position, secret, listen_address(member.address, listen))
    return Party(folder, ring, seat, member)


def run_party(
    party: Party,
    progress: Callable[[int, Figures | None], None],
    *,
    watch: Watch = lambda progress, rows: None,
    out: Path | None = None,
    fresh: bool = False,
) -> Result:
    """Start or continue the party's run. Raises InputError for bad input."""
    shelf = Shelf(party.folder / STATE_FOLDER)
    with enough_descriptors(), ExitStack() as stack:
        with suppress(OSError):  # `locked` reports it
            shelf.folder.mkdir(mode=0o700)
        stack.enter_context(locked(shelf.folder))
        # Before anything is dropped, so that bad input loses nothing.
        private = None
        if party.seat.position is not None:
            party, private = _read_part(party)
        recorder = _Recorder(party, out or party.folder / RESULT_FOLDER)
        stack.enter_context(claim_run_folder(recorder.folder, resume=False))
        try:
            if fresh:
                _forget(shelf, recorder.folder)
            process = _make_process(party, private, shelf)
        except OSError as error:
            raise InputError(f"{error.filename}: {error.strerror}") from None
        _introduce(party, process)
        try:
            process.run(Observer(progress, recorder.record, watch))
        except LocalError as error:
            raise InputError(f"{error}; check {RING_FILE}, or give --listen") from None
        except Exception as error:
            log.exception("%s failed", party.member.name)
            failure = Failure(party.member.name, f"failed: {public_cause(error)}")
            recorder.record(Ending(None, failure, []))
    return recorder.result()


def _read_part(party: Party) -> tuple[Party, tuple[Part, str]]:
    """Return the party with the digest of its own copy of a method; its part and fingerprint."""
    spec = load_private(party.folder / PART_FILE, party.member.name)
    settings = with_own_method(party.ring.settings, spec)
    part = build_part(spec, settings)
    with at(spec.place):
        part.require(settings.method)
    return replace(party, ring=replace(party.ring, settings=settings)), (part, private_digest(spec))


def _forget(shelf: Shelf, out: Path) -> None:
    """Drop the run. The ledger of a privacy budget lies elsewhere, and stays."""
    for name in (*FILES, PRIVATE_FILE):
        (out / name).unlink(missing_ok=True)
    for name in shelf.names():
        if name in ("run", "answers") or name.startswith("checkpoint-"):
            shelf.remove(name)


class _RememberingOperator:
    """Keeps the result, since the agents that could tell it again have left."""

    def __init__(self, party: Party, shelf: Shelf) -> None:
        self._settings, self._seat = settings, seat = party.ring.settings, party.seat
        names = [agent.name for agent in seat.roster.agents]
        self._store = Checkpoints(shelf, digest([declare_problem(settings), names]))
        self._rules = digest(declare_stop(settings, seat.roster))
        note = self._store.note
        self.result = note.result if note.rules == self._rules else None

    def run(self, observer: Observer) -> None:
        note = self._store.note
        if self.result is not None:
            summary = unpack_summary(self.result, self._settings)
            observer.end(Ending(summary, None, unpack_rows(note.history)))
            return

        def end(ending: Ending) -> None:
            if ending.summary:
                note.result, note.rules = pack_summary(ending.summary), self._rules
                note.history = pack_rows(ending.history)
                self._store.write_note()
            observer.end(ending)

        OperatorProcess(self._settings, self._seat).run(replace(observer, end=end))


def _make_process(
    party: Party, private: tuple[Part, str] | None, shelf: Shelf
) -> AgentProcess | _RememberingOperator:
    try:
        if private is None:
            return _RememberingOperator(party, shelf)
        part, fingerprint = private
        return AgentProcess(party.ring.settings, party.seat, part, shelf, fingerprint)
    except InputError as error:
        if str(error).startswith(str(shelf.folder)):
            raise InputError(f"{error}. Use --fresh to drop it and start anew") from None
        raise


def _introduce(party: Party, process: AgentProcess | _RememberingOperator) -> None:
    name = party.member.name
    role = process.role if isinstance(process, AgentProcess) else process
    if role.result is not None:
        log.info("%s: this run has finished, and its result is stored; --fresh starts anew", name)
        return
    line = f"{name} {describe_links(party.seat)}"
    if isinstance(process, AgentProcess) and process.role.checkpoints():
        line += "; it has a checkpoint to resume from"
    log.info("%s", line)


class _Recorder:
    """Writes the record as soon as the end is known, and never a failure over a result."""

    def __init__(self, party: Party, folder: Path) -> None:
        self.folder, self._ring, self._name = folder, party.ring, party.member.name
        self._result: Result | None = None
        self._trouble: OSError | None = None

    def record(self, ending: Ending) -> None:
        if self._result is not None:
            return
        names = tuple(agent.name for agent in self._ring.agents)
        own = {self._name: ending.own} if ending.own else {}
        conditions = {"operator": self._ring.operator is not None}
        self._result = make_result(self._ring.settings, names, ending, own, conditions)
        if ending.summary is None and self._holds_a_result():
            log.warning("%s holds the result of an earlier run, which is kept", self.folder)
            return
        try:
            write_own(self.folder, self._name, ending.own)
            write_run(self.folder, self._result)
        except OSError as error:
            # Raised later: the neighbours still need to be told the end.
            self._trouble = error

    def _holds_a_result(self) -> bool:
        try:
            return read_run(self.folder).status != "failed"
        except InputError:
            return False

    def result(self) -> Result:
        assert self._result is not None
        if self._trouble and self._result.status != "failed":
            raise InputError(
                f"{self.folder}: cannot write the result: {self._trouble.strerror}. "
                "It is stored; start again with --out and another folder"
            )
        return self._result
