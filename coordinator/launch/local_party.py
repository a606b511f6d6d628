"""One party of a local run: a child of the supervisor that reports to the launcher."""

import logging
import time
from collections.abc import Callable
from pathlib import Path

from ...agents.errors import InputError, public_cause
from ...agents.methods.base import Figures
from ...agents.runtime.history import pack_rows
from ...agents.runtime.process import AgentProcess, Observer
from ...agents.runtime.summary import Ending, pack_summary
from ...protocol.storage import Shelf, pack_tree, write_atomically
from ...scenarios.build import build_part
from ..operator import OperatorProcess
from .fingerprint import private_digest
from .handover import Handover, ending_file, read_handover

Emit = Callable[..., None]
Process = AgentProcess | OperatorProcess

_PROGRESS_SECONDS = 0.1
# An event must fit one atomic write to the pipe that all parties share.
_LONGEST_TEXT = 900

log = logging.getLogger("proxring")


def make_process(
    handover: Handover,
    agent: Callable[..., AgentProcess] = AgentProcess,
    operator: Callable[..., OperatorProcess] = OperatorProcess,
) -> Process:
    settings, spec = handover.settings, handover.spec
    if spec is None:
        return operator(settings, handover.seat)
    part = build_part(spec, settings)
    try:
        part.require(settings.method)
    except InputError as error:
        raise InputError(f"{spec.place}: {error}") from None
    shelf = Shelf(handover.state_folder, durable=handover.durable)
    return agent(settings, handover.seat, part, shelf, private_digest(spec))


def main(
    handover_file: Path, emit: Emit, make: Callable[[Handover], Process] = make_process
) -> None:
    """Return once the launcher has been told how this party ended."""
    logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
    next_progress = 0.0

    def progress(round: int, figures: Figures | None) -> None:
        nonlocal next_progress
        if handover.seat.position == 0 and time.monotonic() >= next_progress:
            next_progress = time.monotonic() + _PROGRESS_SECONDS
            emit("progress", round, figures)

    def end(ending: Ending) -> None:
        if handover.spec is None:
            return
        if handover.seat.position == 0:
            tree = [ending.summary and pack_summary(ending.summary), pack_rows(ending.history)]
            write_atomically(ending_file(handover_file), pack_tree(tree), durable=False)
        if ending.failure:
            emit("failed", ending.failure.culprit, ending.failure.cause[:_LONGEST_TEXT])
        else:
            emit("finished")

    try:
        handover = read_handover(handover_file)
        make(handover).run(Observer(progress, end))
    except InputError as error:
        emit("invalid", str(error)[:_LONGEST_TEXT])
    except Exception as error:
        log.exception("the party failed")
        emit("broke", f"failed: {public_cause(error)}")
