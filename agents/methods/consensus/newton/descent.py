"""The lead's Newton iteration on the sum of the agents' smooth functions."""

import math
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from ....arrays import Array, State
from ....settings import Stop
from ...base import Figures, Journal, Request, Unmet, unmet_among
from ..tolerances import Tolerances
from . import ops
from .basis import Basis
from .design import SMALLEST_ENTRY, find_fit_design, measure_columns
from .objective import SHORT_MOVE
from .ops import Asking
from .steps import LENGTHS, Whitened, line_search, whitened_model

_MOST_ROUNDS = 100
_EPSILON = float(np.finfo(float).eps)
# The share of the predicted decrease that a full step must bring.
_ARMIJO = 1e-4
# A full step is too short where this share of its slope is left. On exp(−r), 1/e is.
_WOLFE_CURVATURE = 0.25
# Separation is suspected after this many rounds, or once the curvature has fallen this much more
# in one direction than in another.
_SEPARATION_ROUNDS, _SEPARATION_CONDITION = 15, 1e10
# Past this condition number of the weighted columns, the least curvature is rounding error.
_SINGULAR = 1e14


class Event(Enum):
    """Why the iteration has stopped."""

    CONVERGED = auto()
    LIMIT = auto()
    # It can go on after a search for separation.
    MAYBE_SEPARATED = auto()
    STALLED = auto()


