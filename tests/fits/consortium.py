"""Studies in which a frame is dealt to sites, and the public tables that the libraries ship."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import proxring


def deal(frame, sites=3, seed=0):
    """Return the frame with a column `at`, which gives each row a site at random."""
    return frame.assign(at=np.random.default_rng(seed).permutation(len(frame)) % sites)


def scenario_of(frame, penalty=(), constraints=(), **keys):
    """The first site has the penalty and the constraints."""
    agents = [
        proxring.Agent(f"site{k}", *([penalty, constraints] if k == 0 else []), table=rows)
        for k, rows in frame.groupby("at")
    ]
    return proxring.problem(agents=agents, **keys)


def solved(scenario, **options):
    """Return the result, and what each site logged for itself."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = proxring.solve(scenario, **{"in_process": True} | options)
    logs = {}
    for name, _, text in (str(one.message).partition(": ") for one in caught):
        if name in result.agents:
            logs[name] = f"{logs.get(name, '')} {text}"
    return result, logs


def study(frame, formula, loss, penalty=(), constraints=(), columns=None, **keys):
    fit = {"formula": formula, "loss": loss, **keys}
    return solved(scenario_of(frame, penalty, constraints, fit=fit, columns=columns))[0]


@cache
def public(name):
    """From statsmodels: the 1996 American National Election Study, Fair's (1978) survey and the
    RAND Health Insurance Experiment. From lifelines: Rossi et al. (1980), the German Breast Cancer
    Study Group 2, and the North Central Cancer Treatment Group's lung cancer data."""
    if name in ("rossi", "gbsg2", "lung"):
        from lifelines import datasets

        frame = getattr(datasets, f"load_{name}")()
        return frame.rename(columns=lambda column: column.replace(".", "_"))
    from statsmodels import datasets

    frame = getattr(datasets, name).load_pandas().data
    return frame.assign(any=1 * (frame.affairs > 0)) if name == "fair" else frame


def patients(rows=600, seed=0):
    """Invented rows, with an outcome for each loss."""
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "age": rng.normal(60, 12, rows),
            "marker": rng.lognormal(0, 1, rows),
            "smoker": rng.integers(0, 2, rows),
            "w": rng.uniform(0.5, 3, rows),
            "years": rng.uniform(1, 4, rows),
            "n": rng.integers(1, 9, rows),
        }
    )
    risk = (frame.age - 60) / 12 + 0.4 * np.log(frame.marker) + frame.smoker - 0.5
    return frame.assign(
        stay=5 + risk + rng.normal(size=rows),
        sick=1 * (rng.logistic(size=rows) < risk),
        cured=rng.binomial(frame.n, 1 / (1 + np.exp(risk))),
        visits=rng.poisson(frame.years * np.exp(risk / 2)),
        weeks=np.ceil(10 * rng.exponential(np.exp(-risk))),
        died=1 * (rng.random(rows) < 0.75),
    )
