"""Recognize a row that sums up others, which would otherwise count as an observation.

A row is suspect if its numbers are the sums, or all of them the means, of a run of rows beside it.
The *chance* that an observation would fit as well is estimated from how finely each number is
written, against its column's spread. Small whole numbers often fit by accident, and count little.
"""

import math
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...agents.arrays import Array
from ...agents.errors import InputError
from ..messages import shown
from .table import Request, Table

# A table is refused below the first chance, and warned of below the second.
_CERTAIN, _SUSPECT = 1e-5, 1e-3
# Summaries stand at a table's ends, or have its largest numbers. One that is found is enough.
_ROWS_AT_EACH_END = _LARGEST_ROWS = 6
# Other summaries, such as N and SD, may stand between a row and those that it sums up.
_MOST_BETWEEN = 5
# Longer runs are tried only where they reach to another suspect, or to an end of the table.
_LONGEST_RUN = 500
_MOST_COLUMNS = 8
_MOST_DECIMALS = 9
_SAMPLED_ROWS = 1000
_LABEL = re.compile(r"((grand |sub)?totals?|sum|summe|gesamt|mean|average):?", re.IGNORECASE)


class _Summary(NamedTuple):
    chance: float
    row: int
    start: int
    stop: int
    what: str


def check_last_label(
    number: int,
    last: Sequence[object],
    first: Sequence[object],
    ignored: Sequence[int],
    request: Request,
) -> list[str]:
    """Refuse a last row that an ignored column labels as a total. Return the warnings."""
    for index in ignored:
        if _LABEL.fullmatch(str(last[index]).strip()) and last[index] != first[index]:
            place = f"row {number}, column {index + 1}"
            text = f"{place}: {shown(last[index])} marks a summary, not an observation"
            return _refuse(f"{text}; remove the row, or reword that cell if it is one", request)
    return []


def check_numbers(table: Table, request: Request) -> list[str]:
    """Refuse a row that holds the sums or means of others. Return the warnings."""
    numeric = [
        index
        for index, name in enumerate(table.names)
        if not request.is_text(name) and name not in table.yes_no
    ]
    if len(table.rows) < 3 or not numeric:
        return []
    # In a fit, a row with a missing value is refused or dropped anyway.
    counted = ~np.asarray(np.isnan(table.values).any(axis=1)) | request.keeps_incomplete
    with np.errstate(all="ignore"):
        columns = _Columns(table.values, numeric)
        found = min(columns.summaries(counted), default=None) if columns.count else None
    if found is None or found.chance > _SUSPECT:
        return []
    run = f"rows {table.rows[found.start]} to {table.rows[found.stop - 1]}"
    others = "the other rows" if found.start < found.row < found.stop else run
    text = f"row {table.rows[found.row]} holds the {found.what} of {others}"
    if found.chance > _CERTAIN or not request.observations:
        return [f"{text}; remove it if it is a summary, since it counts as data"]
    text += ", so it is no observation; remove all such summaries"
    if found.stop - found.start < len(table.rows) - 1:
        text += ". If it is an observation after all, move it away from those rows"
    elif found.what == "means":
        text += ", and any row that was filled in with means throughout"
    return _refuse(text, request)


def _refuse(text: str, request: Request) -> list[str]:
    if request.under_privacy:
        return [f"{text}. Until then it counts as data: under [privacy] no row decides on another"]
    raise InputError(text)


