"""What a run takes from a table, in one form for a study and for a term with `data`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ...agents.arrays import Array
from ...agents.local.reading import Reading
from ...agents.settings import Settings
from ...agents.terms.checks import Indices
from ...scenarios.operands import Operands
from ...scenarios.tables.columns import YES_NO, split_level
from ...scenarios.tables.table import loose


@dataclass(frozen=True, eq=False, repr=False)
class Extract:
    """Every array has one entry for each row that was read and kept."""

    # The file's path, or "the frame".
    source: str
    columns: tuple[str, ...]
    # Each row's number in its file.
    file_rows: Indices
    # The values that tell rows apart, by name. A category holds the index of its level.
    cells: Mapping[str, Array]
    levels: Mapping[str, tuple[str, ...]]
    # The design matrix, which [describe] lacks, and the names of its columns.
    matrix: Array | None = None
    variables: Sequence[str] = ()
    # For each term of the model: the table's columns in it, and the places of its variables.
    terms: Sequence[tuple[tuple[str, ...], Sequence[int]]] = ()
    # What else of a row enters the sums, by name: the target, an offset, an exposure.
    outcomes: Mapping[str, Array] = field(default_factory=dict)
    weights: Array | None = None
    # Where a row stands for several trials: the target's name, and the number of trials.
    trials: tuple[str, Array] | None = None
    # The column that [describe] groups by.
    by: str | None = None

    @cached_property
    def used(self) -> Indices | slice:
        """A row of weight 0 enters no sum, so it hides no other row."""
        if self.weights is None or self.weights.all():
            return slice(None)
        return np.flatnonzero(self.weights)

    @property
    def rows(self) -> int:
        return len(self.file_rows[self.used])


def study_extract(reading: Reading, settings: Settings) -> Extract:
    fit, model, cells = settings.fit, reading.model, dict(reading.columns)
    read = reading.source, settings.study_columns, reading.file_rows, cells, reading.levels
    if fit is None or model is None:
        return Extract(*read, by=settings.describe.by if settings.describe else None)
    assert not isinstance(settings.variables, int)
    # A cluster's number depends on the rows before it.
    cells.pop(fit.cluster or "", None)
    outcomes = {fit.formula.target: model.target}
    if model.offset is not None:
        outcomes["the offset"] = model.offset
    if isinstance(exposure := fit.keys.get("exposure"), str):
        outcomes[exposure] = reading.columns[exposure]
    trials = None
    if (key := fit.keys.get("trials")) is not None:
        counts = reading.columns[key] if isinstance(key, str) else np.full(len(model.target), key)
        trials = fit.formula.target, counts
    terms = [(columns, range(settings.size)[place]) for columns, place in model.terms]
    return Extract(*read, model.matrix, settings.variables, terms, outcomes, model.weights, trials)


def term_extract(term: Operands, settings: Settings) -> Extract:
    design = term.design
    assert design is not None
    places: dict[str, list[int]] = {}
    for place, name in enumerate(design.variables):
        if loose(name) != "intercept":
            places.setdefault(_column_of(name, settings), []).append(place)
    named = {design.extra_names[key]: values for key, values in design.extra.items()}
    cells = {design.variables[j]: design.matrix[:, j] for own in places.values() for j in own}
    by_row = {key: value for key, value in term.keys.items() if np.shape(value) == (term.size,)}
    by_row |= {} if term.offset is None else {"offset": term.offset}
    weights, counts = by_row.pop("weights", None), by_row.pop("trials", None)
    return Extract(
        design.source,
        tuple(dict.fromkeys([*places, *named])),
        design.rows,
        cells | named,
        {name: column.levels for name, column in settings.columns.items() if column.levels},
        design.matrix,
        design.variables,
        [((column,), own) for column, own in places.items()],
        {design.extra_names.get(key, key): v for key, v in by_row.items() if np.isfinite(v).all()},
        weights,
        None if counts is None else (design.extra_names.get("labels", "labels"), counts),
    )


def _column_of(variable: str, settings: Settings) -> str:
    """Return `ward` for `ward=icu`, and `smoker` for `smoker=yes`."""
    if level := split_level(variable, settings.columns):
        return level[0]
    column, _, answer = variable.rpartition("=")
    return column.strip() if column and answer.strip().casefold() in YES_NO else variable
