"""Runs the variants of a comparison on several cores, and finds the optimum to judge them by."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import Future, wait
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from multiprocessing.sharedctypes import SynchronizedArray
from typing import Any

from ..agents.errors import InputError
from ..agents.methods.base import Figures
from ..agents.settings import Stop
from ..coordinator.launch.in_process import run_in_process
from ..coordinator.launch.pool import CONTEXT, share_cores, worker_pool
from ..coordinator.launch.watcher import WarningCollector
from ..coordinator.records.result import Result
from ..scenarios.scenario import Scenario
from .variants import Variant

# Tried in turn. A gap of 1e-6 can be judged only by an optimum that is known better than that.
_REFERENCE_STOPS = (
    Stop(tolerance=1e-9, max_rounds=5_000, seconds=60.0),
    Stop(tolerance=1e-7, max_rounds=20_000, seconds=120.0),
)
_SECONDS_A_LOOK = 0.2
_NOT_BEGUN = -1

# In a worker: the round that each run has reached, shared with the process that shows it.
_rounds: "SynchronizedArray[int]"


@dataclass(frozen=True, eq=False)
class Finished:
    variant: Variant
    result: Result
    optimum: float | None


@dataclass(frozen=True)
class Audience:
    # The number of runs that have ended, and the round of each that is under way, by its label.
    progress: Callable[[int, dict[str, int]], None]
    # A run that has ended, and its agents' warnings.
    ended: Callable[[Variant, Result, list[str]], None]


def run_all(
    variants: Sequence[Variant], jobs: int, optimum: float | None, audience: Audience
) -> list[Finished]:
    """Raises InputError for bad input, and BrokenProcessPool where a worker was killed."""
    problems = {} if optimum is not None else {one.problem: one.scenario for one in variants}
    rounds = CONTEXT.Array("q", [_NOT_BEGUN] * len(variants))
    jobs = min(jobs, len(variants) + len(problems))
    # The workers inherit these, and must have them before they load NumPy.
    os.environ.update(share_cores(jobs) if variants[0].launch.in_process else {})
    with worker_pool(jobs, partial(_attach, rounds)) as pool:
        optima = {key: pool.submit(find_optimum, scenario) for key, scenario in problems.items()}
        futures = [pool.submit(_run, index, variant) for index, variant in enumerate(variants)]
        pending: dict[Future[Any], int] = {future: index for index, future in enumerate(futures)}
        while pending:
            for future in wait(pending, _SECONDS_A_LOOK, "FIRST_COMPLETED").done:
                audience.ended(variants[pending.pop(future)], *future.result())
            begun = (index for index in pending.values() if rounds[index] != _NOT_BEGUN)
            under_way = {variants[index].label: rounds[index] for index in begun}
            audience.progress(len(variants) - len(pending), under_way)
        found = {key: future.result() for key, future in optima.items()}
    return [
        Finished(variant, future.result()[0], found.get(variant.problem, optimum))
        for variant, future in zip(variants, futures, strict=True)
    ]


def find_optimum(scenario: Scenario) -> float | None:
    """Return the objective that consensus reaches in process, to a tight tolerance."""
    if scenario.settings.privacy:
        # The exact optimum is what such a scenario promises not to reveal.
        return None
    plain = replace(scenario.settings, method="consensus", start=None, inference=False)
    for stop in _REFERENCE_STOPS:
        # The runs themselves report bad input.
        with suppress(InputError):
            result = run_in_process(replace(scenario, settings=replace(plain, stop=stop)))
            if result.status != "limit":
                return result.objective if result.status == "solved" else None
    return None


def _attach(rounds: "SynchronizedArray[int]") -> None:
    global _rounds
    _rounds = rounds


class _Reporter(WarningCollector):
    def __init__(self, index: int) -> None:
        super().__init__()
        self._index = index

    def progress(self, round: int, figures: Figures | None) -> None:
        _rounds[self._index] = round


def _run(index: int, variant: Variant) -> tuple[Result, list[str]]:
    reporter = _Reporter(index)
    reporter.progress(0, None)
    try:
        return variant.launch.run(variant.scenario, reporter), reporter.lines
    except InputError as error:
        raise InputError(f"{variant.label}: {error}") from None
