"""What privacy costs: the excess loss of private fits over the exact one, against ε.

Run `python benchmarks/noise.py [RUNS]`. It needs statsmodels, for the data and the exact fits.
The rows are dealt to four agents, and each column's range stands in for public bounds.
"""

import sys
import warnings
from collections.abc import Iterator
from statistics import median
from typing import Any

import numpy as np
import statsmodels.api as sm

import proxring
from proxring import terms

AGENTS, DELTA, RUNS = 4, 1e-6, 5
EPSILONS = (0.1, 0.3, 1, 3, 10)


def data_sets() -> Iterator[tuple[str, Any, Any]]:
    """Yield a name, the columns and the labels."""
    survey = sm.datasets.anes96.load_pandas().data
    yield "election", survey[["selfLR", "PID", "age", "educ", "income"]], survey["vote"]
    marriages = sm.datasets.fair.load_pandas().data
    yield "affairs", marriages.drop(columns="affairs"), marriages["affairs"] > 0
    health = sm.datasets.randhie.load_pandas().data
    yield "doctor visits", health.drop(columns="mdvis"), health["mdvis"] > 0


def private_fit(columns: Any, labels: Any, epsilon: float, honest: int) -> Any:
    table = columns.assign(label=labels.astype(int))
    scenario = proxring.problem(
        ["intercept", *columns],
        [
            proxring.Agent(f"agent-{i}", [terms.logistic(data=table[i::AGENTS], target="label")])
            for i in range(AGENTS)
        ],
        columns={name: {"bounds": [min(values), max(values)]} for name, values in columns.items()},
        privacy={"epsilon": epsilon, "delta": DELTA, "honest": honest},
    )
    return proxring.solve(scenario, in_process=True).x


def main(runs: int) -> None:
    warnings.filterwarnings("ignore", "There are few rows")
    print(f"Median excess of the mean log-loss over {runs} runs, at δ = {DELTA:g}.\n")
    header = ["data", "rows", "variables", "no model", "honest", *(f"ε = {e}" for e in EPSILONS)]
    print(f"| {' | '.join(header)} |\n{'|---' * len(header)}|")
    for name, columns, labels in data_sets():
        model = sm.Logit(labels.astype(float), sm.add_constant(columns))
        exact, (rows, size) = model.fit(disp=False), model.exog.shape
        for honest in (1, AGENTS):
            excesses = [(exact.llf - exact.llnull) / rows]
            for epsilon in EPSILONS:
                fits = (private_fit(columns, labels, epsilon, honest) for _ in range(runs))
                excesses.append(median((exact.llf - log_likelihood(model, x)) / rows for x in fits))
            null, *private = (f"{excess:.2g}" for excess in excesses)
            print(f"| {name} | {rows:,} | {size} | {null} | {honest} | {' | '.join(private)} |")


def log_likelihood(model: Any, x: Any) -> float:
    scores = model.exog @ x
    return float(np.sum(model.endog * scores - np.logaddexp(0, scores)))


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else RUNS)
