"""The lead of a study: its method, and then the counts of sites that differ. It names no site."""

from collections.abc import Iterator

import numpy as np

from ...arrays import Array, State
from ...settings import Settings
from ..base import Details, Laps, Lead, Outcome, Request, relabelled, with_details
from ..consensus.newton import ops as newton
from ..consensus.newton.basis import Basis
from ..consensus.newton.design import find_fit_design, measure_columns
from ..consensus.newton.ops import Asking
from ..consensus.newton.steps import whitened_model
from . import ops
from .contrasts import compared_columns
from .moments import pooled_moments
from .worker import bounded_columns, compares_coefficients

# One odd site shifts the pooled figures, so that the others may fail a test too, by less. Only
# those count whose statistic s reaches this share of Σ s² / Σ s, which lies near the largest.
_SHARE_OF_LARGEST = 0.6
_MOST_COLUMNS_NAMED = 12


class StudyLead:
    def __init__(self, settings: Settings, agents: int, method: Lead) -> None:
        self._settings, self._agents, self._method = settings, agents, method

    def state(self) -> State:
        return self._method.state()

    def restore(self, state: State) -> None:
        self._method.restore(state)

    def run(self) -> Laps:
        outcome = yield from self._method.run()
        warnings = yield from self._outside(outcome.rounds)
        fit = self._settings.fit
        if fit and self._agents > 1:
            warnings += yield from self._compare(outcome)
        family = fit.loss if fit else None
        return with_details(outcome, Details(warnings=tuple(warnings), family=family))

    def _sites(self, count: float) -> str:
        return f"{count:.0f} of {self._agents} site{'s' * (self._agents > 1)}"

    def _outside(self, round: int) -> Asking[list[str]]:
        if not (names := bounded_columns(self._settings)):
            return []
        values, sites = (yield Request(ops.OUTSIDE, round, np.empty(0))).reshape(2, -1)
        if not values.any():
            return []
        counts = (
            f"{values[i]:,.0f} of {names[i]}, at {self._sites(sites[i])}"
            for i in np.flatnonzero(values)
        )
        return [
            f"Values lie outside their public bounds, and were used as they are: {_listed(counts)}."
            " Look for another unit, or a code for a missing value."
        ]

    def _compare(self, outcome: Outcome) -> Asking[list[str]]:
        settings, round = self._settings, outcome.rounds
        moments = yield from pooled_moments(round)
        values, x = [*moments], outcome.x
        # Away from the answer the gradients say nothing about the sites.
        if outcome.status == "solved" and x is not None and compares_coefficients(settings):
            laps = _pooled_fit(x, moments.size.max(initial=1.0), round)
            values += yield from relabelled(laps, lambda r: r._replace(op=ops.ON_LOSS + r.op))
        sums, squares = (yield Request(ops.CONTRAST, round, np.concatenate(values))).reshape(2, -1)
        if not sums.any():
            return []
        least = _SHARE_OF_LARGEST * squares / np.maximum(sums, 1.0)
        *by_column, by_coefficients = yield Request(ops.DIFFER, round, least)
        warnings, own_log = [], "Each such site has the figures in its own log."
        if any(by_column):
            pairs = zip(compared_columns(settings), by_column, strict=True)
            counts = (f"{name} at {self._sites(count)}" for name, count in pairs if count)
            warnings.append(
                f"A column differs widely between the sites: {_listed(counts)}. Look for another "
                f"unit, or a label the other way round. {own_log}"
            )
        if by_coefficients:
            assert settings.fit is not None
            formula, is_cox = settings.fit.formula, settings.fit.loss == "cox"
            # A baseline hazard already belongs to one site.
            baseline = "" if is_cox else " If only the baselines differ, add the term site."
            warnings.append(
                f"The coefficients for {formula.target[:80]} differ widely between the sites: "
                f"{self._sites(by_coefficients)} would get other ones than the rest. Look for a "
                f"label the other way round, or another unit.{baseline} {own_log}"
            )
        return warnings


def _pooled_fit(x: Array, rows: float, round: int) -> Asking[list[Array]]:
    """Return the fields of a PooledFit, or none where the loss's Hessian cannot be inverted."""
    columns = yield from measure_columns(newton.RowChoice.WEIGHTED, round)
    design = yield from find_fit_design(columns.basis(columns.used), x.size, round)
    if design is None or not design.basis.size:
        return []

    def ask(basis: Basis, repeated: bool) -> Request:
        return Request(newton.NEWTON, round, np.concatenate((x, [columns.unit], basis.pack())))

    first = design.basis.plain if design.well_conditioned else design.basis
    if (model := (yield from whitened_model(ask, first))) is None:
        return []
    gradient = np.pad(model.gradient * np.sqrt(columns.unit), (0, x.size - model.basis.size))
    return [x, np.array([2 * model.value * columns.unit / rows]), gradient, model.basis.pack()]


def _listed(entries: Iterator[str]) -> str:
    shown = list(entries)
    if len(shown) > _MOST_COLUMNS_NAMED:
        shown[_MOST_COLUMNS_NAMED:] = [f"and {len(shown) - _MOST_COLUMNS_NAMED} more columns"]
    return "; ".join(shown)
