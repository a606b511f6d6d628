"""Progress on standard error, and the summary of a result on standard output."""

import json
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np

from .agents.arrays import Array
from .agents.methods.base import Figures
from .agents.runtime.process import Watch
from .coordinator.launch.watcher import Watcher, attributed
from .coordinator.records.result import Result
from .protocol import messages
from .report.wording import (
    NOTHING,
    fit_figures,
    interval_note,
    p_value_text,
    ratio_rows,
    summary_rows,
    unmet_rows,
)

if TYPE_CHECKING:
    from rich.live import Live

_SHOWN_ROWS = 12
_SHOWN_COEFFICIENTS = 60
_SHOWN_SUMMARY_ROWS = 200
_SHOWN_ENTRIES = 6
_PUBLIC_SOURCE = "--json and --out give"
_SECONDS_A_PLAIN_LINE = 1.0


def warn(lines: Iterable[str]) -> None:
    for line in lines:
        print(f"warning: {line}", file=sys.stderr)


def _figure(value: float | None, digits: int) -> str:
    return "not measured" if value is None else f"{value:.{digits}g}"


def progress_line(round: int, figures: Figures | None) -> str:
    """The residual is the worst of those that a verdict needs, since one alone can mislead."""
    if figures is None:
        return f"round {round}"
    residuals = (figures.residual, figures.relative_violation, figures.dual_residual, figures.gap)
    worst = max((abs(value) for value in residuals if value is not None), default=None)
    shown = (
        ("objective", figures.objective, 9),
        ("residual", worst, 3),
        ("violation", figures.violation, 3),
    )
    parts = (f"  {name} {value:.{digits}g}" for name, value, digits in shown if value is not None)
    return f"round {round}{''.join(parts)}"


class Progress(Watcher):
    """One line that updates on a terminal; a plain line a second when piped."""

    def __init__(self, live: "Live | None", watch: Watch | None = None) -> None:
        self._live, self._watch = live, watch
        self._next_line = 0.0
        self._shown = ""

    def restarted(self, name: str, how: str) -> None:
        print(f"{name} {how}; starting it again", file=sys.stderr)

    def warned(self, name: str, text: str) -> None:
        warn([attributed(name, text)])

    def progress(self, round: int, figures: Figures | None) -> None:
        self.show(progress_line(round, figures))

    def watch(self, progress: messages.Progress | None, rows: list[Figures]) -> None:
        if self._watch:
            self._watch(progress, rows)

    def show(self, line: str) -> None:
        if time.monotonic() < self._next_line or line == self._shown:
            return
        self._shown = line
        if self._live:
            self._live.update(line, refresh=True)
        else:
            print(line, file=sys.stderr, flush=True)
        self._next_line = time.monotonic() + (0.05 if self._live else _SECONDS_A_PLAIN_LINE)


@contextmanager
def progress(watch: Watch | None = None) -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield Progress(None, watch)
        return
    from rich.console import Console
    from rich.live import Live

    console = Console(stderr=True, markup=False, highlight=False)
    with Live(
        "starting", console=console, auto_refresh=False, transient=True, redirect_stdout=False
    ) as live:
        yield Progress(live, watch)


def summary(result: Result) -> str:
    lines = [f"{result.status}: {result.message}"]
    overview = _overview(result)
    width = max(len("recoveries"), *map(len, overview))
    lines += [f"  {key:<{width}} {text}" for key, text in overview.items()]
    lines += _table(unmet_rows(result))
    if result.summary:
        lines += _table(summary_rows(result), _SHOWN_SUMMARY_ROWS)
    if result.x is not None and result.variables:
        lines += _answer(result, result.x) + _table(ratio_rows(result))
    if result.prices:
        lines += _listing("prices", result.prices.items())
    for title, by_agent in (("private", result.private), ("multipliers", result.multipliers)):
        pairs = [
            (f"{agent}: {name}", value)
            for agent, own in (by_agent or {}).items()
            for name, value in own.items()
        ]
        lines += _listing(title, pairs, "--json gives") if pairs else []
    return "\n".join(lines)


