"""A site's answers to the requests of a study, beside those of its method."""

import logging
from collections.abc import Callable
from functools import cached_property

import numpy as np

from ....protocol.errors import RemoteError
from ...arrays import Array, State
from ...local.part import Part
from ...local.reading import Reading
from ...settings import LOSSES_WITH_ERRORS, Settings
from ..base import Concluding, OwnResult, Worker
from ..consensus.newton import ops as newton
from ..consensus.newton.basis import Basis
from ..consensus.newton.losses import TableLoss
from ..consensus.newton.worker import FitWorker, split_values
from . import contrasts, describe, ops
from .contrasts import Difference, PooledFit
from .moments import Moments

log = logging.getLogger("proxring")

# Its square fits in a ring sum.
_LARGEST_STATISTIC = 2.0**60


def bounded_columns(settings: Settings) -> list[str]:
    agreed = settings.columns
    return [name for name in settings.study_columns if name in agreed and agreed[name].bounds]


def compares_coefficients(settings: Settings) -> bool:
    """No other method offers the first agent a Hessian, and this check must not either."""
    fit, is_small = settings.fit, settings.size <= newton.MOST_VARIABLES
    is_smooth = fit is not None and fit.loss in LOSSES_WITH_ERRORS
    return is_smooth and is_small and settings.method == "consensus"


class StudyWorker:
    """Its state is its method's, since the study's own requests are all repeated after a crash."""

    def __init__(self, settings: Settings, part: Part, reading: Reading, method: Worker | None):
        self._settings, self._reading, self._method = settings, reading, method
        self._loss = TableLoss.of(part)
        self._differences: list[Difference | None] = []
        self._handlers: dict[str, Callable[[Array], Array]] = {
            ops.TALLY: self._tally,
            ops.SQUARES: self._squares,
            ops.OUTSIDE: self._outside,
        }
        if settings.describe:
            self._moments, self._level_counts = describe.site_figures(settings, reading)
            self._handlers[ops.LEVELS] = self._levels
            return
        with np.errstate(all="ignore"):
            self._moments = contrasts.column_moments(settings, reading)
        self._handlers |= {ops.CONTRAST: self._contrast, ops.DIFFER: self._differ}
        if compares_coefficients(settings):
            self._handlers |= {ops.ON_LOSS + op: self._on_loss.handlers[op] for op in ops.LOSS_OPS}

    @cached_property
    def _on_loss(self) -> FitWorker:
        terms = [self._loss.term] if self._loss else []
        return FitWorker(self._settings, Part(self._settings.size, terms))

    def answer(self, op: str, round: int, values: Array) -> Array:
        if handler := self._handlers.get(op):
            with np.errstate(all="ignore"):
                return handler(values)
        if self._method is None:
            raise RemoteError("a request that [describe] does not make")
        return self._method.answer(op, round, values)

    def _tally(self, values: Array) -> Array:
        split_values(values, most=0)
        return self._moments.tally()

    def _squares(self, values: Array) -> Array:
        means, _ = split_values(values, self._moments.size.size, most=0)
        if (np.abs(means) > 2 * describe.LARGEST_VALUE).any():
            raise RemoteError("a mean that no values have")
        return self._moments.squares_about(means)

    def _levels(self, values: Array) -> Array:
        split_values(values, most=0)
        return self._level_counts

    def _outside(self, values: Array) -> Array:
        split_values(values, most=0)
        counts = [self._reading.outside.get(name, 0) for name in bounded_columns(self._settings)]
        return np.append(counts, np.sign(counts)).astype(float)

    def _contrast(self, values: Array) -> Array:
        """Return the statistic of each test that this site fails, or 0, and then the squares."""
        count = self._moments.size.size
        size, mean, squares, rest = split_values(values, count, count, count)
        names, pooled = contrasts.compared_columns(self._settings), Moments(size, mean, squares)
        effects = contrasts.design_effects(self._settings, self._reading, self._moments)
        self._differences = [
            *contrasts.column_differences(names, self._moments, pooled, effects),
            self._coefficient_difference(rest) if rest.size else None,
        ]
        return np.append(self._statistics(), self._statistics() ** 2)

    def _coefficient_difference(self, values: Array) -> Difference | None:
        settings = self._settings
        if not compares_coefficients(settings):
            raise RemoteError("a test of coefficients under a loss that has none")
        x, (variance,), gradient, packed = split_values(values, settings.size, 1, settings.size)
        basis = Basis.unpack(packed, settings.size)
        own = self._on_loss.objective.model(x, 1.0, basis)
        if self._loss is None or not np.isfinite(own.pack()).all():
            return None
        assert not isinstance(settings.variables, int)
        pooled = PooledFit(x, variance, gradient[: basis.size], basis)
        return contrasts.coefficient_difference(self._loss, own, pooled, settings.variables)

    def _statistics(self) -> Array:
        """Rounded to a power of √2, since the total is one site's own where only one differs."""
        exact = [found.statistic if found else 0.0 for found in self._differences]
        halves = np.round(2 * np.log2(np.minimum(exact, _LARGEST_STATISTIC)))
        return np.asarray(np.exp2(halves / 2))

    def _differ(self, values: Array) -> Array:
        """Return for each column, and then for the coefficients, whether this site stands out."""
        if not self._differences:
            raise RemoteError("a request that comes before its set-up")
        least, _ = split_values(values, len(self._differences), most=0)
        for test in np.flatnonzero(self._statistics() < least):
            if found := self._differences[test]:
                log.info("another site differs more, which may explain this: %s", found.text)
            self._differences[test] = None
        failed = np.array([found is not None for found in self._differences])
        by_column = failed[:-1].reshape(-1, contrasts.TESTS_A_COLUMN).any(axis=1)
        return np.append(by_column, failed[-1]).astype(float)

    def conclude(self, status: str) -> OwnResult | None:
        *by_column, coefficients = self._differences or [None]
        for start in range(0, len(by_column), contrasts.TESTS_A_COLUMN):
            if found := next(filter(None, by_column[start:][: contrasts.TESTS_A_COLUMN]), None):
                log.warning("%s", found.text)
        if coefficients:
            log.warning("%s", coefficients.text)
        return self._method.conclude(status) if isinstance(self._method, Concluding) else None

    def state(self) -> State:
        return self._method.state() if self._method else {}

    def restore(self, state: State) -> None:
        self._differences = []
        if self._method:
            self._method.restore(state)
