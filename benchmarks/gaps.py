"""Rounds and seconds that each method needs on a ring to reach a gap, as `compare` measures it."""

import time

from table import duration

import proxring
from proxring.central import solve_central
from proxring.report.milestones import GAPS, final_gap, milestone

METHODS = ("consensus", "km", "halpern", "ism", "psm")
ROUNDS = 7_000


def main() -> None:
    print("| problem | method | to 1e-3 | to 1e-6 | gap at the end |")
    print("|---|---|---|---|---|")
    for name in ("paper", "stackloss"):
        scenario = proxring.load(name)
        began = time.perf_counter()
        optimum = solve_central(scenario).objective
        floor = duration(time.perf_counter() - began)
        assert optimum
        print(f"| `{name}` | central CVXPY | | {floor} | |")
        for method in METHODS:
            rounds = None if method == "consensus" else ROUNDS
            result = proxring.solve(scenario, method=method, rounds=rounds)
            costs = [milestone(result, optimum, gap) for gap in GAPS]
            cells = [f"{c.rounds:,}, {duration(c.seconds)}" if c else "not reached" for c in costs]
            cells.append(f"{final_gap(result, optimum):.1e}")
            print(f"| | `{method}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
