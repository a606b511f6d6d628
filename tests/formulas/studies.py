"""Invented patients, dealt to three sites."""

import numpy as np
import pandas as pd

import proxring
from proxring.scenarios.build import build_part

SITES = ("north", "south", "west")
WARDS = ["medical", "surgical", "icu"]
COLUMNS = {"ward": {"levels": WARDS}, "sex": {"levels": [1, 2]}, "age": {"bounds": [20, 95]}}


def patients(rows=450):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "age": rng.integers(20, 96, rows),
            "creatinine": rng.lognormal(0, 0.3, rows),
            "ward": pd.Categorical(rng.choice(WARDS, rows), WARDS),
            "sex": pd.Categorical(rng.integers(1, 3, rows)),
            "smoker": rng.integers(0, 2, rows),
            "years": rng.uniform(0.5, 4, rows),
            "w": rng.integers(1, 4, rows),
            "site": pd.Categorical(np.resize(SITES, rows), SITES),
        }
    )
    score = 0.02 * (table.age - 60) + np.log(table.creatinine) + 0.5 * table.smoker
    return table.assign(
        stay=np.exp(1 + score + rng.normal(0, 0.3, rows)),
        readmitted=1 * (rng.logistic(size=rows) < score),
        visits=rng.poisson(table.years * np.exp(score)),
        successes=rng.binomial(table.w, 1 / (1 + np.exp(-score))),
    )


ROWS = patients()


def study(formula, loss="sum_squares", *, rows=ROWS, columns=COLUMNS, north=None, top=None, **fit):
    """`north` holds more keys of the first agent, and `top` more public keys."""
    agents = [
        proxring.Agent(
            name,
            table=rows[rows.site == name].drop(columns="site"),
            **(north or {} if name == "north" else {}),
        )
        for name in SITES
    ]
    fit = {"formula": formula, "loss": loss, **fit}
    return proxring.problem(agents=agents, fit=fit, columns=columns, **top or {})


def solve(*arguments, **keys):
    return proxring.solve(study(*arguments, **keys), in_process=True)


def parts(scenario):
    scenario = scenario.resolved()
    return [build_part(agent, scenario.settings, lambda *_: None) for agent in scenario.agents]
