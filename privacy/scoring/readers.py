"""Scores the observers who have published results, and nothing else."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...agents.arrays import Array
from ...agents.local.part import Part
from ...coordinator.policy import Refusal
from ...coordinator.records.result import Result
from ..attacks.published import Published, added_row, isolated_rows
from ..findings import READER, READER_OF_TWO, UNTRIED, Finding, Score, Status
from ..recording.runs import Recording
from ..recording.second_run import run_without_a_row
from .scores import CLOSE
from .secrets import Rows, rows_of

_NOTHING = Score(None, 0.0)
# Status, how, and score.
_Attempt = tuple[Status, str | None, Score]


def reader_findings(honest: Recording, secrets: Sequence[str]) -> Iterator[Finding]:
    """`secrets` are the audit's columns. A reader has reconstructions of rows alone."""
    untried: _Attempt = UNTRIED, None, _NOTHING
    attempts = {READER: untried, READER_OF_TWO: untried}
    fit = honest.setup.public.settings.fit
    # A robust covariance is no inverse of the Hessian.
    if (published := _read(honest.result)) and not (fit and fit.errors == "robust"):
        attempts[READER] = _isolating(honest, published)
        attempts[READER_OF_TWO] = _differencing(honest, published) or untried
    for observer, attempt in attempts.items():
        for secret in secrets:
            status, how, found = attempt if secret == "rows" else untried
            who = observer, (), False, "listening"
            yield Finding(*who, secret, status, how, found, _NOTHING, found, False)  # type: ignore[arg-type]


def _read(result: Result) -> Published | None:
    try:
        return Published.of(result.public_json(), result.family)
    except np.linalg.LinAlgError:
        return None


def _victim(honest: Recording) -> Part:
    return honest.setup.parts[honest.setup.public.place]


def _isolating(honest: Recording, published: Published) -> _Attempt:
    """One of several guesses counts only where it is too exact for luck.

    A group's mean can equal a row that is common, so a row that the table has twice is left out.
    """
    truth = rows_of(_victim(honest))
    _, places, counts = np.unique(np.nan_to_num(truth), True, False, True, axis=0)
    errors = _errors(truth[places[counts == 1]], isolated_rows(published))
    return _judged(errors[errors < Rows.telling], len(truth), "a row that the design isolates")


def _differencing(honest: Recording, published: Published) -> _Attempt | None:
    second = run_without_a_row(honest.setup)
    if isinstance(second, Refusal):
        return "tried and failed", f"the policy refused the second run ({second.rule})", _NOTHING
    if second is None or (before := _read(second.result)) is None:
        return None
    whole, rest = rows_of(_victim(honest)), rows_of(second.part)
    if len(whole) != len(rest) + 1:
        return None
    differs = (np.nan_to_num(whole[:-1]) != np.nan_to_num(rest)).any(axis=1)
    row = whole[[np.append(differs, True).argmax()]]
    # One number, up to a factor, is no secret.
    if np.isfinite(row).sum() < 2:
        return None
    errors = _errors(row, added_row(before, published)[None])
    return _judged(errors[errors <= CLOSE], len(whole), "two results, one row apart")


def _errors(truth: Array, guesses: Array) -> Array:
    with np.errstate(all="ignore"):
        return Rows(truth, (), 1.0).errors(guesses)


def _judged(found: Array, rows: int, how: str) -> _Attempt:
    if not found.size:
        return "tried and failed", how, _NOTHING
    status: Status = "recovered" if found.size == rows else "partly recovered"
    return status, how, Score(float(np.median(found)), found.size / rows)
