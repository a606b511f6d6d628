"""Predictions of a fitted model for the rows of a table."""

import csv
import os
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TextIO

import numpy as np
from scipy.special import expit

from .agents.arrays import Array
from .agents.errors import InputError
from .coordinator.records.files import read_run
from .coordinator.records.result import Result
from .scenarios.tables.design import Design, read_design

_INVERSE_LINKS: dict[str | None, Callable[[Array], Array]] = {
    "logistic": expit,
    "poisson": np.exp,
    "hinge": lambda score: np.where(score > 0, 1.0, 0.0),
}
_NO_FAMILY = (
    "the run does not name one loss, so each prediction is the linear predictor; for a logistic "
    "or Poisson fit that is the log-odds or the log of the rate"
)
_UNDETERMINED = (
    "the fit leaves {} undetermined. A prediction holds only if its row has the same collinearity "
    "as the fitted rows, and it has no interval where it depends on these variables"
)


@dataclass(frozen=True, eq=False)
class Predictions:
    """One entry for each row of the table, in its order; NaN for a row that was dropped."""

    # A probability (logistic), an expected count (poisson), a class (hinge) or a fitted value.
    values: Array
    linear_predictor: Array
    # 95% confidence intervals for `values`, as rows (lower, upper); None without a covariance.
    intervals: Array | None
    warnings: tuple[str, ...]

    def write_csv(self, file: TextIO) -> None:
        columns = {"prediction": self.values}
        if self.intervals is not None:
            columns["lower"], columns["upper"] = self.intervals.T
        columns["linear_predictor"] = self.linear_predictor
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["row", *columns])
        for number, cells in enumerate(zip(*columns.values(), strict=True), start=1):
            writer.writerow([number, *("" if np.isnan(c) else f"{c:.10g}" for c in cells)])


def predict(
    run: Result | str | os.PathLike[str],
    table: Any,
    *,
    exposure: str | None = None,
    missing: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Predictions:
    """Apply a result, or the folder of a run, to a .csv or .xlsx file or to a data frame.

    `exposure` names a column for a Poisson fit; without it the prediction is a rate. The other
    keywords mean what they do in a scenario file.
    """
    result = run if isinstance(run, Result) else read_run(Path(run))
    x = _coefficients(result)
    if exposure is not None and result.family != "poisson":
        raise InputError("exposure belongs to a poisson fit, and this run is none")
    if missing not in (None, "drop"):
        raise InputError(f'missing takes only "drop", got {missing!r}')
    design = read_design(
        os.fspath(table) if isinstance(table, os.PathLike) else table,
        result.variables,
        result.columns,
        extra={} if exposure is None else {"exposure": exposure},
        missing=missing,
        sheet=sheet,
        decimal=decimal,
    )
    factors, score = _exposures(design), design.matrix @ x
    inverse_link = _INVERSE_LINKS.get(result.family, np.asarray)

    def on_all_rows(kept: Array) -> Array:
        filled = np.full(len(kept) + design.dropped, np.nan)
        filled[design.kept] = kept
        return filled

    def response(predictor: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return on_all_rows(factors * inverse_link(predictor))

    intervals = None
    if result.covariance is not None:
        reach = result.critical_value * _standard_errors(design.matrix, result.covariance)
        intervals = np.column_stack([response(score - reach), response(score + reach)])
    return Predictions(response(score), on_all_rows(score), intervals, _warnings(result))


def _coefficients(result: Result) -> Array:
    if result.x is None or result.exit_code:
        raise InputError(f"the run ended {result.status}, so it has no fit to predict from")
    if result.x.ndim > 1:
        raise InputError("the run has several starts, so it has no single fit to predict from")
    if (result.settings or {}).get("private_variables"):
        raise InputError("the run has private variables, which its record does not hold")
    return result.x


def _exposures(design: Design) -> Array:
    exposures = design.extra.get("exposure", np.ones(len(design.matrix)))
    if (exposures < 0).any():
        place = design.place(int(exposures.argmin()), design.extra_names["exposure"])
        raise InputError(f"{place}: an exposure cannot be negative")
    return exposures


def _standard_errors(matrix: Array, covariance: Array) -> Array:
    """Return √(aᵀCa) for each row a; NaN where it involves an undetermined variable."""
    variances = np.einsum("ij,ij->i", matrix @ np.nan_to_num(covariance), matrix)
    unknown = matrix[:, np.isnan(covariance.diagonal())].any(axis=1)
    return np.where(unknown, np.nan, np.sqrt(np.maximum(variances, 0.0)))


def _warnings(result: Result) -> tuple[str, ...]:
    warnings = [] if result.family else [_NO_FAMILY]
    if result.undetermined:
        warnings.append(_UNDETERMINED.format(", ".join(result.undetermined)))
    return tuple(warnings)
