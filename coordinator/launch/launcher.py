"""Runs a scenario as a ring of local processes, on loopback and with throwaway keys."""

import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, BinaryIO

import msgpack

from ...agents.errors import InputError
from ...agents.methods.base import Figures
from ...agents.methods.catalog import module_name
from ...agents.runtime.history import unpack_rows
from ...agents.runtime.order import ring_order
from ...agents.runtime.summary import Ending, unpack_summary
from ...protocol.keys import SecretKey
from ...protocol.messages import Failure
from ...protocol.roster import Member, Roster, Seat
from ...protocol.storage import unpack_tree
from ...scenarios.scenario import AgentSpec, Scenario
from ..records.files import write_run
from ..records.result import Result, make_result
from ..records.workspace import claim_run_folder, keep_log, party_folder
from .handover import Handover, ending_file, write_handover

OPERATOR = "operator"
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


class Watcher:
    """What happens during a run. Override what you want to see."""

    def started(self, name: str, pid: int) -> None:
        pass

    def restarted(self, name: str, how: str) -> None:
        pass

    def progress(self, round: int, figures: Figures | None) -> None:
        pass


@dataclass(frozen=True)
class Rigging:
    """How the privacy audit and the tests get inside a local ring."""

    # A module with a `main` like local_party's.
    party_main: str = f"{__package__}.local_party"
    # By party name: becomes Handover.extra.
    extras: Mapping[str, Any] = field(default_factory=dict)
    # (name, address that it listens on) -> address that its peer dials.
    route: Callable[[str, str], str] = lambda name, address: address


@dataclass(frozen=True)
class _Party:
    name: str
    spec: AgentSpec | None
    folder: Path
    handover: Path
    listener: socket.socket


def run_ring(
    scenario: Scenario,
    *,
    operator: bool = True,
    out: Path | None = None,
    resume: bool = False,
    watcher: Watcher | None = None,
    rigging: Rigging | None = None,
) -> Result:
    """Raises InputError for bad input. No process outlives the call."""
    scenario = scenario.resolved()
    with ExitStack() as stack:
        stack.enter_context(claim_run_folder(out, resume))
        scratch = Path(tempfile.mkdtemp(prefix="proxring-"))
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        seats: list[tuple[int, AgentSpec | None]] = [
            *ring_order(list(enumerate(scenario.agents)), scenario.settings)
        ]
        seats += [(len(seats), None)] if operator else []
        parties = []
        for index, spec in seats:
            name = spec.name if spec else OPERATOR
            # Bound here and inherited, so that a restarted party finds its port still its own.
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            listener.setblocking(False)
            folder = party_folder(out or scratch, index, name)
            parties.append(_Party(name, spec, folder, scratch / f"{index}.handover", listener))
        go, events = stack.enter_context(_supervisor(scratch, parties))
        _write_plan(scenario, parties, scratch, rigging or Rigging(), durable=out is not None)
        go()
        failure = _follow(events, parties, watcher or Watcher())
        ending = _read_ending(scenario, parties, failure, logs_last=out is not None)
        names = tuple(agent.name for agent in scenario.agents)
        result = make_result(scenario.settings, names, ending)
        if out:
            write_run(out, result)
    return result


@contextmanager
def _supervisor(
    scratch: Path, parties: list[_Party]
) -> Iterator[tuple[Callable[[], object], BinaryIO]]:
    environment = dict(os.environ, PYTHONUNBUFFERED="1")
    if not any(variable in environment for variable in _THREAD_VARIABLES):
        threads = max(1, (os.cpu_count() or 1) // len(parties))
        environment |= dict.fromkeys(_THREAD_VARIABLES, str(threads))
    reader, writer = os.pipe()
    with os.fdopen(reader, "rb", buffering=0) as events:
        try:
            # Its own session keeps the terminal's Ctrl-C away from the parties.
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", f"{__package__}.supervisor", scratch, str(writer)],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                bufsize=0,
                env=environment,
                pass_fds=[writer, *(party.listener.fileno() for party in parties)],
                start_new_session=True,
            )
        finally:
            os.close(writer)
        lifeline = process.stdin
        assert lifeline is not None

        def go() -> None:
            with suppress(BrokenPipeError):
                lifeline.write(b"!")

        try:
            yield go, events
        finally:
            events.close()
            lifeline.close()
            with suppress(subprocess.TimeoutExpired):
                process.wait(5)
            if process.returncode != 0:
                with suppress(ProcessLookupError, PermissionError):
                    os.killpg(process.pid, signal.SIGKILL)
                process.wait()


def _write_plan(
    scenario: Scenario, parties: list[_Party], scratch: Path, rigging: Rigging, *, durable: bool
) -> None:
    settings, count = scenario.settings, len(scenario.agents)
    secrets = [SecretKey.generate() for _ in parties]
    members = [
        Member(party.name, secret.public, rigging.route(party.name, _address(party.listener)))
        for party, secret in zip(parties, secrets, strict=True)
    ]
    roster = Roster(tuple(members[:count]), members[count] if members[count:] else None)
    for position, (party, secret) in enumerate(zip(parties, secrets, strict=True)):
        seat = Seat(roster, position if party.spec else None, secret, party.listener.fileno())
        extra = rigging.extras.get(party.name)
        state = party.folder / "state"
        write_handover(party.handover, Handover(settings, seat, party.spec, state, durable, extra))
    plan = {
        "party_main": rigging.party_main,
        "imports": [module_name(settings.method)],
        "restarts": settings.recovery.restarts,
        "parties": [
            {
                "name": party.name,
                "handover": str(party.handover),
                "log": str(party.folder / "log"),
                "socket": party.listener.fileno(),
            }
            for party in parties
        ],
    }
    (scratch / "plan.json").write_text(json.dumps(plan))


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()
    return f"{host}:{port}"


def _follow(events: BinaryIO, parties: list[_Party], watcher: Watcher) -> Failure | None:
    """Return once every agent has the result, or one has failed."""
    unfinished = {index for index, party in enumerate(parties) if party.spec}
    unpacker = msgpack.Unpacker()
    while data := events.read(2**16):
        unpacker.feed(data)
        for index, kind, *details in unpacker:
            party = parties[index]
            if kind == "progress":
                watcher.progress(details[0], details[1] and Figures(*details[1]))
            elif kind == "started":
                (party.folder / "pid").write_text(f"{details[0]}\n")
                watcher.started(party.name, details[0])
            elif kind == "restarted":
                watcher.restarted(party.name, details[0])
            elif kind == "invalid":
                raise InputError(details[0])
            elif kind == "failed":
                return Failure(*details)
            elif kind == "finished":
                unfinished.discard(index)
                if not unfinished:
                    return None
            elif index in unfinished:
                return Failure(party.name, details[0] if details else "exited before the end")
    return Failure("the supervisor of the agents", "was killed")


def _read_ending(
    scenario: Scenario, parties: list[_Party], failure: Failure | None, *, logs_last: bool
) -> Ending:
    file = ending_file(parties[0].handover)
    summary, rows = unpack_tree(file.read_bytes()) if file.exists() else (b"", b"")
    if failure is None:
        return Ending(unpack_summary(summary, scenario.settings), None, unpack_rows(rows))
    logs = [party.folder / "log" for party in parties if party.name == failure.culprit]
    if logs and logs[0].exists() and logs[0].stat().st_size:
        log = logs[0] if logs_last else keep_log(logs[0].read_bytes())
        failure = Failure(failure.culprit, f"{failure.cause} (its log: {log})")
    return Ending(None, failure, unpack_rows(rows))