class _Columns:
    """The columns of a table that tell most, with their running sums."""

    def __init__(self, values: Array, numeric: list[int]) -> None:
        sample = np.nan_to_num(values[:: 1 + len(values) // _SAMPLED_ROWS][:, numeric])
        # Quantiles are not moved by the summaries themselves.
        units = np.sort(_units(sample), axis=0)[len(sample) // 4]
        low, middle, high = np.percentile(sample, [15, 50, 85], axis=0)
        detail = np.abs(sample - middle).mean(axis=0) / units
        order = np.argsort(-detail, kind="stable")
        order = order[detail[order] > 0][:_MOST_COLUMNS]
        self.count, self._units, self._spreads = len(order), units[order], (high - low)[order]
        self._sample = sample[:, order]
        self._steps = np.array([*map(_grid_step, self._sample.T)])
        self._values = np.asfortranarray(values[:, np.take(numeric, order)])
        gaps = np.isnan(self._values)
        self._values[gaps] = 0.0
        self._sums = _running(self._values)
        self._counts = _running(~gaps) if gaps.any() else np.arange(len(values) + 1.0)[:, None]

    def summaries(self, counted: NDArray[np.bool_]) -> Iterator[_Summary]:
        suspects = self._suspects()
        edges, rows = np.concatenate((suspects, suspects + 1)), suspects[counted[suspects]]
        for row, units in zip(rows.tolist(), _units(self._values[rows]), strict=True):
            starts, stops = _runs(row, edges, len(counted))
            own, inside = self._values[row], ((starts < row) & (row < stops))[:, np.newaxis]
            totals = self._sums[stops] - self._sums[starts] - inside * own
            counts = self._counts[stops] - self._counts[starts] - inside
            # The row, and those that it sums up, may have been rounded for display.
            shown_to = units / 2 + 1e-9 * np.abs(own)
            rounding = np.where(self._units < 1, self._units * np.sqrt(counts), 0.0)
            off_sums, off_means = np.abs(own - totals), np.abs(own - totals / counts)
            sums, means = off_sums <= shown_to + rounding, off_means <= shown_to + rounding / counts
            # A mean that was filled in for a missing value fits in its own column only.
            # Short runs of codes often fit some mixture of sums and means, so those may not mix.
            others = sums & self._is_whole(stops - starts)[:, np.newaxis]
            fits = sums | (means & (others | means).all(axis=1, keepdims=True))
            fitting = fits.sum(axis=1)
            enough = np.flatnonzero(fitting >= max(self.count / 2, min(self.count, 2)))
            # The best fits, and the longest runs among them.
            for run in enough[np.lexsort(((starts - stops)[enough], -fitting[enough]))[:2]]:
                of_sums = np.maximum(off_sums[run], np.minimum(shown_to, self._units / 2))
                offs = np.where(sums[run], of_sums, np.maximum(off_means[run], shown_to))
                start, stop = int(starts[run]), int(stops[run])
                # Running sums lose small numbers that follow a huge one.
                direct = self._values[start:stop].sum(axis=0) - inside[run] * own
                is_exact = np.abs(direct - totals[run]) <= shown_to
                chance = self._chance(row, start, stop, fits[run] & is_exact, offs)
                yield _Summary(chance, row, start, stop, "sums" if sums[run].any() else "means")

    def _is_whole(self, lengths: NDArray[np.intp]) -> NDArray[np.bool_]:
        size = len(self._values)
        return lengths >= max(size - 1 - _MOST_BETWEEN, size / 2)

    def _suspects(self) -> NDArray[np.intp]:
        size = len(self._values)
        ends = np.arange(min(_ROWS_AT_EACH_END, size))
        found = [ends, size - 1 - ends]
        for column in self._values.T[:2]:
            found.append(np.argpartition(-np.abs(column), ends[-1])[:_LARGEST_ROWS])
        middle = self._sums[-1] / self._counts[-1]
        distances = np.abs((self._values[:, :2] - middle[:2]) / self._units[:2]).sum(axis=1)
        return np.unique(np.concatenate([*found, [distances.argmin()]]))

    def _chance(
        self, row: int, start: int, stop: int, fits: NDArray[np.bool_], offs: Array
    ) -> float:
        """Return the chance that an observation comes within `offs` in the columns that fit."""
        own, run = self._values[row], self._values[start:stop]
        run = np.sort(np.delete(run, row - start, axis=0) if start < row < stop else run, axis=0)
        widths = np.maximum(self._spreads, np.abs(own - run.mean(axis=0)))
        # A repeated measurement equals one of the rows, and a design's centre lies amid them.
        repeats = (np.abs(run - own) <= 1e-9 * np.abs(own)).any(axis=0)
        centred = (np.abs(run + run[::-1] - 2 * own) <= 2 * offs).all(axis=0)
        telling = fits & ~repeats & ~centred & (own != 0)
        # A column of a few codes, such as 2.5 and 16.5, is coarser than its decimals suggest.
        usual = (np.count_nonzero(self._sample == own, axis=0) - 1) / len(self._sample)
        chance = np.prod(np.clip(np.maximum(2 * offs, self._steps) / widths, usual, 1.0)[telling])
        chance *= math.comb(self.count, int(fits.sum()))
        if not self._is_whole(np.array(stop - start)):
            chance *= 4 * _ROWS_AT_EACH_END * min(len(run), _LONGEST_RUN)
        # Few observations are twice as large as all their neighbours, in each such column.
        towering = telling & (np.abs(own) > 2 * np.abs(run).max(axis=0))
        return float(chance / (len(run) if towering.sum() > 1 else 1))


def _runs(row: int, edges: NDArray[np.intp], size: int) -> tuple[NDArray[np.intp], ...]:
    """Return the starts and stops of the runs that a row may sum up. The first is the table."""
    lengths, between = np.arange(2, min(_LONGEST_RUN, size)), np.arange(1, _MOST_BETWEEN + 1)
    above = np.concatenate((row - lengths, edges))
    below = np.concatenate((row + 1 + lengths, edges))
    starts = np.concatenate(
        ([0], above, np.full(below.size, row + 1), 0 * between, row + 1 + between)
    )
    stops = np.concatenate(
        ([size], np.full(above.size, row), below, row - between, 0 * between + size)
    )
    valid = (starts >= 0) & (stops <= size) & (stops - starts >= 2)
    valid[0] = 0 < row < size - 1
    return starts[valid], stops[valid]


def _grid_step(column: Array) -> float:
    """Return the step of evenly spaced values, among which sums fit whatever their decimals."""
    gaps = np.diff(np.unique(column))
    is_even = gaps.size > 2 and np.median(gaps) < 1.001 * gaps.min()
    return float(gaps.min()) if is_even else 0.0


def _running(values: NDArray[np.generic]) -> Array:
    sums = np.zeros((len(values) + 1, values.shape[1]), order="F")
    np.cumsum(values, axis=0, out=sums[1:])
    return sums


def _units(values: Array) -> Array:
    """Return the worth of each number's last decimal: 1 for 250, and 0.01 for 2.75."""
    units = np.full(values.shape, 10.0**-_MOST_DECIMALS)
    for decimals in range(_MOST_DECIMALS - 1, -1, -1):
        # Single precision, as in Stata's files, leaves noise after the seventh digit.
        rounded = np.round(values, decimals)
        units[(rounded == values) | (rounded.astype(np.float32) == values)] = 10.0**-decimals
    return units
