"""One study at one agent, in a process of its own: check it, wait for the start, and run it."""

import logging
import os
import queue
import threading
from collections.abc import Callable
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path

import msgspec

from ...agents.errors import InputError, public_cause
from ...agents.runtime.process import AgentProcess, Observer
from ...agents.runtime.refusal import REFUSED
from ...agents.runtime.summary import Ending
from ...protocol.messages import NOBODY, Failure, Report, StudyState, declare_members, differences
from ...protocol.storage import Shelf, write_atomically
from ...scenarios.policy import require_standing_policy
from ..deployment.party import (
    RESULT_FOLDER,
    STATE_FOLDER,
    Party,
    introduce,
    make_agent,
    open_site,
    run_process,
)
from ..deployment.recorder import Recorder
from ..launch.descriptors import enough_descriptors
from ..policy import WAITING
from ..records.workspace import locked
from .archive import StudyFolder
from .membership import Membership
from .study import study_ring

# The service's orders to a study's process.
START, WITHDRAW, ABORT = "start", "withdraw", "abort"
# What the first agent keeps for an operator that was away at the end.
REPORT_FILE = f"{STATE_FOLDER}/report"

Outcome = tuple[StudyState, Failure | None]

log = logging.getLogger("proxring")


def seat_in_study(own: Membership, study: StudyFolder) -> Party:
    """Its errors are about public settings, and may be told to the operator."""
    ring = study_ring(study.text, own.members)
    if own.member not in ring.agents:
        raise InputError("the study does not name this agent")
    if found := differences(declare_members(ring.agents), study.status.members):
        raise InputError(f"its ring file and the operator's disagree on {found}")
    return own.seat(ring)


def main(service: Connection) -> None:
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
    # Where memory runs out, Linux then kills this process and not the service.
    with suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    own, study = service.recv()
    orders: queue.SimpleQueue[str] = queue.SimpleQueue()
    threading.Thread(target=_take_orders, args=(service, orders), daemon=True).start()

    def may_start() -> bool:
        service.send(("ready", None))
        return orders.get() == START

    try:
        with enough_descriptors():
            outcome = _answer(own, study, may_start)
    except InputError as error:
        log.error("%s", error)
        outcome = "refused", Failure(own.member.name, REFUSED)
    except Exception as error:
        log.exception("the study failed")
        outcome = "failed", Failure(own.member.name, f"failed: {public_cause(error)}")
    service.send(outcome)


def _take_orders(service: Connection, orders: "queue.SimpleQueue[str]") -> None:
    """No study outlives its service."""
    with suppress(EOFError, OSError):
        while (order := service.recv()) != ABORT:
            orders.put(order)
    os._exit(1)


def _answer(own: Membership, study: StudyFolder, may_start: Callable[[], bool]) -> Outcome:
    name = own.member.name
    try:
        party = seat_in_study(own, study)
    except InputError as error:
        return "refused", Failure(name, f"{REFUSED}: {error}")
    site = open_site(party, study.path.name)
    policy = require_standing_policy(site.spec)
    if study.decision is False:
        return "refused", Failure(name, f"{REFUSED}: its owner declined the study")
    # Before the data are read, since even a refusal tells the operator something.
    if policy.approve and study.decision is None:
        site.note(WAITING)
        return "waiting", None
    part, shelf = site.admit(), Shelf(study.path / STATE_FOLDER)
    with locked(shelf.folder):
        process = make_agent(site, part, party.seat, shelf)
        if may_start():
            try:
                return _run(party, process, study)
            except InputError as error:
                # A port that is taken, or a full disk, is no refusal.
                log.error("%s", error)
                return "failed", Failure(name, f"failed: {public_cause(error)}")
    site.note("withdrawn")
    return "withdrawn", None


def _run(party: Party, process: AgentProcess, study: StudyFolder) -> Outcome:
    name, endings = party.member.name, list[Ending]()
    recorder = Recorder(party.ring, name, study.path / RESULT_FOLDER)

    def end(ending: Ending) -> None:
        endings.append(ending)
        recorder.record(ending)

    introduce(party, process)
    run_process(process, name, Observer(end=end))
    if endings[0].summary is None:
        return "failed", endings[0].failure
    recorder.result()
    if party.seat.position == 0:
        report = Report(NOBODY, {}, process.role.store.note.history, process.role.result)
        write_atomically(study.path / REPORT_FILE, msgspec.msgpack.encode(report))
    return "finished", None
