"""Finds the small groups of rows whose sums a run would show: rare levels, classes and cells."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ...agents.arrays import Array
from ...agents.terms.checks import Indices
from ...scenarios.messages import shown
from .extracts import Extract
from .hashing import Hashes, hashed


class Group(NamedTuple):
    # Completes "rows in which …".
    condition: str
    size: int


def small_groups(extract: Extract, least: int) -> Iterator[Group]:
    """Yield groups that have rows, but fewer than `least`."""
    groups = _of_description(extract) if extract.matrix is None else _of_model(extract)
    return (group for group in groups if 0 < group.size < least)


def _of_model(extract: Extract) -> Iterator[Group]:
    assert extract.matrix is not None
    used, outcomes = extract.used, dict(extract.outcomes)
    if extract.trials:
        target, trials = extract.trials
        successes = outcomes.pop(target)[used]
        yield Group(f"{shown(target)} counts a success", int(successes.sum()))
        yield Group(f"{shown(target)} counts a failure", int((trials[used] - successes).sum()))
    indicators = set()
    for place, name in enumerate(extract.variables):
        values = np.ascontiguousarray(extract.matrix[used, place])
        yield from _minority(extract, name, values)
        if _has_two_values(values):
            indicators.add(place)
    for name, values in outcomes.items():
        yield from _minority(extract, name, values[used])
    for columns in dict.fromkeys(frozenset(columns) for columns, _ in extract.terms):
        if factors := _factors(extract, columns, indicators):
            yield _smallest_cell(extract, factors)


def _factors(extract: Extract, columns: frozenset[str], indicators: set[int]) -> dict[str, Array]:
    """Return what divides the rows among the cells of a term.

    Its own variables leave out each first level, so those of the terms within it count too.
    I(ward == 'icu') merges the other wards, so a category counts as such only beside a number.
    """
    assert extract.matrix is not None
    factors = {}
    for own, places in extract.terms:
        if not columns.issuperset(own):
            continue
        for place in places:
            values = extract.matrix[extract.used, place]
            if place in indicators:
                factors[extract.variables[place]] = values
            elif values.min() < values.max():
                for name in own:
                    if name in extract.cells and _is_category(extract, name):
                        factors[name] = extract.cells[name][extract.used]
    return factors


def _of_description(extract: Extract) -> Iterator[Group]:
    by = extract.by
    selections: list[tuple[str, Indices | slice]] = [("", slice(None))]
    if by:
        # The rows without a group are one too: their sums are those of all, less the groups'.
        codes = np.nan_to_num(extract.cells[by], nan=-1)
        for code in np.unique(codes):
            rows = np.flatnonzero(codes == code)
            condition = _condition(extract, by, extract.cells[by][rows[0]])
            yield Group(condition, len(rows))
            selections.append((f"{condition} and ", rows))
    for within, selection in selections:
        for name, column in extract.cells.items():
            values = column[selection]
            values = values[~np.isnan(values)]
            groups = [Group(f"{shown(name)} has a value", len(values))]
            if values.size and name in extract.levels:
                groups.append(_smallest_cell(extract, {name: values}))
            elif values.size:
                groups += _minority(extract, name, values)
            yield from (Group(within + group.condition, group.size) for group in groups)


def _has_two_values(values: Array) -> bool:
    low, high = values.min(), values.max()
    return bool(low < high and ((values == low) | (values == high)).all())


def _is_category(extract: Extract, name: str) -> bool:
    return name in extract.levels or _has_two_values(extract.cells[name][extract.used])


def _minority(extract: Extract, name: str, values: Array) -> Iterator[Group]:
    """Yield the rows that differ from a value which half of the rows or more share."""
    middle = len(values) // 2
    others = values[values != np.partition(values, middle)[middle]]
    if 0 < len(others) <= middle:
        if others.min() == others.max():
            yield Group(_condition(extract, name, others[0]), len(others))
        else:
            yield Group(f"{shown(name)} differs from its usual value", len(others))


def _smallest_cell(extract: Extract, factors: Mapping[str, Array]) -> Group:
    keys: Hashes | None = None
    for values in factors.values():
        keys = hashed(values, keys)
    assert keys is not None
    _, firsts, sizes = np.unique(keys, return_index=True, return_counts=True)
    row = firsts[sizes.argmin()]
    conditions = [_condition(extract, name, values[row]) for name, values in factors.items()]
    return Group(" and ".join(conditions), int(sizes.min()))


def _condition(extract: Extract, name: str, value: float) -> str:
    if np.isnan(value):
        return f"{shown(name)} is missing"
    if name in extract.levels and value in range(len(extract.levels[name])):
        return f"{shown(name)} is {shown(extract.levels[name][int(value)])}"
    return f"{shown(name)} is {value:g}"
