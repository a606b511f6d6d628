"""The part of a page that shows x, its intervals and the prices. Private values never come here."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from ..agents.arrays import Array
from ..coordinator.records.result import Result
from ..plotting import COLOURS
from .charts import chart, panels
from .markup import Html, isolated, table, tag
from .runs import Run
from .wording import interval_note, number, p_value_text, ratio_rows, summary_rows, unmet_rows

MOST_ROWS = 1000
_ANSWERS = {"solved", "settled", "estimated"}
_VARIABLES_FOR_A_CHART = 30
_PRICES_FOR_A_CHART = 6
_MOST_PRICE_CHARTS = 8
_MOST_INTERVALS = 100
# The interval plot, in pixels: the names end at _LEFT, and zero is midway from there.
_WIDTH, _LEFT, _ROW_HEIGHT = 700, 220, 22
_LONGEST_LABEL = 32


def answer_title(runs: Sequence[Run]) -> str:
    if all(run.result.summary for run in runs):
        return "Pooled table"
    statuses = {run.result.status for run in runs if run.result.x is not None}
    if statuses <= _ANSWERS:
        return "Answer"
    return "Answers and last iterates" if statuses & _ANSWERS else "Last iterate"


def answer(runs: Sequence[Run]) -> list[Html]:
    points: dict[Run, Array] = {}
    parts = []
    for run in runs:
        if (x := run.result.x) is not None:
            points[run] = x if x.ndim == 1 else x[0]
            if x.ndim > 1:
                text = f" had {len(x):,} starts. Its figures are means; x is the first start's."
                parts.append(tag("p", isolated(run.label), text))
        if run.result.summary:
            parts += _labelled(run, runs, _text_table(summary_rows(run.result)))
    if not points:
        return parts or [tag("p", "There is no x to show.")]
    names = runs[0].result.variables
    if not names:
        return [tag("p", "No variable is shared. Each agent has its own values, and keeps them.")]
    if len(names) >= _VARIABLES_FOR_A_CHART:
        series = [run.line(np.arange(float(x.size)), x) for run, x in points.items()]
        parts += panels([chart("All variables", "In their order, from 0.", series, "variable")])
    with_intervals = [run for run in points if run.result.covariance is not None]
    if len(runs) > 1 or not with_intervals:
        parts += _columns("Variable", names, points, is_single=len(runs) == 1)
    for run in points:
        parts += _labelled(
            run, runs, _inference(run.result) + _text_table(_titled(ratio_rows(run.result)))
        )
    if len(names) > MOST_ROWS:
        text = f"The first {MOST_ROWS:,} of {len(names):,} variables; solution.csv has them all."
        parts.append(tag("p", text, class_="quiet"))
    return parts


def _labelled(run: Run, runs: Sequence[Run], parts: list[Html]) -> list[Html]:
    return [tag("p", run.key), *parts] if parts and len(runs) > 1 else parts


def _text_table(rows: list[list[str]]) -> list[Html]:
    """The first row is the header. It and the first column may hold users' names."""
    if not rows:
        return []
    body = ([isolated(first), *cells] for first, *cells in rows[1 : 1 + MOST_ROWS])
    parts = [table([isolated(cell) for cell in rows[0]], body)]
    if len(rows) > 1 + MOST_ROWS:
        text = f"The first {MOST_ROWS:,} of {len(rows) - 1:,} rows; result.json has them all."
        parts.append(tag("p", text, class_="quiet"))
    return parts


def preface(result: Result) -> list[Html]:
    """Return what follows the status: the formula, and the tests that a run did not pass."""
    formula = [tag("p", tag("code", isolated(result.formula)))] if result.formula else []
    return formula + _text_table(_titled(unmet_rows(result)))


def _titled(rows: list[list[str]]) -> list[list[str]]:
    header = [cell if cell == "to" else cell.capitalize() for cell in rows[0]] if rows else []
    return rows and [header, *rows[1:]]


def _columns(
    corner: str, names: Sequence[str], columns: dict[Run, Array], *, is_single: bool
) -> list[Html]:
    header = [corner, *(["Value"] if is_single else (run.key for run in columns))]
    rows = (
        [isolated(name), *(number(column[row], 8) for column in columns.values())]
        for row, name in enumerate(names[:MOST_ROWS])
    )
    return [table(header, rows)]


