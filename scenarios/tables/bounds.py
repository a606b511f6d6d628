"""Hold a table to the public bounds of its columns, as differential privacy needs."""

from collections.abc import Iterator

import numpy as np

from ...agents.arrays import Array
from ...agents.errors import InputError
from ..messages import shown
from .design import Design, Interval


def outside_bounds(design: Design) -> dict[str, int]:
    """Return how many values lie outside, for each column that has such values."""
    counts = {
        name: int(np.count_nonzero((values < bounds[0]) | (values > bounds[1])))
        for name, values, bounds in _columns(design)
        if bounds is not None and bounds[0] < bounds[1]
    }
    return {name: count for name, count in counts.items() if count}


def clip_to_bounds(design: Design) -> None:
    """Clip each column in place, and refuse one that has no bounds."""
    unbounded = [name for name, _, bounds in _columns(design) if bounds is None]
    if unbounded:
        raise InputError(
            f"[privacy] needs public `bounds` or `levels` under [columns] for "
            f"{', '.join(map(shown, unbounded))}. Take them from what is commonly known, "
            "not from the rows"
        )
    for _, values, bounds in _columns(design):
        assert bounds is not None
        np.clip(values, *bounds, out=values)


def _columns(design: Design) -> Iterator[tuple[str, Array, Interval | None]]:
    for index, name in enumerate(design.variables):
        yield name, design.matrix[:, index], design.bounds[name]
    for key, name in design.extra_names.items():
        # Labels are classes, or successes that the trials bound.
        if key != "labels":
            yield name, design.extra[key], design.bounds[name]
