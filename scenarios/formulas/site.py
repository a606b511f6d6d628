"""Read one site's table for a study, and build the loss that its formula states."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...agents.errors import InputError
from ...agents.local.reading import ModelRows, Reading
from ...agents.settings import Settings
from ...agents.terms.checks import EntryError
from ...agents.terms.term import Affine, TableSource, Term
from ..files import locate
from ..messages import at, counted, shown
from ..tables.design import Design
from ..tables.sources import read_table
from ..tables.summary import TableSummary, bounds_warnings, summarize, weight_warnings
from ..tables.table import Table
from .keys import loss_class
from .model import SITE, Model, columns_in
from .rows import Rows

LABEL = "table"


class Site(NamedTuple):
    reading: Reading
    # None under [describe], and where the subset leaves no row.
    loss: Term | None
    summary: TableSummary


def read_site(keys: Mapping[str, Any], folder: Path, agent: str, settings: Settings) -> Site:
    """`keys` are those of the agent's `table`."""
    file, fit, private = keys["file"], settings.fit, settings.privacy is not None
    path = locate(folder, file) if isinstance(file, str) else None
    model = Model(fit, settings.columns) if fit else None
    table = read_table(
        path or file,
        settings.study_columns,
        settings.columns,
        labels=_identifiers(model),
        sheet=keys.get("sheet"),
        decimal=keys.get("decimal"),
        under_privacy=private,
        allow_unlisted=private,
        keeps_incomplete=model is None,
    )
    source = TableSource(file if path else table.source, origin=str(path.resolve()) if path else "")
    rows = Rows(table, lenient=private)
    if model is None:
        reading = _reading(rows, settings)
        warnings = [*table.warnings, *bounds_warnings(reading.outside, clipped=False)]
        return Site(reading, None, TableSummary(LABEL, source.name, len(rows), 0, None, warnings))
    if model.fit.sites:
        rows.at_site(model.fit.sites.index(agent))
    with at(table.source):
        _select(rows, model)
        outside = _outside(rows, settings)
        if private:
            rows.clip(settings.columns)
        rows.apply(model, outcomes=True)
        if private:
            _drop_impossible(rows, model)
        reading = replace(_reading(rows, settings), outside=outside, model=_model_rows(rows, model))
        loss = _loss(rows, model, replace(source, dropped_rows=rows.dropped))
    return Site(reading, loss, _summary(rows, model, reading, source.name, table, settings))


def _identifiers(model: Model | None) -> list[str]:
    """The cluster's column may hold any text, unless it also serves as numbers or levels."""
    if model is None or (cluster := model.fit.cluster) is None:
        return []
    has_levels = cluster in model.columns and model.columns[cluster].levels
    used = columns_in([*model.expressions, *filter(None, [model.subset])])
    return [] if has_levels or cluster in used else [cluster]


def _select(rows: Rows, model: Model) -> None:
    """Keep the complete rows of the subset. What a row outside it lacks does not matter."""
    fit = model.fit
    if model.subset is not None:
        rows.restrict(model.subset, fit.missing)
    needed = [*columns_in(model.expressions), *filter(None, [fit.cluster])]
    rows.require(needed, fit.missing)


def _outside(rows: Rows, settings: Settings) -> dict[str, int]:
    counts = {
        name: int(np.count_nonzero((cells < bounds[0]) | (cells > bounds[1])))
        for name, cells in rows.cells.items()
        if name in settings.columns and (bounds := settings.columns[name].bounds)
    }
    return {name: count for name, count in counts.items() if count}


def _reading(rows: Rows, settings: Settings) -> Reading:
    names = settings.study_columns
    agreed = {name: settings.columns[name] for name in names if name in settings.columns}
    return Reading(
        rows.source,
        rows.file_rows,
        {name: rows.cells[name] for name in names},
        {name: column.levels for name, column in agreed.items() if column.levels},
        _outside(rows, settings),
        rows.dropped,
        rows.excluded,
    )


def _drop_impossible(rows: Rows, model: Model) -> None:
    """Drop the rows that the loss would refuse: under [privacy] none may stop the run."""
    given: dict[str, Any] = {**model.fit.keys, **rows.values}
    target, weights = given["target"], given.get("weights", 1.0)
    possible = np.asarray(weights) >= 0
    if "trials" in given:
        trials = np.asarray(given["trials"])
        whole = (target == np.round(target)) & (trials == np.round(trials))
        possible = possible & whole & (target >= 0) & (target <= trials)
    elif model.fit.loss in ("logistic", "hinge"):
        possible = possible & np.isin(target, (-1, 0, 1))
        rows.values["target"] = np.maximum(target, 0.0)
    elif model.fit.loss == "poisson":
        # The offset joins the exposure, from whose bounds the method takes its first guess.
        exposure = np.exp(rows.values.pop("offset", np.zeros(len(rows))))
        rows.values["exposure"] = exposure = exposure * given.get("exposure", 1.0)
        possible = possible & (target >= 0) & (exposure > 0)
    rows.drop(~np.broadcast_to(possible, len(rows)))


