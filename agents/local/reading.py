"""What a site read of its table for a study. It never leaves the site's process."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ..arrays import Array
from ..terms.checks import Indices


@dataclass(frozen=True, eq=False, repr=False)
class ModelRows:
    """The rows as the formula gives them. The linear predictor is matrix · x + offset."""

    # One column for each variable.
    matrix: Array
    # Classes are 0 and 1. Under `cox` it is the event.
    target: Array
    offset: Array | None = None
    weights: Array | None = None
    time: Array | None = None
    # Each row's cluster, numbered from 0 without gaps.
    clusters: Indices | None = None
    # For each term but the intercept: the table's columns in it, and where its variables lie.
    terms: tuple[tuple[tuple[str, ...], slice], ...] = ()


@dataclass(frozen=True, eq=False, repr=False)
class Reading:
    """Every array has one entry for each row that is used. There may be none."""

    # The file's path, or "the frame".
    source: str
    # Each row's number in its file.
    file_rows: Indices
    # A category holds the index of its level. Only [describe] keeps missing values, as NaN.
    columns: Mapping[str, Array]
    levels: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    # How many values lie outside their public bounds, for each column that has such values.
    outside: Mapping[str, int] = field(default_factory=dict)
    # The rows left out for a missing value, and by the subset.
    dropped: int = 0
    excluded: int = 0
    # None under [describe].
    model: ModelRows | None = None
