"""Predictions of a fitted model for the rows of a table."""

import csv
import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from .agents.arrays import Array
from .agents.errors import InputError
from .coordinator.records.files import read_run
from .coordinator.records.result import Result
from .scenarios import values
from .scenarios.formulas.keys import LOSSES, parse_fit
from .scenarios.formulas.model import SITE, Model, columns_in
from .scenarios.formulas.rows import Rows
from .scenarios.messages import at, shown
from .scenarios.tables.design import read_design
from .scenarios.tables.sources import read_table

_INVERSE_LINKS: dict[str | None, Callable[[Array], Array]] = {
    "logistic": expit,
    "poisson": np.exp,
    "cox": np.exp,
    "hinge": lambda score: np.where(score > 0, 1.0, 0.0),
}
# How far below 0 rounding may take an eigenvalue of the coefficients' correlations.
_ROUNDING = 1e-6
_NO_FAMILY = (
    "the run does not name one loss, so each prediction is the linear predictor, without any "
    "offset; for a logistic or Poisson fit that is the log-odds or the log of the rate"
)
_OFFSET = (
    "{}, and these predictions take it as 0. Name its column with --offset; it is subtracted, as "
    "in the term"
)
_HAS_OFFSET = {
    True: "the fit had an `offset`",
    None: "the record does not say whether the fit had an `offset`",
}
_SUBSET = "the fit holds for the subset {}, but every row gets a prediction"
_UNDETERMINED = (
    "the fit leaves {} undetermined. A prediction holds only if its row has the same collinearity "
    "as the fitted rows, and it has no interval where it depends on these variables"
)


@dataclass(frozen=True, eq=False)
class Predictions:
    """One entry for each row of the table, in its order; NaN for a row that was dropped.

    Attributes:
        values: A probability (logistic), an expected count (poisson), a relative hazard (cox), a
            class (hinge) or a fitted value.
        linear_predictor: The row times the coefficients, plus any offset.
        intervals: 95% confidence intervals for `values`, as rows (lower, upper); None without a
            covariance.
        warnings: Sentences about the predictions.
    """

    values: Array
    linear_predictor: Array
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


class _NewRows(NamedTuple):
    """The complete rows of the table. The linear predictor is matrix · x + offset."""

    matrix: Array
    offset: Array | float
    exposure: Array | float
    # Their indices among all rows, and the number of all.
    kept: NDArray[np.intp]
    total: int
    warnings: tuple[str, ...]


