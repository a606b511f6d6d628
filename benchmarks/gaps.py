"""Rounds and seconds that each method needs on a ring to come within a gap of the optimum."""

import time

from table import duration

import proxring
from proxring.agents.methods.base import Figures
from proxring.central import solve_central

GAPS = (1e-3, 1e-6)
METHODS = ("consensus", "km", "halpern", "ism", "psm")
ROUNDS = 7_000


def measured_rounds(scenario: proxring.Scenario, method: str) -> list[Figures]:
    if method != "consensus":
        return list(proxring.solve(scenario, method=method, rounds=ROUNDS).history)
    rows = []
    # Its history holds the splitting's own figures; those at x come from runs of each length.
    for row in proxring.solve(scenario, method=method).history:
        at_x = proxring.solve(scenario, method=method, rounds=row.round, in_process=True)
        rows.append(row._replace(objective=at_x.objective, violation=at_x.violation))
    return rows


def gap_of(row: Figures, optimum: float) -> float:
    return float("inf") if row.objective is None else abs(row.objective / optimum - 1)


def time_to(gap: float, rows: list[Figures], optimum: float) -> str:
    """The first measured round from which the gap holds to the end."""
    outside = [index for index, row in enumerate(rows) if gap_of(row, optimum) > gap]
    within = rows[outside[-1] + 1 :] if outside else rows
    return f"{within[0].round:,} rounds, {duration(within[0].seconds)}" if within else "no"


def main() -> None:
    print("| problem | method | to 1e-3 | to 1e-6 | at the end: gap | violation |")
    print("|---|---|---|---|---|---|")
    for name in ("paper", "stackloss"):
        scenario = proxring.load(name)
        began = time.perf_counter()
        optimum = solve_central(scenario).objective
        floor = duration(time.perf_counter() - began)
        assert optimum
        print(f"| `{name}` | central CVXPY | | {floor} | | |")
        for method in METHODS:
            rows = measured_rounds(scenario, method)
            cells = [time_to(gap, rows, optimum) for gap in GAPS]
            cells += [f"{gap_of(rows[-1], optimum):.1e}", f"{rows[-1].violation:.1e}"]
            print(f"| | `{method}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
