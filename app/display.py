"""Progress on standard error, and the summary of a result on standard output."""

import json
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, NoReturn

from .agents.methods.base import Figures
from .coordinator.launch.launcher import Watcher
from .coordinator.records.result import Result

if TYPE_CHECKING:
    from rich.live import Live

_SHOWN_VARIABLES = 12
_SECONDS_A_PLAIN_LINE = 1.0


def warn(lines: list[str]) -> None:
    for line in lines:
        print(f"warning: {line}", file=sys.stderr)


def _figure(value: float | None, digits: int) -> str:
    return "not measured" if value is None else f"{value:.{digits}g}"


class Progress(Watcher):
    """One line that updates on a terminal; a plain line a second when piped."""

    def __init__(self, live: "Live | None") -> None:
        self._live = live
        self._next_line = 0.0

    def restarted(self, name: str, how: str) -> None:
        print(f"{name} {how}; starting it again", file=sys.stderr)

    def progress(self, round: int, figures: Figures | None) -> None:
        if time.monotonic() < self._next_line:
            return
        line = f"round {round}"
        if figures:
            line += f"  objective {_figure(figures.objective, 9)}"
            line += f"  residual {_figure(figures.residual, 3)}"
        if self._live:
            self._live.update(line, refresh=True)
        else:
            print(line, file=sys.stderr, flush=True)
        self._next_line = time.monotonic() + (0.05 if self._live else _SECONDS_A_PLAIN_LINE)


@contextmanager
def progress() -> Iterator[Progress]:
    if not sys.stderr.isatty():
        yield Progress(None)
        return
    from rich.console import Console
    from rich.live import Live

    console = Console(stderr=True, markup=False, highlight=False)
    with Live(
        "starting", console=console, auto_refresh=False, transient=True, redirect_stdout=False
    ) as live:
        yield Progress(live)


def summary(result: Result) -> str:
    lines = [f"{result.status}: {result.message}"]
    agents = f"{len(result.agents)} agent{'s' * (len(result.agents) > 1)}"
    facts = {"method": f"{result.method}, {agents}"}
    if result.status != "failed":
        facts["rounds"] = f"{result.rounds} in {result.seconds:.2f} s"
    if result.recoveries:
        facts["recoveries"] = str(len(result.recoveries))
    if result.x is not None:
        facts["objective"] = _figure(result.objective, 10)
        facts["violation"] = _figure(result.violation, 2)
    lines += [f"  {key:<11}{text}" for key, text in facts.items()]
    if result.x is not None:
        names = result.variables[:_SHOWN_VARIABLES]
        width = max(map(len, names))
        is_single = result.x.ndim == 1
        lines.append("x" if is_single else f"x from the first of {len(result.x)} starts")
        shown = zip(names, result.x if is_single else result.x[0], strict=False)
        lines += [f"  {name:<{width}}  {value: .8g}" for name, value in shown]
        if hidden := len(result.variables) - len(names):
            lines.append(f"  and {hidden} more; --json and --out give them all")
    return "\n".join(lines)


def conclude(result: Result, as_json: bool) -> NoReturn:
    """Print the result and exit with the code of its status."""
    if as_json and result.exit_code:
        print(f"{result.status}: {result.message}", file=sys.stderr)
    if not as_json and result.status == "failed":
        print(summary(result), file=sys.stderr)
    else:
        print(json.dumps(result.to_json(), allow_nan=False) if as_json else summary(result))
    sys.exit(result.exit_code)
