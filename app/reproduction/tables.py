"""The experiment as plain text, and its curves as CSV."""

import csv
import io
import math
import textwrap
from itertools import product

from .experiment import CASES, Experiment
from .findings import Finding, findings, shown_round
from .published import NAMES, STEP_POWERS, TABLES, Reading
from .refinement import GAMMA_SCALE, MOST_ROUNDS, NEAR, Grid
from .runs import OPTIMUM_TOLERANCE, Variant

TITLE = "proxring reproduce: section 5 of Iiduka's paper"
CURVES_FORMAT = 1
_WIDTH = 92
_ROW = "{:<12}{:<9}|{:>6}{:>10}{:>12}{:>10} |{:>6}{:>10}{:>10}"
_CAPTIONS = {True: "Table 1: the half-spaces meet", False: "Table 2: the half-spaces do not meet"}
_MARKS = {True: "yes", False: "no", None: "?"}


def account(experiment: Experiment) -> str:
    blocks = [TITLE, _introduction(experiment)]
    for consistent in CASES:
        blocks.append(_table(experiment, consistent))
        if not consistent:
            blocks.append(_wrapped(_ON_TABLE_2))
        blocks += map(_finding, findings(experiment.curves, consistent))
    return "\n\n".join([*blocks, _refinement(experiment.grids)]) + "\n"


_ON_TABLE_2 = (
    "The paper's Table 2 cannot come from its stated set-up: with every d_k >= 0 the origin lies "
    "in all half-spaces. Here all agents share three half-spaces that have no common point, so "
    "compare the findings and not the figures."
)


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH)


def _introduction(experiment: Experiment) -> str:
    plan = experiment.plan
    clock = (
        "wall time on a ring of processes, encryption and the measuring of every round included"
        if plan.ring
        else "CPU time of the steps alone, in one process"
    )
    return _wrapped(
        f"N = 100, I = 10, K = 3, seed {plan.seed}, {plan.starts} start{'s' * (plan.starts > 1)}, "
        f"{plan.rounds} rounds. The paper's instance is not published, so its digits cannot be "
        "matched. n is the first round that meets the rule; >n means that none did. Where the "
        "rule on F_n is broken again later, a row `lasting` gives the round from which it holds "
        "to the end; the verdicts use that round. "
        f"Time is {clock}, divided by the number of starts. The error is (F_n - F*) / F*, with "
        f"F* from consensus at a tolerance of {OPTIMUM_TOLERANCE:g}; an x outside the constraints "
        "can make it negative. The consensus row is one start, up to its own status `solved`, "
        "and its time includes its set-up and checks."
    )


def _table(experiment: Experiment, consistent: bool) -> str:
    reference = experiment.references[consistent]
    header = _ROW.format("", "", "n", "time [s]", "F_n", "error", "n", "time [s]", "D_n")
    rule = "".join("+" if letter == "|" else "-" for letter in header)
    lines = [
        f"{_CAPTIONS[consistent]}. F* = {reference.optimum:.6f}",
        f"{'':<21}|{'|F_{n-1} - F_n| < 1e-3':^39}|{'|D_{n-1} - D_n| < 1e-6':>26}",
        header,
        rule,
    ]

    def row(label: str, source: str, objective: Reading, residual: Reading | None) -> str:
        error = experiment.objective_error(consistent, objective.value)
        shown = "" if source == "paper" else f"{error:.1e}"
        right = _cells(residual) if residual else ("", "", "")
        return _ROW.format(label, source, *_cells(objective), shown, *right).rstrip()

    for method, steps in product(NAMES, STEP_POWERS):
        variant = Variant(consistent, method, steps)
        lines.append(row(variant.label, "paper", *TABLES[consistent, method, steps]))
        for order in ("fixed", "shuffled"):
            if curve := experiment.curves.get(variant._replace(order=order)):
                source = "here" if method == "psm" else order
                lines.append(row("", source, curve.objective_reading, curve.residual_reading))
                if curve.lasting_reading != curve.objective_reading:
                    lines.append(row("", " lasting", curve.lasting_reading, None))
    curve = reference.curve
    end = int(curve.rounds[-1]), curve.seconds[-1]
    last = Reading(*end, curve.objective[-1]), Reading(*end, curve.residual[-1])
    return "\n".join([*lines, rule, row("consensus", "solved", *last)])


def _cells(reading: Reading) -> tuple[str, str, str]:
    value = f"{reading.value:{'.6f' if reading.value >= 1e-5 else '.1e'}}"
    return shown_round(reading), f"{reading.seconds:.6f}", value


def _finding(finding: Finding) -> str:
    lines = [f"{finding.verdict.upper()}: {finding.claim}", f"  Test: {finding.test}."]
    return "\n".join(lines + [f"  {_MARKS[mark]:<4}{text}" for mark, text in finding.checks])


def _refinement(grids: list[Grid]) -> str:
    def shown(rounds: int | None) -> str:
        return f">{MOST_ROUNDS}" if rounds is None else str(rounds)

    rows = {
        "cells": [str(grid.size) for grid in grids],
        **{name: [shown(grid.rounds[m]) for grid in grids] for m, name in NAMES.items()},
        "Alg.4.1, plain dot product": [shown(grid.unweighted_rounds) for grid in grids],
        "consensus, until solved": [str(grid.consensus_rounds) for grid in grids],
        "  its L2 distance from x*": [f"{grid.distance:.1e}" for grid in grids],
    }
    lines = [f"{key:<28}" + "".join(f"{cell:>10}" for cell in row) for key, row in rows.items()]
    lines.insert(1, "-" * len(lines[0]))
    caption = _wrapped(
        f"Table 3: the example function-space in L2[0, 1]. Rounds until x_n is within {NEAR:.0%} "
        f"of the known solution on the grid, with step sizes (i) and {GAMMA_SCALE:g} as the scale "
        "of gamma. The plain dot product ignores the cells' width; it has the same steps on the "
        "coarsest grid."
    )
    return "\n".join([caption, *lines])


def curves_csv(experiment: Experiment) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    names = ["case", "method", "steps", "order", "round", "objective", "residual", "seconds"]
    # Format 1 calls the objective error "gap".
    writer.writerow([*names, "gap", "format"])
    solved = {Variant(c, "consensus", ""): r.curve for c, r in experiment.references.items()}
    for variant, curve in (experiment.curves | solved).items():
        case = "consistent" if variant.consistent else "inconsistent"
        error = experiment.objective_error(variant.consistent, curve.objective)
        columns = curve.rounds, curve.objective, curve.residual, curve.seconds, error
        for n, *figures in zip(*(column.tolist() for column in columns), strict=True):
            cells = ("" if math.isnan(figure) else figure for figure in figures)
            writer.writerow([case, *variant[1:], int(n), *cells, CURVES_FORMAT])
    return text.getvalue()