def _overview(result: Result) -> dict[str, str]:
    agents = f"{len(result.agents)} agent{'s' * (len(result.agents) > 1)}"
    if result.summary is not None:
        return {"sites": str(len(result.agents))}
    entries = {"formula": " ".join(result.formula.split())} if result.formula else {}
    entries["method"] = f"{result.method}, {agents}"
    if result.steps:
        entries["steps"] = _chosen_steps(result.steps)
    if result.status != "failed":
        entries["rounds"] = f"{result.rounds} in {result.seconds:.2f} s"
    if result.recoveries:
        entries["recoveries"] = str(len(result.recoveries))
    if result.epsilon is not None:
        entries["privacy"] = f"epsilon {result.epsilon:g}, delta {_figure(result.delta, 6)}"
    elif result.x is not None:
        entries["objective"] = _figure(result.objective, 10)
        entries["violation"] = _figure(result.violation, 2)
    if result.rows is not None:
        entries["rows"] = f"{result.rows:,}"
    for name, text in fit_figures(result).items():
        if text != NOTHING:
            entries[name if name.isupper() else name.lower()] = text
    return entries


def _table(rows: list[list[str]], most: int = _SHOWN_COEFFICIENTS) -> list[str]:
    """The first row is the header."""
    if not rows:
        return []
    shown = [[f"  {first}", *cells] for first, *cells in rows[1 : 1 + most]]
    return [*aligned([rows[0], *shown]), *_rest(len(rows) - 1 - len(shown))]


def _chosen_steps(steps: Mapping[str, Any]) -> str:
    parts = [f"{steps['metric']} metric"] if "metric" in steps else []
    for key in ("gamma", "alpha"):
        if isinstance(schedule := steps.get(key), list) and len(schedule) == 2:
            scale, power = schedule
            parts.append(f"{key} {scale:.3g}" + (f" / (n + 1)^{power:.3g}" if power else ""))
    return ", ".join(["auto", *parts])


def _answer(result: Result, x: Array) -> list[str]:
    if x.ndim > 1:
        title = f"x from the first of {len(x)} starts"
        return _listing(title, zip(result.variables, x[0], strict=True))
    errors, intervals, p_values = result.standard_errors, result.intervals, result.p_values
    if errors is None or intervals is None or p_values is None:
        return _listing("x", zip(result.variables, x, strict=True))
    rows = [["x", "estimate", "std. error", "95% from", "to", "p"]]
    for index, name in enumerate(result.variables[:_SHOWN_COEFFICIENTS]):
        figures = [f"{value:.5g}" for value in (errors[index], *intervals[index])]
        figures.append(p_value_text(p_values[index]))
        is_open = np.isnan(errors[index])
        rows.append([f"  {name}", f"{x[index]:.6g}", *(["-"] * 4 if is_open else figures)])
    return [*aligned(rows), *_rest(len(x) - len(rows) + 1), f"  {interval_note(result)}"]


def _listing(
    title: str, pairs: Iterable[tuple[str, Any]], source: str = _PUBLIC_SOURCE
) -> list[str]:
    remaining = iter(pairs)
    shown = list(islice(remaining, _SHOWN_ROWS))
    width = max(len(name) for name, _ in shown)
    lines = [f"  {name:<{width}}  {_entries(value)}" for name, value in shown]
    return [title, *lines, *_rest(sum(1 for _ in remaining), source)]


def _entries(value: Any) -> str:
    numbers = np.ravel(value)
    if numbers.size == 1:
        return f"{numbers[0] + 0.0: .8g}"
    first = " ".join(f"{number + 0.0: .6g}" for number in numbers[:_SHOWN_ENTRIES])
    return first + (f" ... ({numbers.size:,} entries)" if numbers.size > _SHOWN_ENTRIES else "")


def _rest(count: int, source: str = _PUBLIC_SOURCE) -> list[str]:
    return [f"  and {count} more; {source} them all"] if count else []


def aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the lines of a table: the first column to the left, the others to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join([first.ljust(widths[0]), *map(str.rjust, cells, widths[1:])]).rstrip()
        for first, *cells in rows
    ]


def conclude(result: Result, as_json: bool, footer: str = "") -> NoReturn:
    """Print the result and exit with the code of its status."""
    warn(result.warnings)
    if as_json and result.exit_code:
        print(f"{result.status}: {result.message}", file=sys.stderr)
    if not as_json and result.status == "failed":
        print(summary(result), file=sys.stderr)
    else:
        print(json.dumps(result.to_json(), allow_nan=False) if as_json else summary(result))
    if footer:
        print(footer)
    sys.exit(result.exit_code)
