"""The audit: records the runs, gives each observer its view, and scores what it rebuilds."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, get_args

import numpy as np

from ..agents.arrays import Array
from ..agents.errors import InputError
from ..coordinator.launch.launcher import OPERATOR
from ..protocol.errors import LocalError, RemoteError
from ..protocol.sums import partners
from ..scenarios import values
from ..scenarios.scenario import Scenario
from . import normals, objectives
from .findings import LEAKS, Audit, Conduct, Finding, Status, Traffic
from .plots import Plot, neighbours, open_to
from .reconstruction import Pool, Reconstruction
from .recording import NETWORK, Recording, Stage, perform, set_stage
from .scoring import CLOSE, Score, Secret, is_beyond_luck, score, secrets_of
from .tape import read_frame
from .verbatim import Needles, private_arrays
from .view import View

BUILT_IN = (*objectives.RECONSTRUCTIONS, *normals.RECONSTRUCTIONS)
SECRETS = ("subgradient", "weights", "offsets", "rows", "gram", "normals", "limits", "anchor")
VERBATIM = "verbatim"
# The share of a secret's numbers that makes it "recovered".
_MOST = 0.9
# A candidate in a pool of several agents' numbers must be this close to count.
_SAME = 1e-5
_NOTHING = Score(None, 0.0)
_PLOTS = {
    "steer": "iterates chosen by",
    "probe": "totals at points chosen by",
    "split": "one x for the victim and another for the rest, by",
}


class RunFailedError(RuntimeError):
    """The honest run of an audit broke off, so there is nothing to measure."""


@dataclass(frozen=True)
class _Observer:
    name: str
    places: frozenset[int] = frozenset()
    operator: bool = False


class _Attempt(NamedTuple):
    status: Status
    score: Score = _NOTHING
    how: str | None = None

    def rank(self) -> tuple[int, float, float]:
        error = np.inf if self.score.error is None else self.score.error
        return get_args(Status).index(self.status), self.score.share, -error


def _observers(place: int, count: int) -> list[_Observer]:
    beside = neighbours(place, count)
    observers = [
        _Observer(NETWORK),
        _Observer("operator", operator=True),
        _Observer("predecessor", frozenset({(place - 1) % count})),
        _Observer("successor", frozenset({(place + 1) % count})),
        _Observer("both neighbours", beside),
        _Observer("neighbours and operator", beside, operator=True),
    ]
    if place > 0 and 0 not in beside:
        observers.insert(4, _Observer("first agent", frozenset({0})))
        observers.append(_Observer("neighbours and first agent", beside | {0}))
    return [*observers, _Observer("all other agents", frozenset(range(count)) - {place})]


def audit(
    scenario: Scenario | str | Path,
    victim: str,
    *,
    method: str | None = None,
    rounds: int | None = None,
    dishonest: bool = True,
    reconstructions: Iterable[Reconstruction] = (),
) -> Audit:
    """Measure what each observer recovers of the victim, on real rings on loopback.

    `reconstructions` are tried beside the built-in ones. Without `dishonest`, observers only
    listen. Bad input raises InputError, and an honest run that fails raises RuntimeError.
    """
    stage = set_stage(scenario, victim, method, rounds)
    return examine(stage, dishonest=dishonest, reconstructions=reconstructions)


def examine(
    stage: Stage,
    *,
    dishonest: bool = True,
    reconstructions: Iterable[Reconstruction] = (),
    announce: Callable[[str], None] = lambda text: None,
) -> Audit:
    public, names = stage.public, stage.names
    examiner = _Examiner(stage, [*BUILT_IN, *reconstructions])
    announce("recording an honest run")
    honest = perform(stage, Plot())
    if honest.result.status == "failed":
        raise RunFailedError(honest.result.message)
    runs: dict[Plot, Recording] = {}
    findings: list[Finding] = []
    for observer in _observers(public.place, len(names)):
        findings += examiner.findings(observer, "listening", [honest])
        plots = open_to(observer.places, public.place, len(names), relays=public.relays)
        for plot in plots if dishonest else ():
            if plot not in runs:
                announce(f"recording {_describe(plot, names)}")
                runs[plot] = perform(stage, plot)
        if dishonest and plots:
            findings += examiner.findings(observer, "chosen", [runs[plot] for plot in plots])
    frames = honest.network.frames
    readable = sum(read_frame(frame) is not None for frame in frames)
    notes = [
        f"{_describe(plot, names)}: the ring stopped, as {run.result.message.split(' (its log')[0]}"
        for plot, run in runs.items()
        if run.result.status == "failed"
    ]
    if (count := len(partners(public.place, len(names)))) < len(names) - 1:
        notes.append(
            f"{public.victim.name} shares masks with the {count} nearest agents only. Together "
            "they can read its share of every sum, and they are no observer of this audit"
        )
    return Audit(
        public.settings.name,
        public.settings.method,
        public.victim.name,
        tuple(names),
        honest.result.rounds,
        Traffic(len(frames), sum(map(len, frames)), readable),
        tuple(findings),
        tuple(notes),
    )


def _describe(plot: Plot, names: Sequence[str]) -> str:
    members = [names[place] for place in sorted(plot.members)]
    everybody = len(members) == len(names) - 1 > 2
    return f"{_PLOTS[plot.kind]} {'all other agents' if everybody else ', '.join(members)}"


class _Examiner:
    def __init__(self, stage: Stage, reconstructions: Sequence[Reconstruction]) -> None:
        for each in reconstructions:
            values.choice(each.secret, "secret", SECRETS)
        self._stage, self._reconstructions = stage, reconstructions
        place, settings = stage.public.place, stage.public.settings
        others = [*stage.parts[:place], *stage.parts[place + 1 :]]
        with np.errstate(all="ignore"):
            secrets = secrets_of(stage.parts[place], others, settings.first_point, settings.method)
            self._secrets = {name: secrets[name] for name in SECRETS if name in secrets}
            self._blind = {name: secret.blind_errors() for name, secret in self._secrets.items()}
        self._needles = Needles(private_arrays(stage.parts[place]), [settings.first_point])
        self._sightings: dict[tuple[Plot, str | None], dict[str, set[tuple[float, ...]]]] = {}

    def findings(
        self, observer: _Observer, conduct: Conduct, runs: Sequence[Recording]
    ) -> Iterator[Finding]:
        names = self._stage.names
        members = (*(names[p] for p in sorted(observer.places)), *[OPERATOR] * observer.operator)
        who = (observer.name, members, len(observer.places) == len(names) - 1, conduct)
        views = [run.view(*members) if members else run.network for run in runs]
        # A total that was got by telling agents different things is no total of the method.
        plain = [view.totals_alone() for view in views if view.plot.kind in ("listen", "probe")]
        for name in self._secrets:
            best, alone = self._best(name, views), self._best(name, plain if members else [])
            enough = best.status in (*LEAKS, "pooled") and alone.rank()[0] >= best.rank()[0]
            blind = score(self._blind[name])
            yield Finding(*who, name, best.status, best.how, best.score, blind, alone.score, enough)
        seen = self._verbatim(observer, members, runs)
        yield Finding(*who, VERBATIM, seen.status, seen.how, seen.score, _NOTHING, _NOTHING, False)

    def _best(self, name: str, views: Sequence[View]) -> _Attempt:
        attempts = [
            self._attempt(each, view)
            for view in views
            for each in self._reconstructions
            if each.secret == name and each.applies(view)
        ]
        return max(attempts, key=_Attempt.rank, default=_Attempt("no reconstruction known"))

    def _attempt(self, reconstruction: Reconstruction, view: View) -> _Attempt:
        secret, blind = self._secrets[reconstruction.secret], self._blind[reconstruction.secret]
        with np.errstate(all="ignore"):
            try:
                guess = reconstruction.run(view)
            except np.linalg.LinAlgError:
                guess = None
            if guess is None:
                return _Attempt("tried and failed")
            if isinstance(guess, Pool):
                errors = secret.pooled_errors(guess.candidates)
                if not (errors <= _SAME).any():
                    return _Attempt("tried and failed")
                return _Attempt("pooled", score(errors), reconstruction.name)
            try:
                errors = secret.errors(np.asarray(guess, float))
            except InputError as error:
                raise InputError(f"reconstruction {reconstruction.name!r}: {error}") from None
            except (LocalError, RemoteError):
                # The victim's prox gave up at the point that was guessed.
                return _Attempt("tried and failed")
            return _Attempt(_judge(secret, errors, blind), score(errors), reconstruction.name)

    def _verbatim(
        self, observer: _Observer, members: Sequence[str], runs: Sequence[Recording]
    ) -> _Attempt:
        if not len(self._needles):
            return _Attempt("no reconstruction known")
        parties: Sequence[str | None] = members or (None,)
        sightings = {
            where: numbers
            for run in runs
            for party in parties
            for where, numbers in self._search(run, party).items()
            if numbers
        }
        if sightings:
            # Numbers that the observer has too are no news to it.
            own = [a for p in observer.places for a in private_arrays(self._stage.parts[p])]
            known = Needles(own)
            sightings = {w: new for w, seen in sightings.items() if (new := known.without(seen))}
        if not sightings:
            return _Attempt("tried and failed")
        share = len(set().union(*sightings.values())) / len(self._needles)
        status: Status = "recovered" if share >= _MOST else "partly recovered"
        return _Attempt(status, Score(0.0, share), f"in {', '.join(sightings)}")

    def _search(self, run: Recording, party: str | None) -> dict[str, set[tuple[float, ...]]]:
        if (run.plot, party) not in self._sightings:
            if party is None:
                places: dict[str, Sequence[bytes]] = {"the bytes on the wire": run.network.frames}
            else:
                places = {name: [data] for name, data in run.files[party].items()}
                # A conspirator's messages hold the numbers that it has worked out itself.
                if run.plot.kind == "listen":
                    places[f"{party}'s messages"] = run.tapes[party].frames
            found = {where: self._needles.find(pieces) for where, pieces in places.items()}
            self._sightings[run.plot, party] = found
        return self._sightings[run.plot, party]


def _judge(secret: Secret, errors: Array, blind: Array) -> Status:
    most = np.mean(errors <= CLOSE) >= _MOST
    if is_beyond_luck(errors, blind, secret.telling):
        return "recovered" if most else "partly recovered"
    return "guessable" if most else "tried and failed"