def _loss_keys(rows: Rows, model: Model) -> dict[str, Any]:
    keys: dict[str, Any] = {**model.fit.keys, **rows.values}
    del keys["matrix"]
    target, offset = keys.pop("target"), keys.pop("offset", None)
    target_key = loss_class(model.fit.loss).target_key
    # A term subtracts its offset, and a regression its target.
    if target_key == "offset":
        return keys | {"offset": target if offset is None else target - offset}
    return keys | {target_key: target, "offset": None if offset is None else -offset}


def _key_names(model: Model) -> dict[str, str]:
    """Return what each key of the loss is called in the formula."""
    names = {key: column.text for key, column in model.keys.items()}
    names[loss_class(model.fit.loss).target_key] = model.target.text
    return names | ({"times": model.time.text} if model.time else {})


def _loss(rows: Rows, model: Model, source: TableSource) -> Term | None:
    keys, matrix = _loss_keys(rows, model), rows.values["matrix"]
    if rows.lenient:
        target_bounds, key_bounds = model.outcome_bounds()
        source = replace(
            source,
            column_bounds=model.column_bounds(),
            target_bounds=target_bounds,
            key_bounds=key_bounds,
        )
    if not len(rows):
        if not rows.lenient:
            return None
        # The number of losses is summed exactly, so there must be one. Its row counts for nothing.
        keys = {key: np.zeros(1) if np.ndim(value) else value for key, value in keys.items()}
        matrix, source = np.zeros((1, matrix.shape[1])), replace(source, is_empty=True)
    affine = Affine(matrix.shape[1], matrix=matrix, offset=keys.pop("offset"))
    make: Any = loss_class(model.fit.loss)
    try:
        return Term(make(len(matrix), **keys), affine, source, LABEL)
    except EntryError as error:
        name = _key_names(model).get(error.key, error.key)
        place = f"row {rows.file_rows[error.index]}, column {shown(name)}"
        raise InputError(f"{place}: {error.cause}") from None


def _model_rows(rows: Rows, model: Model) -> ModelRows:
    fit, values = model.fit, rows.values
    has_classes = fit.loss in ("logistic", "hinge") and "trials" not in fit.keys
    weights = values.get("weights", fit.keys.get("weights"))
    terms = (
        (
            tuple(name for name in columns_in([f.expression for f in term]) if name in fit.columns),
            place,
        )
        for term, place in zip(model.terms, model.places, strict=True)
        if term
    )
    return ModelRows(
        values["matrix"],
        np.maximum(values["target"], 0.0) if has_classes else values["target"],
        values.get("offset"),
        None if weights is None else np.broadcast_to(weights, len(rows)),
        values.get("times"),
        np.unique(rows.cells[fit.cluster], return_inverse=True)[1] if fit.cluster else None,
        tuple(terms),
    )


def _summary(
    rows: Rows, model: Model, reading: Reading, name: str, table: Table, settings: Settings
) -> TableSummary:
    warnings = [*table.warnings, *bounds_warnings(reading.outside, clipped=rows.lenient)]
    if rows.lenient and rows.dropped:
        warnings.append(
            f"{counted(rows.dropped, 'row')} with a missing or impossible value dropped, since "
            "under [privacy] no row may stop the run"
        )
    if settings.inference and model.fit.errors == "classical" and "weights" in rows.values:
        warnings += weight_warnings(rows.values["weights"])
    if not len(rows):
        warnings.append("no row is left, so this site adds nothing to the fit")
        return TableSummary(LABEL, name, 0, rows.dropped, None, warnings)
    # A site's own indicator is constant by design, and deserves no warning.
    varying = [
        index
        for index, variable in enumerate(model.variables)
        if not model.fit.sites or all(SITE not in f.expression.columns for f, _ in variable.factors)
    ]
    matrix = rows.values["matrix"][:, varying] if model.fit.sites else rows.values["matrix"]
    names = [model.variables[index].name for index in varying]
    design = Design(
        rows.source,
        names,
        matrix,
        {},
        _key_names(model),
        rows.file_rows,
        rows.kept,
        rows.dropped,
        {},
    )
    summary = summarize(LABEL, name, design, _loss_keys(rows, model), settings.columns)
    summary.warnings.extend(warnings)
    return summary
