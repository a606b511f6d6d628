"""What a comparison leaves: a table for the terminal, one for a spreadsheet, and the report."""

import math
from collections.abc import Sequence
from pathlib import Path
from textwrap import fill
from typing import Any

from ..agents.errors import InputError
from ..coordinator.records.files import csv_table
from ..display import aligned
from ..protocol.storage import write_atomically
from ..report.charts import MOST_PENS
from ..report.milestones import (
    GAPS,
    Milestone,
    final_gap,
    gap_note,
    gap_text,
    milestone,
    milestone_cells,
)
from ..report.output import check_page, write_page
from ..report.runs import Run
from ..report.wording import NOTHING, count, number
from .running import Finished

REPORT_FILE = "report.html"
TABLE_FILE = "comparison.csv"
_LINE_WIDTH = 80
_OUTCOME = ("run", "folder", "method", "status", "rounds", "objective", "optimum", "gap")


def check_folder(out: Path) -> None:
    """Refuse before the first run, and not after the last."""
    check_page(out / REPORT_FILE)
    table, opening = out / TABLE_FILE, ",".join(_OUTCOME).encode()
    if table.exists() and not (table.is_file() and table.read_bytes().startswith(opening)):
        raise InputError(f"{table} would be overwritten; choose another folder")


def to_json(runs: Sequence[Finished]) -> list[dict[str, Any]]:
    entries = []
    for run in runs:
        result, folder = run.result, run.variant.launch.out
        outcome = (run.variant.label, folder and folder.name, result.method, result.status)
        figures = (result.rounds, result.objective, run.optimum, final_gap(result, run.optimum))
        costs = {gap_text(gap): milestone(result, run.optimum, gap) for gap in GAPS}
        reached = {gap: cost and cost._asdict() for gap, cost in costs.items()}
        entries.append(dict(zip(_OUTCOME, (*outcome, *figures), strict=True), to=reached))
    return entries


def table_text(runs: Sequence[Finished]) -> str:
    rows = [["run", "status", "rounds", "objective", "gap"]]
    for run in runs:
        result, gap = run.result, final_gap(run.result, run.optimum)
        figures = [count(result.rounds), number(result.objective, 9), number(gap, 2)]
        rows.append([run.variant.label, result.status, *figures])
    blocks = ["\n".join(aligned(rows))]
    optima = {run.optimum for run in runs if run.optimum is not None}
    for gap in GAPS if optima else ():
        rows = [[f"to a gap of {gap_text(gap)}", *Milestone._fields]]
        for run in runs:
            cells = milestone_cells(run.result, run.optimum, gap)
            rows.append([run.variant.label, *cells.values()])
        blocks.append("\n".join(aligned(rows)))
    if not optima:
        blocks.append("There are no gaps, since no optimum is known; --optimum gives one.")
    elif len(optima) == 1:
        blocks.append(fill(gap_note(optima.pop()), _LINE_WIDTH))
    return "\n\n".join(blocks).replace(NOTHING, "-")


def write_comparison(out: Path, runs: Sequence[Finished]) -> None:
    costs = [(gap_text(gap), key) for gap in GAPS for key in Milestone._fields]
    rows = (
        [*(entry[key] for key in _OUTCOME), *((entry["to"][gap] or {}).get(k) for gap, k in costs)]
        for entry in to_json(runs)
    )
    header = [*_OUTCOME, *(f"{key}_to_{gap}" for gap, key in costs)]
    write_atomically(out / TABLE_FILE, csv_table(header, rows), mode=0o666)

    def distance(run: Finished) -> float:
        gap = final_gap(run.result, run.optimum)
        return math.inf if gap is None else gap

    closest = sorted(runs, key=distance)[:MOST_PENS]
    pens = {run: pen for pen, run in enumerate(run for run in runs if run in closest)}
    shown = [Run(run.variant.label, pens.get(run), run.result, run.optimum) for run in runs]
    write_page(shown, out / REPORT_FILE)
