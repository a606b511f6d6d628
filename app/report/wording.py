"""Figures as text, the same on the terminal and on the page."""

import math
from typing import Any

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
    if freedom is not None:
        return (
            f"Intervals and p-values are from Student's t with {freedom:,.10g} degrees of freedom."
        )
    kinds = {
        "robust": "Standard errors are robust (HC0). ",
        "clustered": "Standard errors are clustered. ",
    }
    kind = kinds.get(result.errors or "", "")
    return f"{kind}Intervals and p-values are Wald's, from the normal distribution."


def fit_figures(result: Result) -> dict[str, str]:
    return {
        "Events": count(result.events),
        "Clusters": count(result.clusters),
        "Log-likelihood": number(result.log_likelihood, 8),
        "Deviance": number(result.deviance, 8),
        "AIC": number(result.aic, 8),
    }


def ratio_rows(result: Result) -> list[list[str]]:
    """Return a header and a row for each variable. An intercept has no ratio."""
    ratios, intervals = result.ratios, result.ratio_intervals
    if ratios is None or ratios.ndim > 1 or result.variables == ("intercept",):
        return []
    rows = [
        [result.ratio_name or "", "estimate", *(() if intervals is None else ("95% from", "to"))]
    ]
    for index, name in enumerate(result.variables):
        if name != "intercept":
            ends = () if intervals is None else intervals[index]
            is_open = name in (result.undetermined or ())
            rows.append(
                [name, *(number(None if is_open else v, 5) for v in (ratios[index], *ends))]
            )
    return rows


def unmet_rows(result: Result) -> list[list[str]]:
    rows = [[test.name, number(test.value, 3), number(test.allowed, 3)] for test in result.unmet]
    return [["unmet test", "value", "allowed"], *rows] if rows else []


def summary_rows(result: Result) -> list[list[str]]:
    """Return the table of [describe] as papers print it, with a column for each group."""
    groups = result.summary or {}
    rows = [["", *groups]]
    for column, whole in next(iter(groups.values()), {}).items():
        cells = [group.get(column, {"count": 0, "missing": 0}) for group in groups.values()]
        if len(rows) == 1:
            rows.append(["rows", *(count(cell["count"] + cell["missing"]) for cell in cells)])
        if "levels" not in whole:
            rows.append([f"{column}, mean (sd)", *map(_mean_and_sd, cells)])
        for level in whole.get("levels", ()):
            rows.append([f"{column}={level}, n (%)", *(_share(cell, level) for cell in cells)])
        if whole["missing"]:
            rows.append([f"{column}, missing", *(count(cell["missing"]) for cell in cells)])
    return rows


def _mean_and_sd(cell: dict[str, Any]) -> str:
    """The mean has four digits, or as many more as it takes to reach the sd's second."""
    mean, sd = cell.get("mean"), cell.get("sd")
    digits = 6
    if mean and sd:
        digits = math.floor(math.log10(abs(mean))) - math.floor(math.log10(abs(sd))) + 2
    return NOTHING if mean is None else f"{number(mean, min(max(digits, 4), 15))} ({number(sd, 4)})"


def _share(cell: dict[str, Any], level: str) -> str:
    own = cell.get("levels", {}).get(level, 0)
    return f"{own:,} ({100 * own / cell['count']:.1f})" if cell["count"] else "0"
