"""The first agent's side: solves for x, and decides on restarts and on the verdict."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ...kinds import Array, State
from ...settings import Settings
from ..base import DENSE_LIMIT, Figures, Journal, Laps, Outcome, Request
from . import ops
from .certificates import NO_STEP, STILL
from .normal import Asking, NormalEquations, sum_normal_equations
from .pace import Pace
from .scales import Scales, find_scales

# A run that takes longer than this adapts its weights.
_PATIENCE = 300
_GROW = 1.1
_ROWS = False
# A residual that keeps this share over a whole stretch suggests that there is no solution.
_STAGNANT = 0.9
# x is indistinguishable from 0 below this share of the problem's natural size.
_COLLAPSED = 1e-14


@dataclass(eq=False)
class Progress:
    x: Array
    # x at the last restart.
    anchor: Array
    round: int = 0
    next_reweighing: int = 0
    planes_as_rows: bool = False
    # Set once the objective is known to fall without end: what remains is to find a feasible x.
    receding: bool = False


class Lead:
    def __init__(self, settings: Settings, agents: int, journal: Journal) -> None:
        self._settings, self._stop, self._journal = settings, settings.stop, journal
        self._start()

    def _start(self) -> None:
        x = self._settings.first_point.astype(float)
        self._progress = Progress(x, x, next_reweighing=_PATIENCE, planes_as_rows=_ROWS)
        self._ready = False

    def state(self) -> State:
        if not self._ready:
            return {}
        parts = (self._progress, self._scales, self._normal, self._pace)
        return {"parts": [_fields_of(part) for part in parts]}

    def restore(self, state: State) -> None:
        self._start()
        if state:
            progress, scales, normal, pace = state["parts"]
            self._progress, self._scales = Progress(**progress), Scales(**scales)
            self._normal, self._pace = NormalEquations(**normal), Pace(**pace)
            self._ready = True

    def run(self) -> Laps:
        if not self._ready:
            yield from self._set_up()
            self._ready = True
        progress, stop = self._progress, self._stop
        while progress.round < stop.last_round:
            check = yield from self._round()
            if check and (outcome := (yield from self._review(check))):
                return outcome
            if stop.rounds is None and self._journal.seconds() >= (stop.seconds or math.inf):
                break
        status = "limit" if stop.rounds is None else "completed"
        return self._outcome(status, (yield from self._measure()))

    def _set_up(self) -> Asking[None]:
        progress = self._progress
        self._scales = yield from find_scales(
            progress.x, progress.round, planes_as_rows=progress.planes_as_rows
        )
        yield from self._begin()

    def _begin(self) -> Asking[None]:
        progress = self._progress
        yield self._scales.begin(progress.x, progress.round)
        yield from self._sum_matrix()
        self._pace = Pace(origin=progress.round)

    def _sum_matrix(self) -> Asking[None]:
        size, round = self._settings.size, self._progress.round
        self._normal = yield from sum_normal_equations(self._scales.coupled, size, round)

    def _round(self) -> Asking[ops.Check | None]:
        progress, pace = self._progress, self._pace
        x, round = progress.x, progress.round + 1
        orders = pace.orders(round)
        totals = yield Request(ops.STEP, round, np.concatenate((x, orders)), True)
        move = yield from self._normal.solve(totals[: x.size], round)
        progress.x, progress.round = x + pace.unit * self._scales.spans * move, round
        pace.passed(round, orders)
        if orders.restart:
            progress.anchor = progress.x
        return ops.Check._make(totals[x.size :].tolist()) if orders.check else None

    def _review(self, check: ops.Check) -> Asking[Outcome | None]:
        progress, pace = self._progress, self._pace
        figures, size = self._figures(check), self._size(check)
        self._journal.record(figures)
        judging = self._stop.rounds is None
        if judging and (outcome := (yield from self._solution(check, figures))):
            return outcome
        natural = math.sqrt(self._scales.rows)
        pace.listen(
            progress.round,
            check,
            size if size > _COLLAPSED * natural else natural,
            self._scales.rows,
        )
        if pace.restart or not pace.wants_restart(progress.round, check):
            self._choose_unit(check, size)
            return None
        if judging and check.residual > _STAGNANT**2 * check.first_residual:
            if (yield from self._is_infeasible(size)):
                return Outcome("infeasible", None, progress.round)
            if not progress.receding and (yield from self._recedes()):
                yield from self._seek_feasible_point()
                return None
        pace.restart = True
        if not progress.receding:
            pace.balance(check, size)
        self._choose_unit(check, size)
        if progress.round >= progress.next_reweighing and not pace.noise:
            yield from self._adapt()
        return None

    def _size(self, check: ops.Check) -> float:
        """The size of the numbers from which the residual is computed."""
        scaled = self._progress.x / self._scales.spans
        return math.sqrt(scaled**2 @ self._normal.diagonal + self._pace.unit**2 * check.primal_size)

    def _choose_unit(self, check: ops.Check, size: float) -> None:
        pace = self._pace
        pace.unit = max(size, pace.unit * math.sqrt(check.dual_size), 1e-6 * pace.unit, 1e-30)

    def _figures(self, check: ops.Check) -> Figures:
        pace, defined = self._pace, not check.undefined
        gap = _share(check.gap * pace.unit**2 / pace.t, abs(check.objective))
        return Figures(
            self._progress.round,
            objective=check.objective * self._scales.worth if defined else None,
            residual=_share(math.sqrt(check.primal_error), math.sqrt(check.primal_size)),
            dual_residual=_share(math.sqrt(check.dual_error), math.sqrt(check.dual_size)),
            gap=gap if defined else None,
        )

    def _solution(self, check: ops.Check, figures: Figures) -> Asking[Outcome | None]:
        progress, pace, tolerance = self._progress, self._pace, self._stop.tolerance
        errors = [figures.residual]
        if not progress.receding:
            errors += [figures.dual_residual, figures.gap]
        if not (self._normal.exact and all(e is not None and e <= tolerance for e in errors)):
            return None
        if progress.receding:
            measured = yield from self._measure()
            feasible = not (measured.violated or measured.undefined)
            return Outcome("unbounded", None, progress.round) if feasible else None
        values = np.concatenate((progress.x, pace.orders(progress.round)))
        totals = yield Request(ops.CONFIRM, progress.round, values)
        (imbalance, allowance), (disagreement, undefined) = totals[:-2].reshape(2, -1), totals[-2:]
        if undefined or disagreement > tolerance * abs(check.objective):
            return None
        if (np.abs(imbalance) > allowance).any():
            return None
        measured = yield from self._measure()
        if measured.violated or measured.undefined:
            return None
        if pace.doubts(check.objective, tolerance):
            return None
        return self._outcome("solved", measured, figures)

    def _is_infeasible(self, size: float) -> Asking[bool]:
        progress, unit = self._progress, self._pace.unit
        totals = yield Request(ops.SEPARATE, progress.round, np.append(progress.x, unit))
        push, (square, margin) = totals[:-2], totals[-2:]
        length = math.sqrt(square)
        if margin <= 1e-11 * length * size / unit:
            return False
        solved = yield from self._normal.solve(push, progress.round)
        leak = math.sqrt(max(push @ solved, 0.0))
        # No feasible point lies within margin / leak of Ax.
        return self._normal.exact and leak <= STILL * length and margin >= 1e3 * leak * size / unit

    def _recedes(self) -> Asking[bool]:
        progress = self._progress
        direction = progress.x - progress.anchor
        length = math.sqrt((direction / self._scales.spans) ** 2 @ self._normal.diagonal)
        if not length:
            return False
        totals = yield Request(ops.RECEDE, progress.round, direction / length)
        far = ops.Recession._make(totals.tolist())
        if far.miss >= STILL**2 * far.length:
            return False
        return far.slope < -1e-8 * far.steepness or (far.falling > 0 and far.steepness <= 1e-40)

    def _seek_feasible_point(self) -> Asking[None]:
        progress = self._progress
        progress.x, progress.receding = self._settings.first_point.astype(float), True
        yield from self._begin()
        self._pace.t = NO_STEP

    def _adapt(self) -> Asking[None]:
        progress = self._progress
        progress.next_reweighing = int(progress.round * _GROW)
        yield Request(ops.REWEIGH, progress.round, progress.x)
        yield from self._sum_matrix()

    def _measure(self) -> Asking[ops.Measurement]:
        totals = yield Request(ops.MEASURE, self._progress.round, self._progress.x)
        return ops.Measurement._make(totals.tolist())

    def _outcome(
        self, status: str, measured: ops.Measurement, figures: Figures | None = None
    ) -> Outcome:
        progress = self._progress
        objective = None if measured.undefined else measured.objective * self._scales.worth
        violation = math.sqrt(measured.squared_violation)
        return Outcome(status, progress.x, progress.round, objective, violation)


def _share(error: float, size: float) -> float:
    """error / size, up to 1."""
    return error / max(size, error) if error else 0.0


def _fields_of(part: Any) -> State:
    return {field.name: getattr(part, field.name) for field in fields(part)}