@dataclass(eq=False)
class Descent:
    """Values are in multiples of `unit`."""

    x: Array
    unit: float
    # The orthonormal basis of the design, and the one in which the next Hessian is summed.
    design: Basis
    basis: Basis
    undetermined: list[int]
    # Whether the next step gets a line search.
    damped: bool
    # Whether separation has yet to be ruled out.
    may_be_separated: bool
    round: int = 0
    # The start of a full step that is yet to be judged. And the last step, value and decrement.
    origin: Array | None = None
    step: Array | None = None
    value: float | None = None
    squared_decrement: float | None = None
    natural_size: float = 1.0
    converged: bool = False

    def state(self) -> State:
        return vars(self) | {"design": self.design.pack(), "basis": self.basis.pack()}

    @classmethod
    def restored(cls, state: State) -> "Descent":
        size = state["x"].size
        bases: State = {key: Basis.unpack(state[key], size) for key in ("design", "basis")}
        fields = state | bases
        if "cautious" in fields:
            # Its name in the checkpoints of proxring 0.2.
            fields["damped"] = fields.pop("cautious")
        return cls(**fields)

    @property
    def objective(self) -> float | None:
        return None if self.value is None else self.value * self.unit

    def model(self, *, resumable: bool = False) -> Asking[Whitened | None]:
        def ask(basis: Basis, repeated: bool) -> Request:
            values = np.concatenate((self.x, [self.unit], basis.pack()))
            return Request(ops.NEWTON, self.round, values, resumable and not repeated)

        return whitened_model(ask, self.basis)

    def trial(self, step: Array, lengths: Array) -> Asking[tuple[ops.Trial, bool]]:
        """Return the trials from x, and whether the step moves some row of a likelihood far."""
        values = np.concatenate((self.x, step, [self.unit], lengths))
        totals = yield Request(ops.TRIAL, self.round, values)
        return ops.Trial._make(totals[:-1].reshape(-1, lengths.size)), bool(totals[-1])

    def run(self, stop: Stop, journal: Journal | None) -> Asking[Event]:
        """Without a journal the rounds are set-up: not recorded, and stopped by no clock."""
        # Only a run of fixed length goes on past its answer. Under other rules it is judged anew.
        self.converged &= stop.rounds is not None
        while True:
            late = journal and stop.seconds is not None and journal.seconds() >= stop.seconds
            if self.round >= stop.last_round or (late and self.round and stop.rounds is None):
                yield from self._measure_at_the_limit()
                return Event.LIMIT
            if event := (yield from self._round(stop, journal)):
                return event

    def _round(self, stop: Stop, journal: Journal | None) -> Asking[Event | None]:
        model = yield from self.model(resumable=True)
        if self.origin is not None and not self._accepts(model):
            return None if (yield from self._backtrack()) else Event.STALLED
        if model is None or (self.round >= _MOST_ROUNDS and not self.converged):
            return Event.STALLED
        if self.may_be_separated and (
            self._relative_condition(model) > _SEPARATION_CONDITION
            or self.round >= _SEPARATION_ROUNDS
        ):
            self.origin = None
            return Event.MAYBE_SEPARATED
        if _condition(model.basis) > _SINGULAR:
            return Event.STALLED
        squared = float(model.gradient @ model.gradient)
        if journal:
            figures = self.figures(model.value, squared)
            decrement = ("dual_residual", figures.dual_residual, stop.tolerance)
            journal.record(figures, unmet_among(decrement))
        if not self.round:
            self.natural_size = max(1.0, squared)
        small = self._has_small_decrement(model, stop.tolerance)
        self.step = model.basis.expand(-math.sqrt(self.unit) * model.gradient, self.x.size)
        self.value, self.squared_decrement, self.basis = model.value, squared, model.next_basis
        self.origin, self.round = None, self.round + 1
        if self.converged:
            return None
        if small and (yield from self._finish()):
            if not self._is_resolved(model, stop.tolerance):
                return Event.STALLED
            self.converged = True
            return Event.CONVERGED if stop.rounds is None else None
        if not (self.damped or small):
            self.origin, self.x = self.x, self.x + self.step
            return None
        length = yield from self._search()
        if length == LENGTHS[-1] and self.may_be_separated:
            return Event.MAYBE_SEPARATED
        return None if length else Event.STALLED

    def figures(self, value: float, squared_decrement: float) -> Figures:
        """Half the squared decrement is the gap between the objective and the model's minimum."""
        share = squared_decrement / max(abs(value), squared_decrement) if squared_decrement else 0.0
        objective, dual = value * self.unit, math.sqrt(share)
        return Figures(self.round, objective, 0.0, dual_residual=dual, gap=share / 2)

    def unmet(self, tolerance: float) -> tuple[Unmet, ...]:
        """Return the tests that the last round did not pass, in a run that has not converged."""
        decrement = None
        if self.value is not None and self.squared_decrement is not None:
            decrement = self.figures(self.value, self.squared_decrement).dual_residual
        unmet = unmet_among(("dual_residual", decrement, tolerance))
        return unmet or (Unmet("step_length", None, SHORT_MOVE),)

    def _accepts(self, model: Whitened | None) -> bool:
        """Judge the full step that led here, and decide whether to measure the next."""
        assert self.step is not None and self.value is not None and self.squared_decrement
        if model is None:
            return False
        moved = np.linalg.solve(model.basis.matrix, self.step[model.basis.variables])
        slope = float(model.gradient @ moved) / math.sqrt(self.unit)
        self.damped = slope < -_WOLFE_CURVATURE * self.squared_decrement
        enough = self.value - _ARMIJO * self.squared_decrement + self._objective_rounding(model)
        return slope <= 0 or model.value <= enough

    def _backtrack(self) -> Asking[float]:
        assert self.origin is not None
        self.x, self.origin = self.origin, None
        return (yield from self._search())

    def _search(self) -> Asking[float]:
        step = self.step
        assert step is not None

        def try_lengths(lengths: Array) -> Asking[ops.Trial]:
            return (yield from self.trial(step, lengths))[0]

        length = yield from line_search(try_lengths)
        self.x, self.damped = self.x + length * step, not 0.75 < length < 1.5
        return length

    def _finish(self) -> Asking[bool]:
        """Take the last step if it moves no row far, which proves that a minimizer is near."""
        assert self.step is not None
        trial, moved = yield from self.trial(self.step, np.ones(1))
        if moved or trial.undefined[0]:
            return False
        self.x, self.value = self.x + self.step, float(trial.value[0])
        return True

    def _measure_at_the_limit(self) -> Asking[None]:
        """Measure the objective, after shortening a last step that went too far."""
        no_step, once = np.zeros(self.x.size), np.zeros(1)
        trial, _ = yield from self.trial(no_step, once)
        if self.origin is not None and (trial.undefined[0] or trial.value[0] > self.value):
            yield from self._backtrack()
            trial, _ = yield from self.trial(no_step, once)
        self.value = None if trial.undefined[0] else float(trial.value[0])

    def _relative_condition(self, model: Whitened) -> float:
        """Return the condition number of the Hessian, relative to the design's Gram matrix."""
        relative = np.linalg.solve(self.design.matrix, model.basis.matrix)
        return float(np.linalg.cond(relative)) ** 2 if relative.size else 1.0

    def _decrement_rounding(self, model: Whitened) -> float:
        """Return the decrement that rounding in the rows explains: ε Σ |x_i| √H_ii."""
        basis = model.basis
        roots = np.linalg.norm(np.linalg.inv(basis.matrix), axis=0)
        return _EPSILON * float(np.abs(self.x[basis.variables]) @ roots) / math.sqrt(self.unit)

    def _objective_rounding(self, model: Whitened) -> float:
        """Return the rounding error of the objective."""
        rounding, size = self._decrement_rounding(model), abs(model.value)
        return rounding * (rounding + math.sqrt(2 * size)) + 4 * _EPSILON * size

    def _has_small_decrement(self, model: Whitened, tolerance: float) -> bool:
        squared, size = float(model.gradient @ model.gradient), abs(model.value)
        stalled = self.squared_decrement is not None and squared > self.squared_decrement / 4
        share = tolerance * (max(tolerance, 0.01) if stalled else tolerance)
        return squared <= max(share * size, self._decrement_rounding(model) ** 2)

    def _is_resolved(self, model: Whitened, tolerance: float) -> bool:
        """Whether rounding leaves the objective known to the tolerance, or known to be 0."""
        size = abs(model.value)
        return (
            self._objective_rounding(model) <= Tolerances.objective_rounding * tolerance * size
            or size <= Tolerances.zero_objective * self.natural_size
        )


