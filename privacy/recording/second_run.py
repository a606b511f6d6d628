"""Runs the scenario again after one row has left the victim's table, if its policy lets it."""

import csv
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ...agents.errors import InputError
from ...agents.local.part import Part
from ...agents.runtime.in_memory import AgentError, run_in_memory
from ...agents.runtime.order import ring_order
from ...agents.runtime.summary import Ending, summarize
from ...agents.settings import Settings
from ...coordinator.policy import Refusal, Site
from ...coordinator.policy.site import TableRead
from ...coordinator.records.result import Result, make_result
from ...scenarios.scenario import AgentSpec
from ...scenarios.tables.sources import read_table
from .setup import Setup


class SecondRun(NamedTuple):
    result: Result
    # The victim's, without the row.
    part: Part


def run_without_a_row(setup: Setup) -> SecondRun | Refusal | None:
    """Return None where no row can be taken out. The victim remembers the first run's rows."""
    settings, names, place = setup.scenario.settings, setup.names, setup.public.place
    spec = ring_order(setup.scenario.agents, settings)[place]
    with tempfile.TemporaryDirectory(prefix="proxring-audit-") as scratch:
        folder = Path(scratch)
        first = Site(spec, settings, names, folder=folder)
        first.examine(lambda *_: None)
        first.remember_rows()
        if not first.tables or not len(first.tables[0].file_rows):
            return None
        try:
            shorter = _without_last_row(spec, settings, first.tables[0], folder / "shorter.csv")
            if shorter is None:
                return None
            part = Site(shorter, settings, names, folder=folder).examine(lambda *_: None)
        except InputError as error:
            return error if isinstance(error, Refusal) and error.rule != "input" else None
    parts = [*setup.parts[:place], part, *setup.parts[place + 1 :]]
    try:
        # They are in ring order already.
        outcome, history = run_in_memory(replace(settings, order="fixed"), parts)
    except AgentError:
        return None
    ending = Ending(summarize(outcome, 0.0, (0, 0)), None, history)
    return SecondRun(make_result(settings, tuple(names), ending), part)


def _without_last_row(
    spec: AgentSpec, settings: Settings, read: TableRead, copy: Path
) -> AgentSpec | None:
    """Write the columns that the run reads of the first table, less the last row that it uses."""
    private: dict[str, Any] = dict(spec.private)
    if "table" in private:
        keys, source = private["table"], private["table"]["file"]
        private["table"] = {"file": str(copy)}
    else:
        private["objective"] = terms = list(private.get("objective", ()))
        index = next((k for k, term in enumerate(terms) if "data" in term), None)
        if index is None:
            return None
        keys, source = terms[index], terms[index]["data"]
        terms[index] = {k: v for k, v in keys.items() if k not in ("sheet", "decimal")}
        terms[index]["data"] = str(copy)
    table = read_table(
        read.source if isinstance(source, str) else source,
        read.columns,
        settings.columns,
        sheet=keys.get("sheet"),
        decimal=keys.get("decimal"),
    )
    levels = [name in settings.columns and settings.columns[name].levels for name in table.names]
    with copy.open("w", newline="", encoding="utf-8") as file:
        writer = csv.writer(file)
        writer.writerow(table.names)
        for row in table.values[np.asarray(table.rows) != read.file_rows[-1]].tolist():
            writer.writerow(
                "" if np.isnan(value) else names[int(value)] if names else repr(value)
                for value, names in zip(row, levels, strict=True)
            )
    return replace(spec, private=private)
