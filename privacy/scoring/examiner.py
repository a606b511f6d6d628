"""Runs every reconstruction on an observer's views, and keeps the best for each secret."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, get_args

import numpy as np

from ...agents.errors import InputError
from ...agents.methods.consensus.splitting.ops import PATTERN
from ...protocol.errors import LocalError, RemoteError
from ..attacks.reconstruction import Pool, Reconstruction
from ..findings import LEAKS, UNTRIED, Conduct, Finding, Score, Status
from ..observers.coalitions import Observer
from ..observers.conspiracies import Conspiracy
from ..observers.view import View
from ..recording.runs import Recording
from .results import secrets_in
from .scores import MOST, judge, score
from .secrets import pattern_secret, secrets_of
from .verbatim import Needles, private_arrays

SECRETS = (
    "subgradient",
    "weights",
    "offsets",
    "rows",
    "gram",
    "pattern",
    "normals",
    "limits",
    "anchor",
    "private values",
    "contribution",
)
VERBATIM = "verbatim"
# A candidate in a pool of several agents' numbers must be this close to count.
_SAME = 1e-5
_NOTHING = Score(None, 0.0)


class _Attempt(NamedTuple):
    status: Status
    score: Score = _NOTHING
    how: str | None = None

    def rank(self) -> tuple[int, float, float]:
        error = np.inf if self.score.error is None else self.score.error
        return get_args(Status).index(self.status), self.score.share, -error


class Examiner:
    """`own` are the user's reconstructions, which are trusted to understand the run."""

    def __init__(
        self, honest: Recording, built_in: Sequence[Reconstruction], own: Sequence[Reconstruction]
    ) -> None:
        self._setup = setup = honest.setup
        self._reconstructions, self._own = [*built_in, *own], own
        place, settings = setup.public.place, setup.public.settings
        # A built-in reconstruction that fails on a run that it misreads has shown nothing.
        self._understands = not honest.unknown_ops and settings.method != "python"
        others = [*setup.parts[:place], *setup.parts[place + 1 :]]
        with np.errstate(all="ignore"):
            secrets = secrets_of(setup.parts[place], others, settings.first_point, settings.method)
            secrets |= secrets_in(honest)
            if PATTERN in honest.ops and not setup.public.is_partitioned:
                secrets |= pattern_secret(setup.parts[place], others)
            self._secrets = {name: secrets[name] for name in SECRETS if name in secrets}
            self._blind = {name: secret.blind_errors() for name, secret in self._secrets.items()}
        self._needles = Needles(private_arrays(setup.parts[place]), [settings.first_point])
        self._sightings: dict[tuple[Conspiracy, str | None], dict[str, set[tuple[float, ...]]]] = {}

    def findings(
        self, observer: Observer, conduct: Conduct, runs: Sequence[Recording]
    ) -> Iterator[Finding]:
        names = self._setup.names
        members = observer.members(names)
        who = (observer.name, members, len(observer.places) == len(names) - 1, conduct)
        views = [run.view(*members) if members else run.network for run in runs]
        # A total that was got by telling agents different things is no total of the method.
        plain = [view.totals_alone() for view in views if view.conspiracy.tactic != "split"]
        # Only a split is meant to stop the ring. Any other attack that broke off is unfinished.
        broke = any(r.result.status == "failed" and r.conspiracy.tactic != "split" for r in runs)
        for name in self._secrets:
            best, alone = (
                self._best(name, each, failure_counts=self._understands and not broke)
                for each in (views, plain if members else [])
            )
            enough = best.status in (*LEAKS, "pooled") and alone.rank()[0] >= best.rank()[0]
            blind = score(self._blind[name])
            yield Finding(*who, name, best.status, best.how, best.score, blind, alone.score, enough)
        seen = self._verbatim(observer, members, runs)
        yield Finding(*who, VERBATIM, seen.status, seen.how, seen.score, _NOTHING, _NOTHING, False)

    def _best(self, name: str, views: Sequence[View], *, failure_counts: bool) -> _Attempt:
        attempts = [
            attempt
            for view in views
            for each in self._reconstructions
            if each.secret == name and each.applies(view)
            for attempt in [self._attempt(each, view)]
            if attempt.status != "tried and failed" or failure_counts or each in self._own
        ]
        return max(attempts, key=_Attempt.rank, default=_Attempt(UNTRIED))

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
            return _Attempt(
                judge(errors, blind, secret.telling), score(errors), reconstruction.name
            )

    def _verbatim(
        self, observer: Observer, members: Sequence[str], runs: Sequence[Recording]
    ) -> _Attempt:
        if not len(self._needles):
            return _Attempt(UNTRIED)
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
            own = [a for p in observer.places for a in private_arrays(self._setup.parts[p])]
            known = Needles(own)
            sightings = {w: new for w, seen in sightings.items() if (new := known.without(seen))}
        if not sightings:
            return _Attempt("tried and failed")
        share = len(set().union(*sightings.values())) / len(self._needles)
        status: Status = "recovered" if share >= MOST else "partly recovered"
        return _Attempt(status, Score(0.0, share), f"in {', '.join(sightings)}")

    def _search(self, run: Recording, party: str | None) -> dict[str, set[tuple[float, ...]]]:
        if (run.conspiracy, party) not in self._sightings:
            if party is None:
                places: dict[str, Sequence[bytes]] = {"the bytes on the wire": run.network.frames}
            else:
                places = {name: [data] for name, data in run.files[party].items()}
                # A conspirator's messages hold the numbers that it has worked out itself.
                if run.conspiracy.tactic == "listen":
                    places[f"{party}'s messages"] = run.tapes[party].frames
            found = {where: self._needles.find(pieces) for where, pieces in places.items()}
            self._sightings[run.conspiracy, party] = found
        return self._sightings[run.conspiracy, party]
