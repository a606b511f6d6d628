"""Runs a scenario as a ring of local processes, on loopback and with throwaway keys."""

import json
import os
import pickle
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, BinaryIO

import msgspec

from ...agents.errors import InputError
from ...agents.methods.base import Figures, OwnResult
from ...agents.methods.catalog import module_name
from ...agents.runtime.history import unpack_rows
from ...agents.runtime.order import ring_order
from ...agents.runtime.summary import Ending
from ...agents.settings import MOST_AGENTS
from ...protocol.keys import SecretKey
from ...protocol.messages import Failure, Progress
from ...protocol.roster import Member, Roster, Seat
from ...scenarios.scenario import AgentSpec, Scenario
from ..records.files import write_own, write_run
from ..records.result import Result, make_result
from ..records.workspace import claim_run_folder, keep_log, make_way, note_beginning, party_folder
from .descriptors import enough_descriptors
from .events import read_events
from .handover import Handover, crash_mark, ending_file, write_handover
from .network import Network
from .pool import share_cores
from .supervisor import PLAN_FILE
from .watcher import Watcher

__all__ = ["OPERATOR", "Rigging", "Watcher", "run_ring"]

OPERATOR = "operator"
# macOS's Accelerate, which NumPy loads, does not survive a fork.
FORKS = sys.platform != "darwin"
# A party's listener; and on a simulated network the forwarder's, and both ends of two connections.
_DESCRIPTORS_A_PARTY, _DESCRIPTORS_A_RELAY = 1, 5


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
    network: Network | None = None,
) -> Result:
    """Raises InputError for bad input. No process outlives the call."""
    scenario = scenario.resolved()
    settings, names = scenario.settings, tuple(agent.name for agent in scenario.agents)
    watcher, rigging, network = watcher or Watcher(), rigging or Rigging(), network or Network()
    if len(names) > MOST_AGENTS:
        raise InputError(
            f"a ring of processes has at most {MOST_AGENTS} agents, not {len(names):,}; "
            "--in-process takes more"
        )
    network.check([*names, OPERATOR] if operator else names)
    each = _DESCRIPTORS_A_PARTY + _DESCRIPTORS_A_RELAY * network.is_slow
    with enough_descriptors(each * len(names)), ExitStack() as stack:
        stack.enter_context(claim_run_folder(out, resume))
        scratch = Path(tempfile.mkdtemp(prefix="proxring-"))
        stack.callback(shutil.rmtree, scratch, ignore_errors=True)
        parties = _seat_parties(scenario, operator, out or scratch, scratch, stack)
        if out and not resume:
            note_beginning(out, settings.method, settings.protocol)
        if network.is_slow:
            from .forwarder import Forwarder

            forwarder = stack.enter_context(Forwarder(network.delay, network.bandwidth, keep=False))
            rigging = replace(rigging, route=forwarder.route)
        go, events = stack.enter_context(_supervisor(scratch, parties))
        _write_plan(scenario, parties, scratch, rigging, network, durable=out is not None)
        go()
        failure = _follow(events, parties, watcher)
        ending = _read_ending(parties, failure, logs_last=out is not None)
        own = {} if failure else _own_results(parties, names)
        _mention_spared(parties, network, watcher)
        conditions = {"operator": operator, **network.description()}
        result = make_result(settings, names, ending, own, conditions)
        if out and make_way(out, result):
            if resume:
                # The record that is about to be replaced was all that told of an earlier release.
                note_beginning(out, settings.method, settings.protocol)
            for party in parties:
                write_own(party.folder, party.name, own.get(party.name) if party.spec else None)
            write_run(out, result)
    return result


def _seat_parties(
    scenario: Scenario, operator: bool, root: Path, scratch: Path, stack: ExitStack
) -> list[_Party]:
    """Return the agents in ring order, then the operator."""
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
        folder = party_folder(root, index, name)
        parties.append(_Party(name, spec, folder, scratch / f"{index}.handover", listener))
    return parties


@contextmanager
def _supervisor(
    scratch: Path, parties: list[_Party]
) -> Iterator[tuple[Callable[[], object], BinaryIO]]:
    environment = dict(os.environ, PYTHONUNBUFFERED="1", **share_cores(len(parties)))
    command = [sys.executable, "-P", "-m", f"{__package__}.supervisor", str(scratch)]
    reader, writer = os.pipe()
    with os.fdopen(reader, "rb", buffering=0) as events:
        try:
            # Its own session keeps the terminal's Ctrl-C away from the parties.
            process = subprocess.Popen(
                [*command, str(writer), "fork" if FORKS else "exec"],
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
    scenario: Scenario,
    parties: list[_Party],
    scratch: Path,
    rigging: Rigging,
    network: Network,
    *,
    durable: bool,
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
        crashes = network.crashes_of(party.name)
        handover = Handover(settings, seat, party.spec, state, durable, extra, crashes)
        write_handover(party.handover, handover)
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
    (scratch / PLAN_FILE).write_text(json.dumps(plan))


def _address(listener: socket.socket) -> str:
    host, port = listener.getsockname()
    return f"{host}:{port}"


def _follow(events: BinaryIO, parties: list[_Party], watcher: Watcher) -> Failure | None:
    """Return once every agent has the result, or one has failed."""
    unfinished = {index for index, party in enumerate(parties) if party.spec}
    # A party that is started again repeats its warnings.
    warnings: set[tuple[int, str]] = set()
    for index, kind, *details in read_events(events):
        party = parties[index]
        if kind == "progress":
            watcher.progress(details[0], details[1] and Figures(*details[1]))
        elif kind == "watched":
            progress = msgspec.msgpack.decode(details[0], type=Progress | None)
            watcher.watch(progress, unpack_rows(details[1]))
        elif kind == "started":
            (party.folder / "pid").write_text(f"{details[0]}\n")
            watcher.started(party.name, details[0])
        elif kind == "restarted":
            watcher.restarted(party.name, details[0])
        elif kind == "warned":
            if (index, details[0]) not in warnings:
                warnings.add((index, details[0]))
                watcher.warned(party.name, details[0])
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


def _ending_of(party: _Party) -> Ending:
    file = ending_file(party.handover)
    return pickle.loads(file.read_bytes()) if file.exists() else Ending(None, None, [])


def _read_ending(parties: list[_Party], failure: Failure | None, *, logs_last: bool) -> Ending:
    ending = _ending_of(parties[0])
    if failure is None:
        return ending
    logs = [party.folder / "log" for party in parties if party.name == failure.culprit]
    if logs and logs[0].exists() and logs[0].stat().st_size:
        log = logs[0] if logs_last else keep_log(logs[0].read_bytes())
        failure = Failure(failure.culprit, f"{failure.cause} (its log: {log})")
    return Ending(None, failure, ending.history)


def _own_results(parties: list[_Party], names: tuple[str, ...]) -> dict[str, OwnResult]:
    """Return them in the order of `names`, whatever the order on the ring."""
    found = {party.name: _ending_of(party).own for party in parties if party.spec}
    return {name: own for name in names if (own := found[name])}


def _mention_spared(parties: list[_Party], network: Network, watcher: Watcher) -> None:
    for party in parties:
        for round in network.crashes_of(party.name):
            if not crash_mark(party.handover, round).exists():
                watcher.warned(party.name, f"no crash at round {round}: the run ended first")
