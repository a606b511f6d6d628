"""Figures as text, the same on the terminal and on the page."""

import math

from ..coordinator.records.result import Result

NOTHING = "–"
_SMALLEST_P_VALUE = 1e-300


def number(value: float | None, digits: int) -> str:
    return NOTHING if value is None or math.isnan(value) else f"{value + 0.0:.{digits}g}"


def count(value: int | None) -> str:
    return NOTHING if value is None else f"{value:,}"


def duration(seconds: float) -> str:
    if seconds >= 100:
        return f"{seconds:,.0f} s"
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= 0.9995 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def data_size(size: float | None) -> str:
    if size is None:
        return NOTHING
    for unit in ("bytes", "kB", "MB", "GB"):
        if size < 999.5:
            return f"{size:.3g} {unit}"
        size /= 1000
    return f"{size:.3g} TB"


def p_value_text(value: float) -> str:
    return f"<{_SMALLEST_P_VALUE:g}" if value < _SMALLEST_P_VALUE else number(value, 3)


def interval_note(result: Result) -> str:
    freedom = result.degrees_of_freedom
    if freedom is None:
        return "Intervals and p-values are Wald's, from the normal distribution."
    return f"Intervals and p-values are from Student's t with {freedom:,.10g} degrees of freedom."
