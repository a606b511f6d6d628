"""Plays "with the row or without?" many times, and bounds ε by how often the observer is right.

The observer knows every other row of every table, as the definition of differential privacy
allows. Practice runs fix its threshold, and only later runs are scored, so the bound is valid.
"""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Protocol

import numpy as np

from ...agents.arrays import Array
from ..findings import Conduct, Membership, MembershipTest
from ..recording.setup import Setup
from .bounds import best_threshold, epsilon_bound
from .exact import ExactGame
from .planting import table_of, with_planted_row

CONFIDENCE = 0.95
# Scored runs of each kind. Noise takes many; without it the first run already tells.
NOISY_RUNS, EXACT_RUNS, FEWEST_RUNS = 400, 50, 10
MOST_RUNS = 1_000_000
# Runs × entries of all tables, beyond which large tables get fewer runs.
_NOISY_WORK, _EXACT_WORK = 20_000_000, 2_000_000
_PRACTICE_SHARE = 0.25


class Game(Protocol):
    def score(self, planted: bool) -> float:
        """Make one run, and return the observer's evidence that the row was there."""


def infer_membership(
    setup: Setup,
    x: Array | None,
    *,
    dishonest: bool = True,
    runs: int | None = None,
    announce: Callable[[str], None] = lambda text: None,
) -> Membership | None:
    """`x` is the answer of an honest run. Returns None where the victim has no table."""
    settings, names, place = setup.public.settings, setup.names, setup.public.place
    if table_of(setup.parts[place]) is None:
        return None
    # The observer is the first agent, who sees most. A victim in that place gives it up.
    order = [*range(len(names))] if place else [*range(1, len(names)), 0]
    without = [setup.parts[k] for k in order]
    fit = np.zeros(setup.parts[place].size)
    fit[: settings.size] = settings.first_point if x is None else x
    with_row = [
        with_planted_row(setup.parts[k], fit) if k == place else setup.parts[k] for k in order
    ]
    conducts: tuple[Conduct, ...] = ("listening", "chosen") if dishonest else ("listening",)
    delta = settings.privacy.delta if settings.privacy else 0.0
    risk, runs = (1 - CONFIDENCE) / len(conducts), runs or _affordable_runs(setup)
    tests = []
    for conduct in conducts:
        announce(f"planting a row: {runs} runs with it and {runs} without, {conduct}")
        with _quiet():
            game = ExactGame(settings, without, with_row, cheats=conduct == "chosen")
            hits, false_alarms = _play(game, runs, delta, risk)
        bound = float(epsilon_bound(false_alarms, runs - hits, runs, delta, risk))
        tests.append(MembershipTest((names[order[0]],), conduct, runs, hits, false_alarms, bound))
    promise = (settings.privacy.epsilon, delta) if settings.privacy else (None, None)
    bound = max(test.epsilon_lower_bound for test in tests)
    return Membership(bound, CONFIDENCE, *promise, tuple(tests))


def _affordable_runs(setup: Setup) -> int:
    matrices = [term.affine.matrix for part in setup.parts for term in part.objective]
    entries = sum(matrix.size for matrix in matrices if matrix is not None)
    noisy = setup.public.settings.privacy is not None
    most, work = (NOISY_RUNS, _NOISY_WORK) if noisy else (EXACT_RUNS, _EXACT_WORK)
    return int(np.clip(work // max(entries, 1), FEWEST_RUNS, most))


def _play(game: Game, runs: int, delta: float, risk: float) -> tuple[int, int]:
    """Return how often the observer claims the row in runs with it, and in runs without."""

    def scores(planted: bool, count: int) -> Array:
        return np.array([game.score(planted) for _ in range(count)])

    practice = max(round(_PRACTICE_SHARE * runs), 1)
    threshold = best_threshold(scores(False, practice), scores(True, practice), delta, risk)
    return int(np.sum(scores(True, runs) > threshold)), int(np.sum(scores(False, runs) > threshold))


@contextmanager
def _quiet() -> Iterator[None]:
    """Agents would repeat their log in every run, and users' code might print into `--json`."""
    log = logging.getLogger("proxring")
    was_disabled, log.disabled = log.disabled, True
    try:
        with redirect_stdout(sys.stderr), np.errstate(all="ignore"):
            yield
    finally:
        log.disabled = was_disabled