def _condition(basis: Basis) -> float:
    """Return the condition number of the weighted columns, once each has length 1."""
    root = np.linalg.inv(basis.matrix)
    return float(np.linalg.cond(root / np.linalg.norm(root, axis=0))) if root.size else 1.0


def begin_descent(
    start: Array, *, linear: bool, separable: bool, damped: bool
) -> Asking[Descent | None]:
    """Return None where the problem is too large, or its Hessian may hide a slope."""
    columns = yield from measure_columns(ops.RowChoice.WEIGHTED, 0)
    design = yield from find_fit_design(columns.basis(columns.used), start.size, 0)
    if design is None:
        return None
    undetermined = np.union1d(design.collinear, np.flatnonzero(~columns.used)).tolist()
    basis = design.basis.plain if design.well_conditioned else design.basis
    descent = Descent(start, columns.unit, design.basis, basis, undetermined, damped, separable)
    if linear and (undetermined or not (yield from _has_slope(descent))):
        return None
    if (used := start * columns.used).any():
        # Far out a likelihood is flat, so the best point between 0 and the start is taken.
        shares = np.append(np.exp2(-np.arange(ops.MOST_LENGTHS - 1.0)), 0.0)
        trial, _ = yield from replace(descent, x=start - used).trial(used, shares)
        best = np.where(trial.undefined, np.inf, trial.value).argmin()
        descent.x = start - used + shares[best] * used
    return descent


def _has_slope(descent: Descent) -> Asking[bool]:
    """A linear function is 0 at 0, so `unit` may dwarf it until a ring sum loses its slope."""
    model = yield from replace(descent, x=np.zeros(descent.x.size)).model()
    return model is not None and float(model.gradient @ model.gradient) > SMALLEST_ENTRY
