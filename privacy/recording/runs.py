"""Runs a scenario on a real ring on loopback, and keeps what every party and the network saw."""

import tempfile
from collections.abc import Collection, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from ...agents.errors import InputError
from ...coordinator.launch.forwarder import Forwarder, frames_in
from ...coordinator.launch.launcher import OPERATOR, Rigging, run_ring
from ...coordinator.records.files import FILES
from ...coordinator.records.result import Result
from ...coordinator.records.workspace import party_folder
from ...scenarios import values
from ...scenarios.scenario import Scenario
from ..attacks import steering
from ..observers import requests
from ..observers.conspiracies import Conspiracy
from ..observers.tape import Tape, laps_on, read_tape
from ..observers.view import View
from .conspirator import brief_for
from .setup import Setup, prepare

PARTY_MAIN = f"{__package__}.party"


@dataclass(frozen=True, eq=False)
class Recording:
    """One recorded run. Only these attributes and the method `view` are public.

    Attributes:
        result: How the run ended.
        network: The `View` of somebody who reads every link.
    """

    result: Result
    setup: Setup = field(repr=False)
    conspiracy: Conspiracy
    # By party. Its files are its log, its checkpoints and the run's output.
    tapes: Mapping[str, Tape] = field(repr=False)
    files: Mapping[str, Mapping[str, bytes]] = field(repr=False)
    # By listening party: the frames on its link, as they were on the wire.
    wire: Mapping[str, list[bytes]] = field(repr=False)

    def view(self, *parties: str) -> View:
        """Return what some parties saw between them.

        Args:
            *parties: Names of agents other than the victim, and "operator".
        """
        names, public = self.setup.names, self.setup.public
        for party in parties:
            values.choice(party, "observer", [*names, OPERATOR])
        if public.victim.name in parties:
            raise InputError(f"the victim, {public.victim.name}, cannot be its own observer")
        places = [place for place, name in enumerate(names) if name in parties]
        tapes = {place: self.tapes[names[place]] for place in places}
        links = {(place - 1) % len(names): tape.inbound for place, tape in tapes.items()}
        links |= {place: tape.outbound for place, tape in tapes.items()}
        history = self.result.history if 0 in places or OPERATOR in parties else ()
        frames = [frame for party in parties for frame in self.tapes[party].frames]
        parts = {place: self.setup.parts[place] for place in places}
        x = self.result.x if parties else None
        by_name = self.result.prices if parties else None
        prices = np.concatenate(list(by_name.values())) if by_name else None
        return View(public, self.conspiracy, x, history, frames, links, tapes, parts, prices)

    @cached_property
    def ops(self) -> set[str]:
        return {lap.op for lap in self.tapes[self.setup.names[0]].outbound.values()}

    @property
    def unknown_ops(self) -> list[str]:
        """The requests of this run that the audit has no reading of."""
        return sorted(op for op in self.ops if not requests.is_known(op))

    @cached_property
    def network(self) -> View:
        """What somebody who reads every link saw."""
        names = self.setup.names
        # A link is named after the party that listens on it.
        links = dict(enumerate(laps_on([self.wire.get(n, ()) for n in (*names[1:], names[0])])))
        frames = [frame for link in self.wire.values() for frame in link]
        return View(self.setup.public, self.conspiracy, None, (), frames, links, {}, {})


def record(
    scenario: Scenario | str | Path,
    victim: str,
    *,
    method: str | None = None,
    rounds: int | None = None,
) -> Recording:
    """Run one honest ring on loopback, and keep what each party sees.

    Args:
        scenario: What `problem` or `load` returned, a file's path, or an example's name.
        victim: The agent round which the views are arranged.
        method: Replaces the scenario's method.
        rounds: Run exactly this many rounds.

    Raises:
        InputError: For bad input.

    Examples:
        >>> run = privacy.record(proxring.load("paper", N=5, I=4), "agent-3", method="km", rounds=5)
        >>> run.view("agent-2", "agent-4").steps[0].among
        (2,)
    """
    return record_run(prepare(scenario, victim, method, rounds), Conspiracy())


def record_run(setup: Setup, conspiracy: Conspiracy) -> Recording:
    scenario, public = setup.scenario, setup.public
    if conspiracy.tactic != "listen" and not public.settings.privacy:
        steers = conspiracy.tactic == "steer"
        # A split without the first agent is read in the method's own steps.
        rounds = steering.rounds_needed(public) if steers else 1 if 0 in conspiracy.members else 5
        scenario = scenario.override(rounds=rounds)
    parties = [*setup.names, OPERATOR]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="proxring-audit-")))
        paths = {name: folder / f"{index}.tape" for index, name in enumerate(parties)}
        extras = {name: {"tape": str(paths[name]), "place": public.place} for name in parties}
        for place in conspiracy.members:
            extras[parties[place]] |= brief_for(conspiracy, public, folder / "mailbox")
        rigging, forwarder = Rigging(PARTY_MAIN, extras), Forwarder()
        with forwarder:
            if conspiracy.tactic == "listen":
                rigging = replace(rigging, route=forwarder.route)
            result = run_ring(scenario, out=folder / "run", rigging=rigging)
        wire = {
            name: [frame for stream in streams for frame in frames_in(bytes(stream))]
            for name, streams in forwarder.streams.items()
        }
        tapes = {name: read_tape(path) for name, path in paths.items()}
        files = _files(folder / "run", [*(agent.name for agent in scenario.agents), OPERATOR])
        return Recording(result, setup, conspiracy, tapes, files, wire)


def _files(run: Path, parties: Collection[str]) -> dict[str, dict[str, bytes]]:
    output = {name: (run / name).read_bytes() for name in FILES}
    files = {}
    for index, party in enumerate(parties):
        own = (path for path in party_folder(run, index, party).rglob("*") if path.is_file())
        files[party] = output | {f"{party}'s {path.name}": path.read_bytes() for path in own}
    return files