def _inference(result: Result) -> list[Html]:
    x, errors, intervals = result.x, result.standard_errors, result.intervals
    p_values = result.p_values
    if x is None or errors is None or intervals is None or p_values is None:
        return []
    header = ["Variable", "Estimate", "Standard error", "95% from", "to", "p"]
    rows = (
        [
            isolated(name),
            number(x[row], 8),
            *(number(value, 5) for value in (errors[row], *intervals[row])),
            p_value_text(p_values[row]),
        ]
        for row, name in enumerate(result.variables[:MOST_ROWS])
    )
    note = tag("p", interval_note(result), class_="quiet")
    return [table(header, rows), note, *_interval_plot(result.variables, x, intervals)]


def _interval_plot(names: Sequence[str], x: Array, intervals: Array) -> list[Html]:
    """Drawn as markup, so that the names stay text. Each row has a scale of its own."""
    known = np.flatnonzero(np.isfinite(intervals).all(axis=1))
    if not known.size:
        return []
    zero, reach = (_LEFT + _WIDTH) / 2, (_WIDTH - _LEFT) / 2 - 12
    height = _ROW_HEIGHT * (min(known.size, _MOST_INTERVALS) + 1)
    shapes = [
        _line(zero, 0, zero, height - _ROW_HEIGHT, "#8a9199", 1),
        tag("text", "0", x=f"{zero:g}", y=f"{height - 6}", text_anchor="middle"),
    ]
    for place, row in enumerate(known[:_MOST_INTERVALS].tolist()):
        y, name, ends = _ROW_HEIGHT * (place + 0.5), names[row], intervals[row]
        low, middle, high = zero + reach * (np.insert(ends, 1, x[row]) / (np.abs(ends).max() or 1))
        colour = "#8a9199" if ends[0] <= 0 <= ends[1] else COLOURS[0]
        label = name if len(name) <= _LONGEST_LABEL else f"{name[: _LONGEST_LABEL - 1]}…"
        shapes += [
            tag("text", label, x=f"{_LEFT}", y=f"{y + 4:g}", text_anchor="end"),
            _line(low, y, high, y, colour, 2),
            tag("circle", cx=f"{middle:.1f}", cy=f"{y:g}", r="4", fill=colour),
        ]
    title = "Estimates and 95% intervals"
    note = "Each row has its own scale, since units differ. A grey interval contains zero."
    if known.size > _MOST_INTERVALS:
        note += f" The first {_MOST_INTERVALS} are drawn."
    picture = tag("svg", *shapes, viewBox=f"0 0 {_WIDTH} {height}", role="img", aria_label=title)
    return [
        tag("figure", tag("figcaption", title), picture, tag("small", note), class_="intervals")
    ]


def _line(x1: float, y1: float, x2: float, y2: float, colour: str, width: int) -> Html:
    ends = {"x1": x1, "y1": y1, "x2": x2, "y2": y2}
    places = {key: f"{value:.1f}" for key, value in ends.items()}
    return tag("line", **places, stroke=colour, stroke_width=str(width))


def prices(runs: Sequence[Run], heading: str) -> list[Html]:
    priced = {run: run.result.prices for run in runs if run.result.prices}
    if not priced:
        return []
    shapes = [(name, entries.size) for name, entries in next(iter(priced.values())).items()]
    # Runs of one name need not have had the same couplings.
    priced = {
        run: own for run, own in priced.items() if [(k, v.size) for k, v in own.items()] == shapes
    }
    charts = [
        chart(
            name,
            "The price of each entry.",
            [run.line(np.arange(float(size)), own[name]) for run, own in priced.items()],
            "entry",
        )
        for name, size in [one for one in shapes if one[1] >= _PRICES_FOR_A_CHART][
            :_MOST_PRICE_CHARTS
        ]
    ]
    labels = (f"{name}[{i}]" if size > 1 else name for name, size in shapes for i in range(size))
    columns = {run: np.concatenate(list(own.values())) for run, own in priced.items()}
    note = "A price is the rise of the optimum when its coupling's sum rises by one."
    if (total := sum(size for _, size in shapes)) > MOST_ROWS:
        note += f" The first {MOST_ROWS:,} of {total:,}; result.json has them all."
    return [
        tag(heading, "Prices"),
        *panels(charts),
        *_columns("Coupling", list(islice(labels, MOST_ROWS)), columns, is_single=len(runs) == 1),
        tag("p", note, class_="quiet"),
    ]
