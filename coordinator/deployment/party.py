"""One party, run from its own folder on its own host."""

import logging
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from pathlib import Path

from ...agents.errors import InputError, public_cause
from ...agents.local.part import Part
from ...agents.methods.base import Figures
from ...agents.runtime.checkpoints import NOTE_FILE, Checkpoints
from ...agents.runtime.declaration import declare_problem, declare_stop, digest
from ...agents.runtime.history import pack_rows, unpack_rows
from ...agents.runtime.process import AgentProcess, Observer, Watch
from ...agents.runtime.refusal import tell_refusal
from ...agents.runtime.summary import Ending, pack_summary, unpack_summary
from ...protocol.errors import LocalError
from ...protocol.keys import SecretKey
from ...protocol.links import describe_links
from ...protocol.messages import Failure
from ...protocol.roster import Member, Seat
from ...protocol.storage import Shelf
from ...scenarios import values
from ...scenarios.loading import load_private
from ...scenarios.messages import at, shown
from ...scenarios.scenario import with_own_method
from ..launch.descriptors import enough_descriptors
from ..launch.fingerprint import private_digest
from ..operator import OperatorProcess
from ..policy import Refusal, Site
from ..records.result import Result
from ..records.workspace import claim_run_folder, locked
from .addresses import listen_address
from .keyfile import KEY_FILE, read_key
from .recorder import Recorder, as_stored
from .ringfile import RING_FILE, Members, Ring, read_ring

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
    member = find_member(folder, ring, secret, is_operator=is_operator)
    return seat_party(folder, ring, secret, member, listen, patience)


def find_member(
    folder: Path, ring: Ring | Members, secret: SecretKey, *, is_operator: bool
) -> Member:
    public = secret.public
    agent = next((agent for agent in ring.agents if agent.key == public), None)
    member = agent or ring.operator
    with at(folder / KEY_FILE):
        if member is None or member.key != public:
            raise InputError(f"{folder / RING_FILE} does not list its public key, {public}")
        if is_operator and agent:
            raise InputError(f"this is the key of agent {shown(member.name)}; run `proxring agent`")
        if not is_operator and not agent:
            raise InputError("this is the operator's key; run `proxring operator` or `submit`")
    return member


def seat_party(
    folder: Path,
    ring: Ring,
    secret: SecretKey,
    member: Member,
    listen: str | None,
    patience: float | None,
) -> Party:
    roster = ring.roster
    position = roster.agents.index(member) if member in roster.agents else None
    if patience is not None:
        with at("--patience"):
            recovery = replace(ring.settings.recovery, patience=values.positive(patience))
        ring = replace(ring, settings=replace(ring.settings, recovery=recovery))
    with at("--listen"):
        seat = Seat(roster, position, secret, listen_address(member.address, listen))
    return Party(folder, ring, seat, member)


def open_site(party: Party, study_folder: str | None = None) -> Site:
    """Read an agent's part file, and none of its data yet."""
    spec = load_private(party.folder / PART_FILE, party.member.name)
    roster = party.seat.roster
    return Site(
        spec,
        with_own_method(party.ring.settings, spec),
        [agent.name for agent in roster.agents],
        operator=roster.operator.name if roster.operator else None,
        folder=party.folder,
        study_folder=study_folder,
    )


def make_agent(site: Site, part: Part, seat: Seat, shelf: Shelf) -> AgentProcess:
    fingerprint = private_digest(site.spec)
    return AgentProcess(site.settings, seat, part, shelf, fingerprint, record=site.record(shelf))


def run_party(
    party: Party,
    progress: Callable[[int, Figures | None], None],
    *,
    watch: Watch = lambda progress, rows: None,
    out: Path | None = None,
    fresh: bool = False,
) -> Result:
    """Start or continue the party's run. Raises InputError for bad input."""
    shelf, name = Shelf(party.folder / STATE_FOLDER), party.member.name
    with enough_descriptors(), ExitStack() as stack:
        with suppress(OSError):  # `locked` reports it
            shelf.folder.mkdir(mode=0o700)
        stack.enter_context(locked(shelf.folder))
        # Before anything is dropped, so that bad input loses nothing.
        admitted = None if party.seat.position is None else _admit(party)
        ring = replace(party.ring, settings=admitted[0].settings) if admitted else party.ring
        recorder = Recorder(ring, name, out or party.folder / RESULT_FOLDER)
        stack.enter_context(claim_run_folder(recorder.folder, resume=False))
        process = _make_process(party, admitted, shelf, fresh=fresh)
        role = process.role if isinstance(process, AgentProcess) else process
        stored_at = None if role.result is None else (shelf.folder / NOTE_FILE).stat().st_mtime
        if stored_at is None:
            introduce(party, process)
        else:
            log.info("%s: this run has finished, and its result is stored", name)
        run_process(process, name, Observer(progress, recorder.record, watch))
    result = recorder.result()
    if "disagree on members (" in result.message:
        _list_members(party)
    if stored_at is None:
        return result
    return as_stored(result, stored_at, "for a new run, every party passes --fresh")


def _list_members(party: Party) -> None:
    """Formats 1 and 2 send only a digest of the members, so the owners must compare them."""
    entries = "".join(f"\n  {agent.name} {agent.key}" for agent in party.seat.roster.agents)
    log.error("compare these members, in ring order; format = 3 would name the entry:%s", entries)


def _admit(party: Party) -> tuple[Site, Part]:
    site = open_site(party)
    try:
        return site, site.admit()
    except Refusal as refusal:
        _refuse(party, site, refusal)
        raise


def _refuse(party: Party, site: Site, cause: InputError) -> None:
    """The owner hears at once, since telling the others can take the whole patience."""
    log.error("%s", cause)
    tell_refusal(site.settings, party.seat)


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
    party: Party, admitted: tuple[Site, Part] | None, shelf: Shelf, *, fresh: bool
) -> AgentProcess | _RememberingOperator:
    try:
        if fresh:
            _forget(shelf)
        if admitted is None:
            return _RememberingOperator(party, shelf)
        return make_agent(*admitted, party.seat, shelf)
    except InputError as error:
        if str(error).startswith(str(shelf.folder)):
            raise InputError(f"{error}. Use --fresh to drop it and start anew") from None
        if admitted and admitted[0].policy:
            _refuse(party, admitted[0], error)
        raise
    except OSError as error:
        cause = str(error.strerror).lower()
        raise InputError(f"{error.filename or shelf.folder}: {cause}") from None


def _forget(shelf: Shelf) -> None:
    """Drop the run's state. Its result stays until a new one replaces it, and so does a ledger."""
    for name in shelf.names():
        if name in (NOTE_FILE, "answers") or name.startswith("checkpoint-"):
            shelf.remove(name)


def introduce(party: Party, process: AgentProcess | _RememberingOperator) -> None:
    line = f"{party.member.name} {describe_links(party.seat)}"
    if isinstance(process, AgentProcess) and process.role.checkpoints():
        line += "; it has a checkpoint to resume from"
    log.info("%s", line)


def run_process(
    process: AgentProcess | _RememberingOperator, name: str, observer: Observer
) -> None:
    """The observer is told the end, unless the party cannot open its links."""
    try:
        process.run(observer)
    except LocalError as error:
        raise InputError(f"{error}; check {RING_FILE}, or give --listen") from None
    except Exception as error:
        log.exception("%s failed", name)
        observer.end(Ending(None, Failure(name, f"failed: {public_cause(error)}"), []))
