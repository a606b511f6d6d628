"""The page: status, answer, convergence, time and traffic."""

from collections.abc import Sequence

import numpy as np

from ..agents.arrays import Array
from ..coordinator.records.result import Result
from .charts import Series, chart
from .convergence import Run, common_optimum, convergence
from .markup import Html, facts, isolated, join, table, tag
from .style import CSS

# A page begins with this, by which a later report knows that it may replace the file.
OPENING = (
    '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
    '<meta name="generator" content="proxring report">'
)
MOST_ROWS = 1000
_CHART_FROM = 30
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_NOTHING = "–"


def page(runs: Sequence[Run]) -> str:
    if len(runs) == 1:
        title, body = runs[0].result.name, _single(runs[0])
    else:
        title, body = f"{len(runs)} runs compared", _comparison(runs)
    head = join(
        [
            tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
            tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
            tag("title", f"{title} · proxring"),
            tag("style", Html(CSS)),
        ]
    )
    top = tag("div", "proxring report", class_="quiet"), tag("h1", isolated(title))
    return f"{OPENING}{head}</head>{tag('body', tag('main', *top, *body))}</html>\n"


def _single(run: Run) -> list[Html]:
    result = run.result
    parts = [
        tag("p", _status(result), " ", isolated(result.message)),
        facts((key, value) for key, value in _outcome(result).items() if value != _NOTHING),
        tag("h2", _answer_title([run])),
        *_answer([run]),
        tag("h2", "Convergence"),
        *convergence([run]),
        tag("h2", "Time and traffic"),
        facts((key, value) for key, value in _costs(result).items() if value != _NOTHING),
        _traffic_note([run]),
        tag("h2", "Recoveries"),
        tag("p", _recoveries(result)),
        tag("h2", "Agents"),
    ]
    names = [piece for name in result.agents for piece in (", ", isolated(name))]
    return [*parts, tag("p", *names[1:])]


def _comparison(runs: Sequence[Run]) -> list[Html]:
    problems: dict[object, list[Run]] = {}
    for run in runs:
        result = run.result
        problems.setdefault((result.name, result.variables, result.agents), []).append(run)
    parts = []
    for group in problems.values():
        parts.append(tag("h2", isolated(group[0].result.name)))
        rows = [{"Status": _status(run.result), **_outcome(run.result)} for run in group]
        parts.append(_by_run(group, rows))
        for run in group:
            if run.result.exit_code:
                message = isolated(run.result.message)
                parts.append(tag("p", isolated(run.label), ": ", _status(run.result), " ", message))
        parts += _caveat(group)
        parts += [tag("h3", "Convergence"), *convergence(group)]
        parts += [tag("h3", _answer_title(group)), *_answer(group)]
    parts.append(tag("h2", "Time, traffic and recoveries"))
    parts.append(_by_run(runs, [_costs(r.result) | _recovery_count(r.result) for r in runs]))
    for run in runs:
        if run.result.recoveries:
            parts.append(tag("p", isolated(run.label), f": {_recoveries(run.result)}"))
    return [*parts, _traffic_note(runs)]


def _caveat(group: Sequence[Run]) -> list[Html]:
    if len(group) == 1:
        return []
    if any(run.result.status == "solved" for run in group) and common_optimum(group) is None:
        return [tag("p", "The solved runs disagree: their data or their tolerances differ.")]
    text = (
        "These runs have the same name, variables and agents. A record holds no private data, so "
        "it cannot show that the data were the same too."
    )
    return [tag("p", text, class_="quiet")]


def _by_run(runs: Sequence[Run], rows: Sequence[dict[str, str]]) -> Html:
    cells = ([run.key, *row.values()] for run, row in zip(runs, rows, strict=True))
    return table(["Run", *rows[0]], cells)


def _status(result: Result) -> Html:
    return tag("span", result.status, class_=f"status {result.status}")


def _number(value: float | None, digits: int) -> str:
    return _NOTHING if value is None else f"{value + 0.0:.{digits}g}"


def _outcome(result: Result) -> dict[str, str]:
    return {
        "Method": result.method,
        "Objective": _number(result.objective, 10),
        "Violation": _number(result.violation, 2),
        "Rounds": f"{result.rounds:,}",
        "Variables": f"{len(result.variables):,}",
        "Agents": f"{len(result.agents):,}",
    }


def _costs(result: Result) -> dict[str, str]:
    payload = result.payload_bytes
    return {
        "Time": _duration(result.seconds),
        "Time a round": _duration(result.seconds / result.rounds) if result.rounds else _NOTHING,
        "Laps": _NOTHING if result.laps is None else f"{result.laps:,}",
        "On one link": _NOTHING if payload is None else _size(payload),
        "On all links": _NOTHING if payload is None else _size(payload * len(result.agents)),
    }


def _traffic_note(runs: Sequence[Run]) -> Html:
    sentences = []
    if any(run.result.payload_bytes is not None for run in runs):
        sentences.append("Traffic counts iterates and sums, without framing and encryption.")
    if any(run.result.payload_bytes is None for run in runs):
        sentences.append("A run in one process, or a failed one, records no traffic.")
    return tag("p", " ".join(sentences), class_="quiet")


def _duration(seconds: float) -> str:
    if seconds >= 100:
        return f"{seconds:,.0f} s"
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= 0.9995 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def _size(count: float) -> str:
    for unit in ("bytes", "kB", "MB", "GB"):
        if count < 999.5:
            return f"{count:.3g} {unit}"
        count /= 1000
    return f"{count:.3g} TB"


def _recovery_count(result: Result) -> dict[str, str]:
    return {"Recoveries": _NOTHING if result.status == "failed" else str(len(result.recoveries))}


def _recoveries(result: Result) -> str:
    if not result.recoveries:
        return "Not recorded for a failed run." if result.status == "failed" else "None."
    rounds = ", ".join(map(str, result.recoveries))
    if len(result.recoveries) == 1:
        return f"The ring recovered once, going back to round {rounds}."
    return f"The ring recovered {len(result.recoveries)} times, going back to rounds {rounds}."


def _answer_title(runs: Sequence[Run]) -> str:
    statuses = {run.result.status for run in runs if run.result.x is not None}
    if statuses <= {"solved", "settled"}:
        return "Answer"
    return "Answers and last iterates" if statuses & {"solved", "settled"} else "Last iterate"


def _answer(runs: Sequence[Run]) -> list[Html]:
    points: dict[Run, Array] = {}
    parts = []
    for run in runs:
        if (x := run.result.x) is not None:
            points[run] = x if x.ndim == 1 else x[0]
            if x.ndim > 1:
                text = f" had {len(x):,} starts. Its figures are means; x is the first start's."
                parts.append(tag("p", isolated(run.label), text))
    if not points:
        return [tag("p", "There is no x to show.")]
    names = runs[0].result.variables
    if len(names) >= _CHART_FROM:
        series = [Series(run.pen, np.arange(float(x.size)), x) for run, x in points.items()]
        figure = chart("All variables", "In their order, from 0.", series, "variable")
        parts.append(tag("div", figure, class_="charts"))
    header = ["Variable", *(["Value"] if len(runs) == 1 else (run.key for run in points))]
    rows = (
        [isolated(name), *(_number(x[row], 8) for x in points.values())]
        for row, name in enumerate(names[:MOST_ROWS])
    )
    parts.append(table(header, rows))
    if len(names) > MOST_ROWS:
        text = f"The first {MOST_ROWS:,} of {len(names):,} variables; solution.csv has them all."
        parts.append(tag("p", text, class_="quiet"))
    return parts
