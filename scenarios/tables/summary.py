"""Tell a table's owner what was read from it. None of this may reach another party."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...agents.arrays import Array
from ..messages import counted, shown
from .columns import Columns
from .design import Design
from .table import loose

_MOST_NAMED = 5


@dataclass(frozen=True)
class TableSummary:
    # The term's place in its part, such as "objective[0]", and what it read.
    term: str
    table: str
    rows: int
    dropped: int
    # For labels: how many observations each class has.
    classes: dict[str, int] | None
    warnings: list[str]

    def __str__(self) -> str:
        text = f"{self.table}: {counted(self.rows, 'row')} used, {self.dropped:,} dropped"
        counts = [f"{name}: {count:,}" for name, count in (self.classes or {}).items()]
        return f"{text}; {', '.join(counts)}" if counts else text


def summarize(
    term: str, table: str, design: Design | None, keys: Mapping[str, Any], columns: Columns
) -> TableSummary:
    """Describe a term that has a table, or labels or counts among its `keys`."""
    classes, warnings = None, []
    if "labels" in keys:
        target = design.extra_names.get("labels", "label") if design else "label"
        classes = _classes(keys["labels"], keys.get("trials"), target, columns)
        if 0 in classes.values() and sum(classes.values()) > 1:
            warnings.append(
                f"it holds one class only, {max(classes, key=classes.__getitem__)}; check that "
                "all parties code the classes alike"
            )
    if design is None:
        return TableSummary(
            term, table, len(keys.get("labels", keys.get("counts"))), 0, classes, warnings
        )
    warnings += [*design.warnings, *_constant_columns(design)]
    return TableSummary(term, table, len(design.rows), design.dropped, classes, warnings)


def bounds_warnings(outside: Mapping[str, int], *, clipped: bool) -> list[str]:
    fate = "clipped to them" if clipped else "used as they are, since there is no [privacy]"
    return [
        f"column {shown(name)} has {counted(count, 'value')} outside its bounds, {fate}"
        for name, count in outside.items()
    ]


def weight_warnings(weights: Array) -> list[str]:
    """Warn of weights that classical standard errors would take for counts of rows."""
    if (weights == np.round(weights)).all():
        return []
    return [
        "its weights are not whole numbers, but the standard errors count them as frequencies, "
        f"as if it had {weights.sum():,.0f} rows; sampling weights need [fit] with "
        'errors = "robust"'
    ]


def _classes(labels: Array, trials: Array | None, target: str, columns: Columns) -> dict[str, int]:
    if trials is not None:
        return {"failures": int((trials - labels).sum()), "successes": int(labels.sum())}
    levels = columns[target].levels if target in columns else None
    low, high = levels or ("-1" if labels.min() < 0 else "0", "1")
    ones = int((labels == 1).sum())
    return {f"{target} = {low}": len(labels) - ones, f"{target} = {high}": ones}


def _constant_columns(design: Design) -> list[str]:
    matrix = design.matrix
    # Few columns agree in their first and last row, and only those need a pass over the rest.
    candidates = np.flatnonzero(matrix[0] == matrix[-1]).tolist() if len(matrix) > 1 else ()
    constant = [
        f"{shown(design.variables[index])} is always {matrix[0, index]:g}"
        for index in candidates
        if loose(design.variables[index]) != "intercept"
        and (matrix[:, index] == matrix[0, index]).all()
    ]
    if not constant:
        return []
    what = "a constant column" if len(constant) == 1 else "constant columns"
    return [f"it has {what}: {listed(constant)}"]


def listed(texts: Sequence[str]) -> str:
    more = f", and {len(texts) - _MOST_NAMED:,} more" if texts[_MOST_NAMED:] else ""
    return ", ".join(texts[:_MOST_NAMED]) + more
