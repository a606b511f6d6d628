"""The first agent's side: solves for x, and decides on restarts and on the verdict."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from ....arrays import Array, State
from ....settings import Settings
from ...base import DENSE_LIMIT, Figures, Journal, Laps, Outcome, Request
from . import ops
from .certificates import NO_STEP, STILL
from .normal import Asking, NormalEquations, sum_normal_equations
from .pace import Pace, is_stagnant
from .scales import Scales, find_scales

# A run adapts after this many rounds, and again whenever it has grown by this share.
_PATIENCE, _GROWTH = 300, 0.1
# Where the matrix is diagonal, new weights are cheap and show no row, so they come sooner.
_PATIENCE_IF_DIAGONAL = 60
# How far a weight may stray from its first value. CG pays for every such factor in laps.
_REACH, _REACH_UNDER_CG = 1e6, 1e1
# After this many natural moves x may be on a ray, which very heavy rows would blur past proof.
_RUNAWAY, _REACH_OF_A_RUNAWAY = 1e6, 1e2
# Multipliers this near to a proof of infeasibility are left to reach it.
_SUSPECT = 1e-2
# The bound on the objective's rounding error is a worst case, and may pass the tolerance this much.
_MOST_BLUR = 10
# An objective above this share of its natural size never counts as 0.
_ZERO = 1e-9


@dataclass(eq=False)
class Progress:
    x: Array
    # x at the last restart.
    anchor: Array
    round: int = 0
    next_adaptation: int = 0
    # Whether some row may weigh less than it did at first.
    lightened: bool = False
    # Set once the objective is known to fall without end: what remains is to find a feasible x.
    receding: bool = False


class Lead:
    def __init__(self, settings: Settings, agents: int, journal: Journal) -> None:
        self._settings, self._stop, self._journal = settings, settings.stop, journal
        self._start()

    def _start(self) -> None:
        x = self._settings.first_point.astype(float)
        self._progress = Progress(x, x)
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
            yield from self._set_up(planes_as_rows=False)
            self._ready = True
        progress, stop = self._progress, self._stop
        while True:
            check = yield from self._round()
            figures = self._figures(check) if check else Figures(progress.round)
            if (
                check
                and stop.rounds is None
                and (outcome := (yield from self._judge(check, figures)))
            ):
                return outcome
            late = stop.seconds is not None and self._journal.seconds() >= stop.seconds
            if progress.round >= stop.last_round or (late and stop.rounds is None):
                status = "limit" if stop.rounds is None else "completed"
                return self._outcome(status, (yield from self._measure()), figures)
            if check:
                self._journal.record(figures)
                if outcome := (yield from self._steer(check, figures)):
                    return outcome

    def _set_up(self, *, planes_as_rows: bool) -> Asking[None]:
        x, round = self._settings.first_point.astype(float), self._progress.round
        self._scales = yield from find_scales(x, round, planes_as_rows=planes_as_rows)
        yield from self._begin()

    def _begin(self) -> Asking[None]:
        progress = self._progress
        progress.x, progress.lightened = self._settings.first_point.astype(float), False
        yield self._scales.begin(progress.x, progress.round)
        yield from self._sum_matrix()
        self._pace = Pace(
            self._scales.natural, NO_STEP if progress.receding else 1.0, progress.round
        )
        patience = _PATIENCE if self._scales.coupled.size else _PATIENCE_IF_DIAGONAL
        progress.next_adaptation = progress.round + max(patience, self._normal.coupled.size)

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

    def _steer(self, check: ops.Check, figures: Figures) -> Asking[Outcome | None]:
        progress, pace, size = self._progress, self._pace, self._size(check)
        pace.listen(progress.round, check, size)
        if pace.restart or not pace.wants_restart(progress.round, check):
            pace.choose_unit(check, size)
            return None
        leak = 1.0
        if self._stop.rounds is None:
            leak = (yield from self._leak(size)) if is_stagnant(check) else 1.0
            if leak <= STILL:
                return Outcome("infeasible", None, progress.round)
            fleeing = is_stagnant(check) or check.primal_move > 0.1 * check.primal_size
            if fleeing and not progress.receding and (yield from self._has_ray()):
                yield from self._seek_any_point()
                return None
        pace.restart, suspect = True, leak < _SUSPECT
        if not progress.receding:
            pace.balance(progress.round, check, size)
        pace.choose_unit(check, size)
        done = self._stop.rounds is not None and self._is_small(figures)
        if pace.stuck and progress.lightened and self._stop.rounds is None:
            # In a light row v − y dwarfs y, whose last digits are then lost.
            yield from self._reweigh(1.0, 1.0)
        elif progress.round >= progress.next_adaptation and not (pace.noise or done):
            yield from self._adapt(suspect)
        return None

    def _size(self, check: ops.Check) -> float:
        """The size of the numbers from which the residual is computed."""
        scaled = self._progress.x / self._scales.spans
        return math.sqrt(scaled**2 @ self._normal.diagonal + self._pace.unit**2 * check.primal_size)

    def _gap(self, check: ops.Check) -> float:
        return check.gap * self._pace.unit**2 / self._pace.t

    def _figures(self, check: ops.Check) -> Figures:
        defined, gap = not check.undefined, _share(self._gap(check), abs(check.objective))
        return Figures(
            self._progress.round,
            objective=check.objective * self._scales.worth if defined else None,
            residual=_share(math.sqrt(check.primal_error), math.sqrt(check.primal_size)),
            dual_residual=_share(math.sqrt(check.dual_error), math.sqrt(check.dual_size)),
            gap=gap if defined else None,
        )

    def _is_small(self, figures: Figures) -> bool:
        errors = [figures.residual]
        if not self._progress.receding:
            errors += [figures.dual_residual, figures.gap]
        return all(error is not None and error <= self._stop.tolerance for error in errors)

    def _judge(self, check: ops.Check, figures: Figures) -> Asking[Outcome | None]:
        progress, pace, tolerance = self._progress, self._pace, self._stop.tolerance
        small = self._is_small(figures)
        if progress.receding:
            measured = yield from self._measure()
            feasible = not (measured.violated if small else measured.squared_violation)
            found = feasible and not measured.undefined
            return Outcome("unbounded", None, progress.round) if found else None
        at_rounding_level = not (check.primal_error or check.undefined)
        if not (self._normal.exact and (small or at_rounding_level)):
            return None
        values = np.concatenate((progress.x, pace.orders(progress.round)))
        totals = yield Request(ops.CONFIRM, progress.round, values)
        (imbalance, allowed), (disagreement, undefined, blur) = (
            totals[:-3].reshape(2, -1),
            totals[-3:],
        )
        unbalanced = np.abs(imbalance) > allowed
        if unbalanced.any():
            # A slope too faint for the iterates to follow may still run on without end.
            downhill = -np.sign(imbalance) * unbalanced * self._scales.spans
            if at_rounding_level and (yield from self._recedes(downhill)):
                yield from self._seek_any_point()
            return None
        error, objective = self._gap(check) + disagreement, abs(check.objective)
        accurate = error <= tolerance * objective and blur <= _MOST_BLUR * tolerance * objective
        # Of an objective next to 0 no share is within reach, only its rounding error.
        # The objective was summed at the x before, so a larger error may mean that x has moved off.
        blurred = error <= 4 * blur or (objective <= 4 * (error + blur) and error <= 4 * objective)
        zero = blurred and objective <= _ZERO * pace.natural**2
        if undefined or not (accurate or (at_rounding_level and zero)):
            return None
        measured = yield from self._measure()
        if measured.violated or measured.undefined or pace.doubts(check, tolerance):
            return None
        return self._outcome("solved", measured, figures)

    def _leak(self, size: float) -> Asking[float]:
        """How far the multipliers are from a proof of infeasibility: 0 for a proof, at most 1."""
        progress, unit = self._progress, self._pace.unit
        totals = yield Request(ops.SEPARATE, progress.round, np.append(progress.x, unit))
        push, (square, margin) = totals[:-2], totals[-2:].tolist()
        length, size = math.sqrt(square), size / unit
        if not length or margin <= STILL * length * size:
            return 1.0
        solved = yield from self._normal.solve(push, progress.round)
        leak = math.sqrt(max(float(push @ solved), 0.0))
        # No feasible point lies within margin / leak of Ax, and a proof needs that to be far.
        far = self._normal.exact and margin >= 1e3 * leak * size
        return min(max(leak / length, 0.0 if far else 2 * STILL), 1.0)

    def _seek_any_point(self) -> Asking[None]:
        self._progress.receding = True
        yield from self._begin()

    def _has_ray(self) -> Asking[bool]:
        progress = self._progress
        if (yield from self._recedes(progress.x - progress.anchor)):
            return True
        # The last move may head for a bound that is still far off. The whole way keeps within all.
        way = progress.x - self._settings.first_point
        return self._travelled() * STILL > 1 and (yield from self._recedes(way))

    def _travelled(self) -> float:
        """The most natural moves that a variable has made from the start."""
        way = self._progress.x - self._settings.first_point
        return float(np.abs(way / self._scales.spans).max())

    def _recedes(self, move: Array) -> Asking[bool]:
        progress = self._progress
        lengths = np.abs(move) / self._scales.spans * np.sqrt(self._normal.diagonal)
        if not lengths.any():
            return False
        # Any direction may be tried, and the main part of the move is often a ray sooner.
        main = lengths > 1e-3 * lengths.max()
        for direction in [move] if main.all() else [move, move * main]:
            values = direction / np.linalg.norm(lengths)
            far = ops.Recession._make((yield Request(ops.RECEDE, progress.round, values)).tolist())
            falls = far.slope < -1e-8 * far.steepness or (far.falling and far.steepness < 1e-40)
            if falls and far.miss < STILL**2 * far.length:
                return True
        return False

    def _adapt(self, suspect: bool) -> Asking[None]:
        """Both remedies tell the first agent more, so only a slow run gets them."""
        progress = self._progress
        age = progress.round - self._pace.origin
        if self._scales.projects and self._settings.size <= DENSE_LIMIT and age >= _PATIENCE:
            yield from self._set_up(planes_as_rows=True)
            return
        # Summing the matrix again costs as much as some rounds for each of its rows.
        wait = max(age * _GROWTH, self._normal.coupled.size / 4)
        progress.next_adaptation = progress.round + int(wait)
        reach = _REACH_UNDER_CG if self._normal.root is None else _REACH
        # Heavier rows would move the point nearest to feasibility, at which the proof lies.
        highest = 1.0 if suspect else reach
        if self._travelled() > _RUNAWAY:
            highest = min(highest, _REACH_OF_A_RUNAWAY)
        yield from self._reweigh(1.0 if self._pace.stuck else 1 / reach, highest)

    def _reweigh(self, lowest: float, highest: float) -> Asking[None]:
        progress = self._progress
        progress.lightened = lowest < 1
        yield Request(ops.REWEIGH, progress.round, np.append(progress.x, [lowest, highest]))
        yield from self._sum_matrix()

    def _measure(self) -> Asking[ops.Measurement]:
        totals = yield Request(ops.MEASURE, self._progress.round, self._progress.x)
        return ops.Measurement._make(totals.tolist())

    def _outcome(self, status: str, measured: ops.Measurement, figures: Figures) -> Outcome:
        objective = None if measured.undefined else measured.objective * self._scales.worth
        violation = math.sqrt(measured.squared_violation)
        self._journal.record(figures._replace(objective=objective, violation=violation))
        return Outcome(status, self._progress.x, self._progress.round, objective, violation)


def _share(error: float, size: float) -> float:
    """error / size, up to 1."""
    return error / max(size, error) if error else 0.0


def _fields_of(part: Any) -> State:
    return {field.name: getattr(part, field.name) for field in fields(part)}
