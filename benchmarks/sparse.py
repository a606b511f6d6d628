"""`consensus` against SCS on sparse programs, and its rounds in a large ring. Exits 1 on a miss.

The programs are the scenario folders in the folder that is given; without one they are skipped.
"""

import argparse
import sys
from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean

import cvxpy as cp
from table import HEADER, Row, at_most, duration, side_by_side

import proxring
from proxring.agents.terms.term import Term
from proxring.scenarios.build import build_part

MOST_TIMES_SCS, MOST_LAPS, MOST_ROUNDS = 25, 1.3, 400
TOLERANCE = 1e-6


def pooled(scenario: proxring.Scenario) -> cp.Problem:
    x = cp.Variable(scenario.settings.size)

    def stated(term: Term) -> object:
        affine = term.affine
        r = x if affine.on is None else x[affine.on]
        r = r if affine.matrix is None else affine.matrix @ r
        return term.atom.statement(cp, r if affine.offset is None else r - affine.offset)

    parts = [build_part(agent, scenario.settings) for agent in scenario.agents]
    cost = sum(stated(term) for part in parts for term in part.objective)
    sets = [own for part in parts for term in part.set_terms() for own in stated(term)]
    return cp.Problem(cp.Minimize(cost), sets)


def compare(path: Path) -> tuple[Row, float, float, float]:
    """Return the row, our seconds, those of SCS, and our laps a round."""
    scenario, results = proxring.load(path), []
    problem = pooled(scenario)

    def ours() -> float:
        results.append(proxring.solve(scenario, in_process=True, tolerance=TOLERANCE))
        return results[-1].seconds

    def theirs() -> float:
        # Only the solver's own time counts, not that of CVXPY.
        problem.solve(cp.SCS, eps=TOLERANCE, warm_start=False)
        return problem.solver_stats.setup_time + problem.solver_stats.solve_time

    seconds, base = side_by_side(ours, theirs, repeats=3)
    result, stats = results[-1], problem.solver_stats
    (first_round, first_laps, _), *_ = result.traffic
    row = Row(
        path.parent.name,
        f"{result.status} in {result.rounds:,} rounds, {duration(seconds)}",
        f"SCS: {problem.status} in {stats.num_iters:,} iterations, {duration(base)}",
        f"{seconds / base:.1f}",
        "",
        result.status == "solved",
    )
    return row, seconds, base, (result.laps - first_laps) / (result.rounds - first_round)


def program_rows(folder: Path | None) -> Iterator[Row]:
    paths = sorted(folder.glob("*/scenario.toml")) if folder else []
    if not paths:
        print("no folder of sparse programs: their rows are skipped", file=sys.stderr)
        return
    rows, ours, theirs, laps = zip(*map(compare, paths), strict=True)
    yield from rows
    work = "these programs, geometric mean"
    yield at_most(MOST_TIMES_SCS, work, geometric_mean(ours), "SCS", geometric_mean(theirs))
    most = max(laps)
    yield Row("laps a round, at most", f"{most:.2f}", "", "", f"≤ {MOST_LAPS}", most <= MOST_LAPS)


def large_ring_row() -> Row:
    result = proxring.solve(proxring.load("paper", I=200), in_process=True)
    holds = result.status == "solved" and result.rounds <= MOST_ROUNDS
    return Row(
        "rounds of `paper`, 200 agents", str(result.rounds), "", "", f"≤ {MOST_ROUNDS}", holds
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, help="of scenario folders")
    rows = [*program_rows(parser.parse_args().folder), large_ring_row()]
    print(HEADER, *rows, sep="\n")
    return int(not all(row.holds for row in rows))


if __name__ == "__main__":
    sys.exit(main())
