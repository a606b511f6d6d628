"""An agent's budget: what its runs have spent, in a file that outlives them all."""

import fcntl
import math
import os
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import astuple
from datetime import UTC, datetime
from typing import Annotated, Literal

import msgspec

from ....protocol.errors import LocalError
from ....protocol.storage import write_atomically
from ...errors import InputError
from ...settings import Budget, Privacy
from .answers import Answers, began_under
from .noise import epsilon_for, rho_for

_LEAST_EPSILON = 1e-3


class _Run(msgspec.Struct):
    # The whole run's ρ. In an entry of proxring 0.2, that of its answers so far.
    rho: Annotated[float, msgspec.Meta(ge=0)]
    # How many answers it has given, and their digest.
    answers: int
    digest: str
    began: str
    name: str
    epsilon: float
    delta: float
    honest: int

    @property
    def privacy(self) -> Privacy:
        return Privacy(self.epsilon, self.delta, self.honest)


class _Content(msgspec.Struct):
    format: Literal[1]
    # By ticket.
    runs: dict[str, _Run]


class Ledger:
    """The account of the run with this name, privacy and answers."""

    def __init__(self, budget: Budget, name: str, privacy: Privacy, answers: Answers) -> None:
        self._limit, self._path = budget.limit, budget.ledger.resolve()
        self._name, self._privacy, self._answers = name, privacy, answers
        self._key = f"{answers.ticket:014x}"
        self._rho = rho_for(privacy.epsilon, privacy.delta)

    def admit(self) -> None:
        """Raise InputError unless the whole run fits the budget. Writes nothing."""
        limit, privacy = self._limit, self._privacy
        if privacy.honest > limit.honest:
            raise InputError(
                f"budget: the run relies on the noise of {privacy.honest} agents, and this agent "
                f"allows honest = {limit.honest} at most"
            )
        if not os.access(self._path.parent, os.W_OK | os.X_OK):
            raise InputError(f"budget: the folder of {self._path} is missing or cannot be written")
        runs = self._read()
        before, left = runs.get(self._key), self._left(runs)
        if before and before.privacy != privacy:
            raise InputError(f"budget: {began_under(before.privacy)} (the ledger: {self._path})")
        if self._rho > left:
            raise InputError(
                f"budget: a run of epsilon = {privacy.epsilon:g} would overspend epsilon = "
                f"{limit.epsilon:g} at delta = {limit.delta:g}; "
                f"{_in_words(left, privacy.delta)} (the ledger: {self._path})"
            )

    def charge(self) -> None:
        """Record the run's answers durably. The first reserves its whole ρ, which never falls."""
        answers, privacy = self._answers, self._privacy
        count = len(answers.given)
        with self._locked():
            runs = self._read()
            before = runs.get(self._key)
            agrees = not before or before.digest == answers.digest(before.answers)
            if not agrees or (before and before.privacy != privacy):
                raise LocalError("its ledger lists other answers than its state folder holds")
            if before and before.answers == count:
                return
            if self._rho > self._left(runs):
                raise LocalError("another run has spent its budget in the meantime")
            runs[self._key] = _Run(
                max(self._rho, before.rho if before else 0.0),
                count,
                answers.digest(count),
                before.began if before else datetime.now(UTC).isoformat(timespec="seconds"),
                self._name,
                *astuple(privacy),
            )
            text = msgspec.json.format(msgspec.json.encode(_Content(1, runs)))
            write_atomically(self._path, text, b"\n")

    def _left(self, runs: dict[str, _Run]) -> float:
        """Return the ρ that the other runs leave to this one."""
        others = math.fsum(run.rho for key, run in runs.items() if key != self._key)
        return rho_for(self._limit.epsilon, self._limit.delta) - others

    def _read(self) -> dict[str, _Run]:
        try:
            return msgspec.json.decode(self._path.read_bytes(), type=_Content).runs
        except FileNotFoundError:
            return {}
        except (OSError, msgspec.DecodeError) as error:
            raise InputError(
                f"budget: the ledger {self._path} cannot be read ({error}), so what has been "
                "spent is unknown; restore it from a copy"
            ) from None

    @contextmanager
    def _locked(self) -> Iterator[None]:
        # The ledger itself is replaced at each write, and would take its lock with it.
        with self._path.with_name(f"{self._path.name}.lock").open("ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            yield


def _in_words(left: float, delta: float) -> str:
    """Name the largest run that is left, rounded down so that it can be asked for."""
    epsilon = epsilon_for(left, delta) if left > 0 else 0.0
    if epsilon < _LEAST_EPSILON:
        return "nothing is left"
    unit = 10.0 ** (math.floor(math.log10(epsilon)) - 2)
    allowed = (math.ceil(epsilon / unit) - 1) * unit
    return f"what is left allows epsilon = {allowed:g} at delta = {delta:g}"