def predict(
    run: Result | str | os.PathLike[str],
    table: Any,
    *,
    exposure: str | None = None,
    offset: str | None = None,
    site: str | None = None,
    missing: str | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Predictions:
    """Apply a fitted model to new rows. A formula is applied to their raw columns.

    Args:
        run: A result, or the folder that a run wrote.
        table: The path of a table, or a data frame. It needs no outcome.
        exposure: The column of a Poisson fit's exposure, unless `[fit]` names it. Without one the
            prediction is a rate.
        offset: The column that a term with `data` had as its `offset`. A formula states its own.
        site: The agent that all rows belong to, for a formula with `site`. By default the table's
            column `site` says so.
        missing: "drop" gives an incomplete row no prediction. By default it is an error.
        sheet: The sheet of a workbook.
        decimal: The decimal mark, "." or ",".

    Returns:
        A prediction for each row, with intervals where the fit has standard errors.

    Raises:
        InputError: If the run has no fit, or the table does not suit it.

    Examples:
        >>> fit = proxring.solve("hospitals", in_process=True)
        >>> patient = {"age": [70], "creatinine": [1.1], "ward": ["medical"], "smoker": ["yes"]}
        >>> proxring.predict(fit, patient).values.round(2).tolist()
        [0.42]
    """
    result = run if isinstance(run, Result) else read_run(Path(run))
    with nullcontext() if isinstance(run, Result) else at(os.fspath(run)):
        x, model = _coefficients(result), _model(result)
        family = model.fit.loss if model else result.family
        _check_record(result)
    if exposure is not None and family != "poisson":
        raise InputError("exposure belongs to a poisson fit, and this run is none")
    if offset is not None and (model or family not in (*_INVERSE_LINKS, None)):
        raise InputError("offset belongs to a logistic, poisson or hinge fit without a formula")
    if site is not None and not (model and model.fit.sites):
        raise InputError("site belongs to a formula with the term `site`, and this run has none")
    if missing not in (None, "drop"):
        raise InputError(f'missing takes only "drop", got {missing!r}')
    source = os.fspath(table) if isinstance(table, os.PathLike) else table
    if model and exposure in columns_in(model.offsets):
        raise InputError(
            f"the formula's offset already uses {shown(exposure)}, so as the exposure it would "
            "count twice; leave exposure out"
        )
    # Each row is predicted by itself, and one may well be the average patient.
    reading = {"sheet": sheet, "decimal": decimal, "observations": False}
    if model:
        rows = _formula_rows(model, source, exposure, site, missing, reading)
    else:
        rows = _plain_rows(result, source, exposure, offset, missing, reading)
    score = rows.matrix @ x + rows.offset
    inverse_link = _INVERSE_LINKS.get(family, np.asarray)

    def on_all_rows(kept: Array) -> Array:
        filled = np.full(rows.total, np.nan)
        filled[rows.kept] = kept
        return filled

    def response(predictor: Array) -> Array:
        with np.errstate(over="ignore", invalid="ignore"):
            return on_all_rows(rows.exposure * inverse_link(predictor))

    intervals = None
    if result.covariance is not None:
        reach = result.critical_value * _standard_errors(rows.matrix, result.covariance)
        intervals = np.column_stack([response(score - reach), response(score + reach)])
    warnings = (*_warnings(result, model, has_offset=offset is not None), *rows.warnings)
    return Predictions(response(score), on_all_rows(score), intervals, warnings)


def _coefficients(result: Result) -> Array:
    if result.x is None or result.exit_code:
        raise InputError(f"the run ended {result.status}, so it has no fit to predict from")
    if result.x.ndim > 1:
        raise InputError("the run has several starts, so it has no single fit to predict from")
    if (result.settings or {}).get("private_variables"):
        raise InputError("the run has private variables, which its record does not hold")
    return result.x


def _model(result: Result) -> Model | None:
    """Check the record's formula as one from another party, and return it ready to apply."""
    if (keys := (result.settings or {}).get("fit")) is None:
        return None
    with at("[fit]"):
        if not isinstance(keys, Mapping):
            raise InputError(f"expected a table of keys and values, got {shown(keys)}")
        keys = dict(keys)
        sites = values.variables(keys.pop("sites", ()))
        model = parse_fit(keys, result.columns, () if isinstance(sites, int) else sites)
        if model.names != tuple(result.variables):
            raise InputError("the formula does not give the run's variables")
    return model


def _check_record(result: Result) -> None:
    if result.family is not None:
        values.choice(result.family, "family", LOSSES)
    if result.covariance is None:
        return
    variances = result.covariance.diagonal()
    if (variances < 0).any():
        name = result.variables[int((variances < 0).argmax())]
        raise InputError(f"covariance: the variance of {shown(name)} is negative")
    known = np.flatnonzero(~np.isnan(variances))
    sizes = np.sqrt(np.where(variances[known] > 0, variances[known], 1.0))
    with np.errstate(over="ignore"):
        correlations = result.covariance[np.ix_(known, known)] / sizes / sizes[:, None]
        correlations = correlations / 2 + correlations.T / 2
    if not np.isfinite(correlations).all() or (np.linalg.eigvalsh(correlations) < -_ROUNDING).any():
        raise InputError("covariance: it gives some predictions a negative variance, or none")


def _formula_rows(
    model: Model,
    source: Any,
    exposure: str | None,
    site: str | None,
    missing: str | None,
    reading: Mapping[str, Any],
) -> _NewRows:
    stated = exposure or model.fit.keys.get("exposure", 1.0)
    needed = columns_in(model.predictors) + ([stated] if isinstance(stated, str) else [])
    names = [name for name in needed if name != SITE or site is None]
    hints = {SITE: " (or name the agent of all rows with --site)"} if model.fit.sites else {}
    table = read_table(source, names, model.columns, hints=hints, **reading)
    rows = Rows(table)
    if site is not None:
        rows.at_site(model.fit.sites.index(values.choice(site, "site", model.fit.sites)))
    with at(table.source):
        rows.require(names, missing)
        rows.apply(model, outcomes=False)
        exposures = rows.cells[stated] if isinstance(stated, str) else stated
        _refuse_negative(exposures, rows.file_rows, str(stated))
    matrix, offset = rows.values["matrix"], rows.values.get("offset", 0.0)
    return _NewRows(matrix, offset, exposures, rows.kept, len(table.rows), table.warnings)


def _plain_rows(
    result: Result,
    source: Any,
    exposure: str | None,
    offset: str | None,
    missing: str | None,
    reading: Mapping[str, Any],
) -> _NewRows:
    extra = {key: name for key, name in (("exposure", exposure), ("offset", offset)) if name}
    design = read_design(
        source, result.variables, result.columns, extra=extra, missing=missing, **reading
    )
    exposures = design.extra.get("exposure", 1.0)
    with at(design.source):
        _refuse_negative(exposures, design.rows, str(exposure))
    count = len(design.kept) + design.dropped
    shift = -design.extra.get("offset", 0.0)
    return _NewRows(design.matrix, shift, exposures, design.kept, count, design.warnings)


def _refuse_negative(exposures: Array | float, file_rows: NDArray[np.intp], column: str) -> None:
    if (negative := np.less(exposures, 0)).any():
        place = f"row {file_rows[negative.argmax()]}, column {shown(column)}"
        raise InputError(f"{place}: an exposure cannot be negative")


def _standard_errors(matrix: Array, covariance: Array) -> Array:
    """Return √(aᵀCa) for each row a; NaN where it involves an undetermined variable."""
    variances = np.einsum("ij,ij->i", matrix @ np.nan_to_num(covariance), matrix)
    unknown = matrix[:, np.isnan(covariance.diagonal())].any(axis=1)
    return np.where(unknown, np.nan, np.sqrt(np.maximum(variances, 0.0)))


def _warnings(result: Result, model: Model | None, *, has_offset: bool) -> tuple[str, ...]:
    warnings = []
    if model:
        warnings += [_SUBSET.format(shown(model.fit.subset))] if model.subset else []
    elif result.family is None:
        warnings.append(_NO_FAMILY)
    elif result.family in _INVERSE_LINKS and not has_offset and result.has_offset is not False:
        warnings.append(_OFFSET.format(_HAS_OFFSET[result.has_offset]))
    if result.undetermined:
        warnings.append(_UNDETERMINED.format(", ".join(result.undetermined)))
    return tuple(warnings)
