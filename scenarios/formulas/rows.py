"""The rows of a table on their way through a formula, with the place of each in its file."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ...agents.arrays import Array
from ...agents.errors import InputError
from ..messages import shown
from ..tables.columns import Columns
from ..tables.numerals import check_count
from ..tables.table import Table
from .evaluation import evaluate, first_failure
from .expressions import Expression
from .model import SITE, Model

Mask = NDArray[np.bool_]


class Rows:
    """Where `lenient`, a row that would be an error is dropped."""

    def __init__(self, table: Table, *, lenient: bool = False) -> None:
        self.source, self.lenient = table.source, lenient
        self.cells = {name: np.ascontiguousarray(table.column(name)) for name in table.names}
        # What `apply` computes: matrix, offset, target, times, and the loss's keys.
        self.values: dict[str, Array] = {}
        # Of each row: its number in the file, and its index among the table's rows.
        self.file_rows = np.asarray(table.rows, dtype=np.intp)
        self.kept = np.arange(len(self.file_rows))
        self.dropped = self.excluded = 0
        self._empty = {name for name, cells in self.cells.items() if np.isnan(cells).all()}

    def __len__(self) -> int:
        return len(self.kept)

    def _remove(self, unwanted: Mask) -> int:
        if count := int(unwanted.sum()):
            wanted = np.flatnonzero(~unwanted)
            self.cells = {name: cells[wanted] for name, cells in self.cells.items()}
            self.values = {key: values[wanted] for key, values in self.values.items()}
            self.file_rows, self.kept = self.file_rows[wanted], self.kept[wanted]
        return count

    def at_site(self, index: int) -> None:
        """Give all rows this level of `site`."""
        self.cells[SITE] = np.full(len(self), float(index))

    def drop(self, unwanted: Mask) -> None:
        self.dropped += self._remove(unwanted)

    def restrict(self, subset: Expression, missing: str | None) -> None:
        """Keep the rows for which the condition holds."""
        self.excluded += self._remove(self._evaluate(subset) == 0)
        self.require(subset.columns, missing, among=np.isnan(self._evaluate(subset)))
        self._refuse(np.isnan(self._evaluate(subset)), [subset], "the subset")

    def require(self, names: Sequence[str], missing: str | None, among: Mask | None = None) -> None:
        """Refuse a row that lacks one of these columns, or drop it if `missing` is "drop"."""
        gaps = {name: np.isnan(self.cells[name]) for name in names}
        incomplete = np.zeros(len(self), bool)
        for one in gaps.values():
            incomplete |= one if among is None else one & among
        if not self.lenient and incomplete.any():
            row = int(incomplete.argmax())
            if missing != "drop":
                name = next(name for name, one in gaps.items() if one[row])
                raise InputError(
                    f"row {self.file_rows[row]}, column {shown(name)}: the value is missing; fill "
                    'it in, or leave out such rows with missing = "drop" '
                    f"({incomplete.sum():,} of {len(self):,} here)"
                )
            # A small subset may lose all its rows by chance, but an empty column is a mistake.
            if incomplete.all() and (not self.excluded or self._empty.intersection(names)):
                name = max(gaps, key=lambda name: int(gaps[name].sum()))
                raise InputError(
                    f"every row has a missing value, most often in column {shown(name)}"
                )
        self.drop(incomplete)

    def clip(self, columns: Columns) -> None:
        for name, cells in self.cells.items():
            if name in columns and (bounds := columns[name].bounds):
                self.cells[name] = np.clip(cells, *bounds)

    def apply(self, model: Model, *, outcomes: bool) -> None:
        """Compute the values of complete rows, and refuse a row where one is not finite."""
        # All rows count, or a refusal would tell how many lie in the subset.
        check_count((len(self) + self.dropped + self.excluded) * len(model.variables))
        self.values = {"matrix": model.matrix(self.cells, len(self))}
        if (offset := model.offset(self.cells)) is not None:
            self.values["offset"] = np.broadcast_to(offset, len(self))
        named = {"target": model.target, "times": model.time, **model.keys} if outcomes else {}
        self.values |= {key: self._evaluate(one) for key, one in named.items() if one}
        invalid = np.zeros(len(self), bool)
        for values in self.values.values():
            if not (finite := np.isfinite(values)).all():
                invalid |= ~finite.reshape(len(self), -1).all(axis=1)
        self._refuse(invalid, model.expressions if outcomes else model.predictors, "the formula")

    def _evaluate(self, expression: Expression) -> Array:
        return np.broadcast_to(evaluate(expression, self.cells), len(self))

    def _refuse(self, invalid: Mask, expressions: Sequence[Expression], what: str) -> None:
        if not self.lenient and invalid.any():
            row = int(invalid.argmax())
            failures = (first_failure(one, self.cells, row) for one in expressions)
            cause = next(filter(None, failures), "a term is too large")
            raise InputError(
                f"row {self.file_rows[row]}: in {what}, {cause} "
                f"({invalid.sum():,} of {len(self):,} rows have no value)"
            )
        self.drop(invalid)
