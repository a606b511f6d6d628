"""One party of a local run: a child of the supervisor that reports to the launcher."""

import logging
import os
import pickle
import signal
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import msgspec

from ...agents.errors import InputError, public_cause
from ...agents.methods.base import Figures
from ...agents.runtime.history import pack_rows
from ...agents.runtime.process import AgentProcess, Observer
from ...agents.runtime.summary import Ending
from ...protocol.messages import Progress
from ...protocol.storage import Shelf, write_atomically
from ..operator import OperatorProcess
from ..policy import Site
from .fingerprint import private_digest
from .handover import Handover, crash_mark, ending_file, read_handover
from .watcher import WarningHandler

Emit = Callable[..., None]
Process = AgentProcess | OperatorProcess

_PROGRESS_SECONDS = 0.1

log = logging.getLogger("proxring")


def make_process(
    handover: Handover,
    agent: Callable[..., AgentProcess] = AgentProcess,
    operator: Callable[..., OperatorProcess] = OperatorProcess,
    *,
    remembers: bool = True,
) -> Process:
    """Without `remembers`, a policy neither reads nor keeps the rows of earlier runs."""
    settings, spec = handover.settings, handover.spec
    if spec is None:
        return operator(settings, handover.seat)
    roster = handover.seat.roster
    names = [agent.name for agent in roster.agents]
    operator_name = roster.operator.name if roster.operator else None
    folder = handover.state_folder.parent if handover.durable else None
    site = Site(spec, settings, names, operator_name, folder)
    site.run_locally(remembers=remembers)
    part = site.admit()
    shelf = Shelf(handover.state_folder, durable=handover.durable)
    return agent(settings, handover.seat, part, shelf, private_digest(spec), site.record(shelf))


def main(
    handover_file: Path, emit: Emit, make: Callable[[Handover], Process] = make_process
) -> None:
    """Return once the launcher has been told how this party ended."""
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
    log.addHandler(WarningHandler(lambda text: emit("warned", text)))
    next_progress = 0.0

    def progress(round: int, figures: Figures | None) -> None:
        nonlocal next_progress
        if handover.spec is None:
            _crash_if_due(handover_file, handover.crashes, round)
        if handover.seat.position == 0 and time.monotonic() >= next_progress:
            next_progress = time.monotonic() + _PROGRESS_SECONDS
            emit("progress", round, figures)

    def watch(progress: Progress | None, rows: list[Figures]) -> None:
        emit("watched", msgspec.msgpack.encode(progress), pack_rows(rows))

    def end(ending: Ending) -> None:
        if handover.spec is None:
            return
        write_atomically(ending_file(handover_file), pickle.dumps(ending), durable=False)
        if ending.failure:
            emit("failed", ending.failure.culprit, ending.failure.cause)
        else:
            emit("finished")

    try:
        handover = read_handover(handover_file)
        process = make(handover)
        if handover.crashes and isinstance(process, AgentProcess):
            _plan_crashes(process, handover_file, handover.crashes)
        process.run(Observer(progress, end, watch))
    except InputError as error:
        emit("invalid", str(error))
    except Exception as error:
        log.exception("the party failed")
        emit("broke", f"failed: {public_cause(error)}")


def _plan_crashes(process: AgentProcess, handover_file: Path, rounds: tuple[int, ...]) -> None:
    turn = process.role.turn

    def turn_or_crash(lap: Any) -> Any:
        if lap is not None:
            _crash_if_due(handover_file, rounds, lap.round)
        return turn(lap)

    process.role.turn = turn_or_crash  # type: ignore[method-assign]


def _crash_if_due(handover_file: Path, rounds: tuple[int, ...], round: int) -> None:
    for due in rounds:
        # The mark keeps the party alive when the ring passes this round again.
        if round >= due and not (mark := crash_mark(handover_file, due)).exists():
            mark.touch()
            os.kill(os.getpid(), signal.SIGKILL)
