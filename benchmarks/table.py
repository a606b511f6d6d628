"""Rows of the speed table, and the way that two timings are compared."""

from collections.abc import Callable
from statistics import median
from typing import NamedTuple

HEADER = "| work | measured | against | ratio | target | |\n|---|---|---|---|---|---|"


class Row(NamedTuple):
    work: str
    measured: str
    against: str
    ratio: str
    target: str
    holds: bool

    def __str__(self) -> str:
        verdict = ("holds" if self.holds else "MISS") if self.target else ""
        return f"| {' | '.join(self[:-1])} | {verdict} |"


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds / 1e-6:.3g} µs"


def at_most(limit: float, work: str, seconds: float, against: str, base: float) -> Row:
    def text(ratio: float) -> str:
        return f"1/{1 / ratio:.3g}" if limit < 1 else f"{ratio:.2f}"

    measured, ratio = duration(seconds), seconds / base
    return Row(
        work,
        measured,
        f"{against}: {duration(base)}",
        text(ratio),
        f"≤ {text(limit)}",
        ratio <= limit,
    )


def side_by_side(*timings: Callable[[], float], repeats: int = 7) -> list[float]:
    """Return each one's median. They take turns, so a slow spell of the machine hits all alike."""
    runs = [[timing() for timing in timings] for _ in range(repeats)]
    return [median(column) for column in zip(*runs, strict=True)]
