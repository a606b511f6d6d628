"""One run of the experiment: F_n, D_n and the time, round by round."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import reduce
from itertools import count
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from ..agents.arrays import Array
from ..agents.local.part import Part
from ..agents.methods.base import RELAY
from ..agents.methods.catalog import make_worker
from ..agents.methods.paper.stepping import StepWorker
from ..agents.runtime.order import ring_order
from ..agents.settings import Schedule, Settings, Stop
from ..coordinator.launch.in_process import run_in_process
from ..coordinator.launch.launcher import run_ring
from ..coordinator.records.result import Result
from ..scenarios.build import build_part
from ..scenarios.examples.paper import paper_scenario
from ..scenarios.scenario import Scenario
from .published import NAMES, OBJECTIVE_RULE, RESIDUAL_RULE, STEP_POWERS, STEP_SCALE, Reading

OPTIMUM_TOLERANCE = 1e-10
# D_n costs half as much as a round. Once its rule is met, only the picture needs it.
_RESIDUAL_EVERY = 10
# A short run can end on a turning point of F_n; a rule lasts once it has held this many rounds.
_LEAST_LASTING = 10


class BrokenRunError(Exception):
    """A run that the tables need did not end as it must."""


@dataclass(frozen=True)
class Plan:
    seed: int
    starts: int
    rounds: int
    ring: bool = False


class Variant(NamedTuple):
    consistent: bool
    method: str
    steps: str
    order: str = "fixed"

    @property
    def label(self) -> str:
        return f"{NAMES[self.method]}({self.steps})"


@dataclass(frozen=True, eq=False)
class Curve:
    """Means over the starts. A figure that was not measured is NaN."""

    rounds: Array
    objective: Array
    residual: Array
    # For one start.
    seconds: Array

    @property
    def objective_reading(self) -> Reading:
        return self._first(np.abs(np.diff(self.objective)) < OBJECTIVE_RULE, self.objective)

    @property
    def residual_reading(self) -> Reading:
        return self._first(np.abs(np.diff(self.residual)) < RESIDUAL_RULE, self.residual)

    @property
    def lasting_reading(self) -> Reading:
        """F_n at the round from which its rule holds to the end.

        The rule is also met by accident, where F_n turns round on its way into the constraints.
        """
        holds = np.abs(np.diff(self.objective)) < OBJECTIVE_RULE
        lasts = np.logical_and.accumulate(holds[::-1])[::-1]
        return self._first(lasts & (lasts.sum() >= _LEAST_LASTING), self.objective)

    def _first(self, holds: NDArray[np.bool_], values: Array) -> Reading:
        met = bool(holds.any())
        row = int(holds.argmax()) + 1 if met else -1
        return Reading(int(self.rounds[row]), float(self.seconds[row]), float(values[row]), met)


@dataclass(frozen=True, eq=False)
class Reference:
    """The optimum, and the way of `consensus` to its own stop at the default tolerance."""

    optimum: float
    curve: Curve


def instance(plan: Plan, consistent: bool) -> Scenario:
    """Return the built-in example of this seed, with starts uniform in [0, 1)^N."""
    scenario = paper_scenario(seed=plan.seed, consistent=consistent)
    starts = np.random.default_rng([plan.seed, 1]).random((plan.starts, scenario.settings.size))
    settings = replace(scenario.settings, start=starts, seed=plan.seed)
    return replace(scenario, settings=settings)


def with_steps(scenario: Scenario, method: str, steps: str, scale: float = STEP_SCALE) -> Scenario:
    a, b = STEP_POWERS[steps]
    alpha = Schedule(STEP_SCALE, b) if method == "halpern" else Schedule(0.5)
    settings = replace(scenario.settings, method=method, gamma=Schedule(scale, a), alpha=alpha)
    return replace(scenario, settings=settings)


def parts_of(scenario: Scenario) -> list[Part]:
    return [build_part(agent, scenario.settings) for agent in scenario.agents]


def iterates(settings: Settings, parts: list[Part]) -> Iterator[Array]:
    """Yield x_0, x_1, … from the ring's own workers.

    PSM's mean is a plain sum here. The ring's exact sum differs by rounding, and would take most
    of the time that the tables give to the method.
    """
    workers = [cast(StepWorker, make_worker(settings, p)) for p in ring_order(parts, settings)]
    op = workers[0].op
    x: Array = settings.first_point.ravel()
    for n in count():
        yield x.reshape(settings.first_point.shape)
        if op == RELAY:
            for worker in workers:
                x = worker.answer(op, n, x)
        else:
            x = reduce(np.add, (worker.answer(op, n, x) for worker in workers)) / len(workers)


def _objective(parts: list[Part], x: Array) -> float:
    return float(np.mean(sum(part.value(x) for part in parts)))


def _residual(parts: list[Part], x: Array) -> float:
    return float(np.mean(sum(part.residual(x) for part in parts)))


def run_variant(plan: Plan, variant: Variant) -> Curve:
    scenario = with_steps(instance(plan, variant.consistent), variant.method, variant.steps)
    stop = Stop(rounds=plan.rounds, measure_every=1)
    settings = replace(scenario.settings, order=variant.order, stop=stop)
    if plan.ring:
        history = ended(run_ring(replace(scenario, settings=settings)), "completed").history
        rows = [(r.round, r.objective, r.residual, r.seconds / plan.starts) for r in history]
        return Curve(*np.array(rows, dtype=float).T)
    parts = parts_of(scenario)
    points = iterates(settings, parts)
    objective, residual, seconds = np.full((3, plan.rounds + 1), np.nan)
    met = False
    for n in range(plan.rounds + 1):
        began = time.thread_time()
        x = next(points)
        seconds[n] = time.thread_time() - began if n else 0.0
        objective[n] = _objective(parts, x)
        if not met or n % _RESIDUAL_EVERY == 0 or n == plan.rounds:
            residual[n] = _residual(parts, x)
            met = met or abs(residual[n] - residual[n - 1]) < RESIDUAL_RULE
    return Curve(np.arange(plan.rounds + 1.0), objective, residual, seconds.cumsum() / plan.starts)


def run_reference(plan: Plan, consistent: bool) -> Reference:
    scenario = instance(plan, consistent)
    start = scenario.settings.first_point[0]
    settings = replace(scenario.settings, method="consensus", start=start, stop=Stop())
    scenario = replace(scenario, settings=settings)
    parts = parts_of(scenario)
    exact = ended(run_in_process(scenario.override(tolerance=OPTIMUM_TOLERANCE)), "solved")
    began = time.thread_time()
    last = ended((run_ring if plan.ring else run_in_process)(scenario), "solved")
    seconds = last.seconds if plan.ring else time.thread_time() - began
    # Its history holds the splitting's own figures, so F_n and D_n come from shorter runs.
    earlier = np.unique(np.geomspace(1, last.rounds, 16).round()).astype(int)[:-1].tolist()
    points = [start, *(answer(run_in_process(scenario.override(rounds=n))) for n in earlier)]
    points.append(answer(last))
    curve = Curve(
        np.array([0, *earlier, last.rounds], dtype=float),
        np.array([_objective(parts, x) for x in points]),
        np.array([_residual(parts, x) for x in points]),
        np.append(np.full(len(points) - 1, np.nan), seconds),
    )
    return Reference(_objective(parts, answer(exact)), curve)


def ended(result: Result, status: str) -> Result:
    if result.status != status:
        raise _broken(result)
    return result


def answer(result: Result) -> Array:
    if result.x is None:
        raise _broken(result)
    return result.x


def _broken(result: Result) -> BrokenRunError:
    return BrokenRunError(
        f"{result.method} on {result.name} ended {result.status}: {result.message}"
    )
