"""Plays "with the row or without?" many times, and bounds ε by how often the observer is right.

The observer knows every other row of every table, as the definition of differential privacy
allows. Practice runs fix its threshold, and only later runs are scored, so the bound is valid.
"""

import logging
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout
from typing import Protocol

import numpy as np

from ...agents.arrays import Array
from ..findings import Conduct, Membership, MembershipTest
from ..recording.setup import Setup
from .bounds import best_threshold, epsilon_bound
from .exact import ExactGame
from .forging import exposing_fields
from .noisy import CheatingGame, ListeningGame, relied_on
from .planting import table_of, with_planted_row

CONFIDENCE = 0.95
MOST_RUNS = 1_000_000
# Unless told, a test scores as many runs of each kind as fit its processor time, within limits.
# Noise takes many runs; without it the first one already tells.
_NOISY_RUNS, _EXACT_RUNS, _FEWEST_RUNS = 1000, 50, 10
_NOISY_SECONDS, _EXACT_SECONDS = 60.0, 1.0
# Practice runs, for each scored one.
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
    privacy = settings.privacy
    if table_of(setup.parts[place]) is None:
        return None
    # The observer is the first agent, who sees most. A victim in that place gives it up.
    order = [*range(len(names))] if place else [*range(1, len(names)), 0]
    without, victim = [setup.parts[k] for k in order], order.index(place)
    fit = np.zeros(setup.parts[place].size)
    fit[: settings.size] = settings.first_point if x is None else x
    with_row = [*without[:victim], with_planted_row(without[victim], fit), *without[victim + 1 :]]
    honest = relied_on(settings, len(names), victim) if privacy else range(1, len(names))
    members = tuple(names[k] for seat, k in enumerate(order) if seat not in honest)

    def game_for(conduct: Conduct) -> Game:
        if not privacy:
            return ExactGame(settings, without, with_row, cheats=conduct == "chosen")
        if conduct == "listening":
            return ListeningGame(settings, without, with_row, victim)
        return CheatingGame(settings, without, with_row, victim, fit)

    conducts: tuple[Conduct, ...] = ("listening", "chosen") if dishonest else ("listening",)
    delta, risk = privacy.delta if privacy else 0.0, (1 - CONFIDENCE) / len(conducts)
    tests = []
    for conduct in conducts:
        with _quiet():
            game = game_for(conduct)
            count = runs or _affordable_runs(game, noisy=privacy is not None)
            who = "a listening" if conduct == "listening" else "a cheating"
            announce(f"showing {who} observer {count} runs with a planted row and {count} without")
            hits, false_alarms = _play(game, count, delta, risk)
        bound = float(epsilon_bound(false_alarms, count - hits, count, delta, risk))
        tests.append(MembershipTest(members, conduct, count, hits, false_alarms, bound))
    epsilon = privacy.epsilon if privacy else None
    bound = max(test.epsilon_lower_bound for test in tests)
    with _quiet():
        exposing = exposing_fields(settings, without, honest) if privacy and dishonest else []
    return Membership(
        bound, CONFIDENCE, epsilon, delta if privacy else None, tuple(tests), tuple(exposing)
    )


def _affordable_runs(game: Game, *, noisy: bool) -> int:
    most, seconds = (_NOISY_RUNS, _NOISY_SECONDS) if noisy else (_EXACT_RUNS, _EXACT_SECONDS)
    # The first run pays for imports.
    game.score(False)
    began = time.process_time()
    for planted in (False, True):
        game.score(planted)
    pair = (1 + _PRACTICE_SHARE) * (time.process_time() - began)
    return int(np.clip(round(seconds / max(pair, 1e-6), -1), _FEWEST_RUNS, most))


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
