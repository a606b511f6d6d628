"""Runs a scenario on a real ring on loopback, and keeps what every party and the network saw."""

import tempfile
from collections.abc import Collection, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

from ..agents.errors import InputError
from ..agents.local.part import Part
from ..agents.runtime.order import ring_order
from ..coordinator.launch.launcher import OPERATOR, Rigging, run_ring
from ..coordinator.launch.relay import Relay, frames_in
from ..coordinator.records.files import FILES
from ..coordinator.records.result import Result
from ..coordinator.records.workspace import party_folder
from ..protocol.messages import Lap
from ..scenarios import values
from ..scenarios.build import build_part
from ..scenarios.loading import load_scenario
from ..scenarios.scenario import Scenario
from . import steering
from .conspirator import brief_for
from .facts import Public, outline
from .plots import Plot
from .tape import Key, Tape, read_frame, read_tape
from .view import View

NETWORK = "network"
PARTY_MAIN = f"{__package__}.party"
# The rounds that are listened to, unless the run ends sooner. Consensus shows most at its end.
ROUNDS, CONSENSUS_ROUNDS = 300, 1000
# Variables × agents × laps. Each takes about 200 bytes of memory, and 150 on disk.
MOST_VALUES = 10_000_000


@dataclass(frozen=True, eq=False)
class Stage:
    """A scenario made ready for an audit. `parts`, in ring order, is the truth."""

    scenario: Scenario
    public: Public
    parts: tuple[Part, ...]

    @property
    def names(self) -> list[str]:
        return [agent.name for agent in self.public.agents]


def set_stage(
    scenario: Scenario | str | Path, victim: str, method: str | None, rounds: int | None
) -> Stage:
    if not isinstance(scenario, Scenario):
        scenario = load_scenario(str(scenario), {})
    scenario = scenario.override(method=method, rounds=rounds).resolved()
    settings = scenario.settings
    if rounds is None:
        most = CONSENSUS_ROUNDS if settings.method == "consensus" else ROUNDS
        limit = "max_rounds" if settings.stop.rounds is None else "rounds"
        stop = replace(settings.stop, **{limit: min(settings.stop.last_round, most)})
        scenario = replace(scenario, settings=(settings := replace(settings, stop=stop)))
    specs = ring_order(scenario.agents, settings)
    names = [spec.name for spec in specs]
    values.choice(victim, "victim", names)
    if OPERATOR in names:
        raise InputError(f"an audit calls the operator {OPERATOR!r}; give that agent another name")
    if len(names) < 2:
        raise InputError("an audit needs two agents or more: a ring of one has no neighbour")
    if settings.first_point.ndim > 1:
        raise InputError("an audit takes one start, not several")
    if settings.size * len(names) * max(settings.stop.last_round, ROUNDS) > MOST_VALUES:
        raise InputError(
            f"an audit keeps every message, so variables × agents × rounds (counted as {ROUNDS} or "
            f"more) must be at most {MOST_VALUES:,}; use fewer rounds or a smaller scenario"
        )
    parts = tuple(build_part(spec, settings) for spec in specs)
    outlines = tuple(map(outline, names, parts))
    return Stage(scenario, Public(settings, outlines, names.index(victim)), parts)


@dataclass(frozen=True, eq=False)
class Recording:
    """One run. The public names are `result`, `view` and `network`."""

    result: Result
    stage: Stage = field(repr=False)
    plot: Plot
    # By party. Its files are its log, its checkpoints and the run's output.
    tapes: Mapping[str, Tape] = field(repr=False)
    files: Mapping[str, Mapping[str, bytes]] = field(repr=False)
    # By listening party: the frames on its link, as they were on the wire.
    wire: Mapping[str, list[bytes]] = field(repr=False)

    def view(self, *parties: str) -> View:
        """Return what these agents, with "operator" if it is named, saw between them."""
        names, public = self.stage.names, self.stage.public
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
        parts = {place: self.stage.parts[place] for place in places}
        x = self.result.x if parties else None
        return View(public, self.plot, x, history, frames, links, tapes, parts)

    @cached_property
    def network(self) -> View:
        """What somebody who reads every link saw."""
        names = self.stage.names
        links = {(k - 1) % len(names): _laps(self.wire.get(n, ())) for k, n in enumerate(names)}
        frames = [frame for link in self.wire.values() for frame in link]
        return View(self.stage.public, self.plot, None, (), frames, links, {}, {})


def _laps(frames: Iterable[bytes]) -> dict[Key, Lap]:
    return {(m.epoch, m.number): m for m in map(read_frame, frames) if isinstance(m, Lap)}


def record(
    scenario: Scenario | str | Path,
    victim: str,
    *,
    method: str | None = None,
    rounds: int | None = None,
) -> Recording:
    """Run the scenario with every party honest. Bad input raises InputError."""
    return perform(set_stage(scenario, victim, method, rounds), Plot())


def perform(stage: Stage, plot: Plot) -> Recording:
    scenario, public = stage.scenario, stage.public
    if plot.kind != "listen":
        steers = plot.kind == "steer"
        # A split without the first agent is read in the method's own steps.
        rounds = steering.rounds_needed(public) if steers else 1 if 0 in plot.members else 5
        scenario = scenario.override(rounds=rounds)
    parties = [*stage.names, OPERATOR]
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="proxring-audit-")))
        paths = {name: folder / f"{index}.tape" for index, name in enumerate(parties)}
        extras = {name: {"tape": str(paths[name]), "place": public.place} for name in parties}
        for place in plot.members:
            extras[parties[place]] |= brief_for(plot, public, folder / "mailbox")
        rigging, relay = Rigging(PARTY_MAIN, extras), Relay()
        with relay:
            if plot.kind == "listen":
                rigging = replace(rigging, route=relay.route)
            result = run_ring(scenario, out=folder / "run", rigging=rigging)
        wire = {
            name: [frame for stream in streams for frame in frames_in(bytes(stream))]
            for name, streams in relay.streams.items()
        }
        tapes = {name: read_tape(path) for name, path in paths.items()}
        files = _files(folder / "run", [*(agent.name for agent in scenario.agents), OPERATOR])
        return Recording(result, stage, plot, tapes, files, wire)


def _files(run: Path, parties: Collection[str]) -> dict[str, dict[str, bytes]]:
    output = {name: (run / name).read_bytes() for name in FILES}
    files = {}
    for index, party in enumerate(parties):
        own = (path for path in party_folder(run, index, party).rglob("*") if path.is_file())
        files[party] = output | {f"{party}'s {path.name}": path.read_bytes() for path in own}
    return files
