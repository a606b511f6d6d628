"""The live page: the report's sections, for a run that may not have ended."""

import threading
import time
from dataclasses import replace

from ..agents.runtime.summary import Ending
from ..coordinator.records.result import make_result
from ..plotting import COLOURS
from ..report.convergence import convergence
from ..report.document import document
from ..report.markup import Html, cards, isolated, table, tag
from ..report.page import sections_of, status_badge
from ..report.ring import Mark, ring_figure
from ..report.runs import Run
from ..report.wording import count, data_size, duration, number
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
# Curves are drawn again only after this multiple of the time that they took. On a machine that
# also runs the ring, the page then takes at most a tenth of one core.
_PAUSE_FACTOR = 10
_LOST, _UNREACHED = Mark(COLOURS[5], "came back"), Mark(COLOURS[1], "not reached")


class LivePage:
    def __init__(self, state: RunState) -> None:
        self._state, self._lock = state, threading.Lock()
        self._drawn: list[Html] = []
        self._due, self._is_final = 0.0, False

    def html(self) -> str:
        state, now = self._state, self._state.snapshot
        gone = "The operator does not answer. This is the last that it reported."
        sections = {
            "now": [] if now.result else _figures(state, now),
            "result": self._drawings(now) if now.result else [],
            "ring": [tag("h2", "The ring"), _ring(state, now), *_recoveries(now)],
            "tests": [] if now.result else _unmet(now),
            "curves": [] if now.result else self._drawings(now),
        }
        body = [tag("p", gone, id="gone", class_="warning", hidden="")]
        body += [tag("section", *parts, id=name) for name, parts in sections.items()]
        return document("live", state.settings.name, body, _SCRIPT)

    def _drawings(self, now: Snapshot) -> list[Html]:
        # Matplotlib's settings are global, so one thread draws at a time.
        with self._lock:
            if now.result and not self._is_final:
                self._drawn = [tag("span", id="ended"), *sections_of(Run("", 0, now.result))]
                self._is_final = True
            elif not self._is_final and time.monotonic() >= self._due:
                began = time.thread_time()
                self._drawn = self._curves(now)
                self._due = time.monotonic() + _PAUSE_FACTOR * (time.thread_time() - began)
            return self._drawn

    def _curves(self, now: Snapshot) -> list[Html]:
        state, rows = self._state, self._state.history()
        if len(rows) < 2:
            return []
        so_far = make_result(state.settings, state.agents, Ending(None, None, rows))
        so_far = replace(so_far, recoveries=tuple(now.recovery_rounds))
        title = tag("h2", f"Convergence, to round {so_far.rounds:,}")
        return [title, *convergence([Run("", 0, so_far)])]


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
    return [table(["Recovered from round", "Lost and started again"], rows)] if rows else []


def _unmet(now: Snapshot) -> list[Html]:
    rows = [(isolated(name), number(value, 3), number(most, 3)) for name, value, most in now.unmet]
    return [tag("h2", "Tests still unmet"), table(["Test", "Value", "Allowed"], rows)] * bool(rows)
