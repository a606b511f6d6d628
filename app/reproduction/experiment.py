"""All the runs, spread over the machine's cores."""

from collections.abc import Callable
from concurrent.futures import as_completed
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

from ..coordinator.launch.pool import cores, worker_pool
from .published import NAMES, STEP_POWERS
from .refinement import GRIDS, Grid, run_grid
from .runs import BrokenRunError, Curve, Plan, Reference, Variant, run_reference, run_variant

CASES = (True, False)
# PSM takes a mean, which has no order.
VARIANTS = tuple(
    variant
    for variant in map(Variant._make, product(CASES, NAMES, STEP_POWERS, ("fixed", "shuffled")))
    if (variant.method, variant.order) != ("psm", "shuffled")
)
_MOST_PROCESSES = 8


@dataclass(frozen=True, eq=False)
class Experiment:
    plan: Plan
    curves: dict[Variant, Curve]
    # By whether the case is the consistent one.
    references: dict[bool, Reference]
    grids: list[Grid]

    def objective_error(self, consistent: bool, objective: Any) -> Any:
        """Return (F − F*) / F*, which an x outside the constraints can make negative."""
        return objective / self.references[consistent].optimum - 1


def run_experiment(plan: Plan, progress: Callable[[int, int], None]) -> Experiment:
    """`progress` is told how many of how many runs have ended."""
    tasks: list[Callable[[], Any]] = [
        *(partial(run_reference, plan, case) for case in CASES),
        *(partial(run_variant, plan, variant) for variant in VARIANTS),
        *(partial(run_grid, size) for size in GRIDS),
    ]
    # A ring takes all the cores by itself.
    with worker_pool(1 if plan.ring else min(cores(), _MOST_PROCESSES)) as pool:
        try:
            futures = [pool.submit(task) for task in tasks]
            for done, future in enumerate(as_completed(futures), 1):
                future.result()
                progress(done, len(tasks))
        except BrokenProcessPool:
            raise BrokenRunError("a process of the experiment was killed") from None
    results = (future.result() for future in futures)
    references = {case: next(results) for case in CASES}
    curves = {variant: next(results) for variant in VARIANTS}
    return Experiment(plan, curves, references, list(results))
