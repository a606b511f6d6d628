"""The live page: the report's sections, for a run that may not have ended."""

import threading
from functools import lru_cache

from ..coordinator.records.result import Result
from ..plotting import COLOURS
from ..report.document import document
from ..report.markup import Html, cards, isolated, table, tag
from ..report.page import sections_of, status_badge
from ..report.ring import Mark, ring_figure
from ..report.runs import Run
from ..report.wording import count, data_size, duration, number
from .curves import curves
from .state import RunState, Snapshot

# Swaps the sections that have changed, so that the reader keeps their place.
_SCRIPT = """
async function refresh() {
  try {
    const text = await (await fetch("/", {cache: "no-store"})).text();
    for (const fresh of new DOMParser().parseFromString(text, "text/html")
        .querySelectorAll("main > section")) {
      const shown = document.getElementById(fresh.id);
      if (shown.innerHTML !== fresh.innerHTML) shown.replaceWith(fresh);
    }
    document.getElementById("gone").hidden = true;
  } catch {
    document.getElementById("gone").hidden = false;
  }
  if (!document.getElementById("ended")) setTimeout(refresh, 1000);
}
setTimeout(refresh, 1000);
"""
_GONE = "The operator does not answer. This is the last that it reported."
_LOST, _UNREACHED = Mark(COLOURS[5], "came back"), Mark(COLOURS[1], "not reached")
# Matplotlib's settings are global, so one thread draws the report at a time.
_DRAWING = threading.Lock()


def page(state: RunState) -> str:
    now = state.snapshot
    beside = tag("div", *_recoveries(now), *([] if now.result else _unmet(now)))
    ring = tag("div", _ring(state, now), beside, class_="charts")
    if now.result:
        with _DRAWING:
            top, bottom = [tag("span", id="ended"), *_report(now.result)], []
    else:
        top = _figures(state, now)
        bottom = curves(state.columns(), state.settings.method, now.recovery_rounds)
    sections = {"now": top, "ring": [ring], "curves": bottom}
    body = [tag("p", _GONE, id="gone", class_="warning", hidden="")]
    body += [tag("section", *parts, id=name) for name, parts in sections.items()]
    return document("live", state.settings.name, body, _SCRIPT)


@lru_cache(maxsize=1)
def _report(result: Result) -> list[Html]:
    return sections_of(Run("", 0, result))


def _figures(state: RunState, now: Snapshot) -> list[Html]:
    latest, (laps, payload) = now.latest, now.traffic
    if now.progress and now.progress.unreached:
        remark = isolated(f"{now.progress.unreached} cannot be reached")
    else:
        remark = Html("for all parties to join" if now.status == "waiting" else "")
    figures = {
        "Method": state.settings.method,
        "Round": count(now.round),
        "Objective": number(latest.objective if latest else None, 10),
        "Time": duration(latest.seconds) if latest else number(None, 0),
        "Laps": count(laps),
        "On one link": data_size(payload),
    }
    return [tag("p", status_badge(now.status), " ", remark), cards(figures.items())]


def _ring(state: RunState, now: Snapshot) -> Html:
    marks = {name: _LOST for recovery in now.recoveries.values() for name in recovery.lost}
    if now.progress and now.progress.unreached and not now.result:
        marks[now.progress.unreached] = _UNREACHED
    return ring_figure(state.in_order, operator=True, marks=marks)


def _recoveries(now: Snapshot) -> list[Html]:
    rows = [
        (count(recovery.round), isolated(", ".join(recovery.lost) or "not known"))
        for recovery in now.recoveries.values()
    ]
    header = ["Went back to round", "Lost, and started again"]
    return [tag("h3", "Recoveries"), table(header, rows) if rows else tag("p", "None seen.")]


def _unmet(now: Snapshot) -> list[Html]:
    rows = [(isolated(name), number(value, 3), number(most, 3)) for name, value, most in now.unmet]
    return [tag("h3", "Tests still unmet"), table(["Test", "Value", "Allowed"], rows)] * bool(rows)
