"""Three clinics with invented patients, of which b has the policy."""

import numpy as np
import pandas as pd

import proxring
from proxring.coordinator.policy import Site

WARDS = ["medical", "surgical", "icu"]
COLUMNS = f"[columns]\nward = {{ levels = {WARDS} }}\n"


def patients(seed, rows=120):
    random = np.random.default_rng(seed)
    age, crp = random.integers(20, 90, rows), random.normal(5, 1, rows).round(6)
    return pd.DataFrame(
        {
            "patient": 1000 * seed + np.arange(rows),
            "age": age,
            "crp": crp,
            "ward": np.resize(WARDS, rows),
            "smoker": np.resize([0, 0, 1, 1], rows),
            "w": 1.0,
            "stay": (2 + 0.05 * age + crp + random.normal(0, 1, rows)).round(6),
            "died": (random.random(rows) < 0.1 + age / 200).astype(int),
            "visits": random.poisson(1 + age / 30),
        }
    )


def fit(formula="stay ~ age + crp + ward", loss="sum_squares", keys=""):
    return f'[fit]\nformula = "{formula}"\nloss = "{loss}"\n{keys}\n{COLUMNS}'


def describe(columns, by=None):
    return f"[describe]\ncolumns = {columns}\n" + (f'by = "{by}"\n' if by else "") + COLUMNS


def write(folder, public, table=None, policy="", part='table = "{}.csv"', names="abc"):
    """`table` is b's, and a `policy` of None is none."""
    text = public
    for seed, name in enumerate(names, 1):
        own = patients(seed) if table is None or name != "b" else table
        own.to_csv(folder / f"{name}.csv", index=False)
        text += f'[[agents]]\nname = "{name}"\n{part.replace("{}", name)}\n'
        if name == "b" and policy is not None:
            text += f"policy = {{ {policy} }}\n"
    (folder / "study.toml").write_text(text)
    return folder / "study.toml"


def least_squares(variables, keys=""):
    """Return the public part and the private one of a fit by terms with `data`."""
    term = f'{{ type = "sum_squares", data = "{{}}.csv", target = "stay"{keys} }}'
    return f"variables = {variables}\ninference = true\n{COLUMNS}", f"objective = [{term}]"


def site(path, folder=None):
    scenario = proxring.load(path).resolved()
    names = [agent.name for agent in scenario.agents]
    return Site(scenario.agents[1], scenario.settings, names, "operator", folder)


def changed(table, rows, **values):
    table = table.copy()
    for column, value in values.items():
        if column in table and isinstance(value, float):
            table[column] = table[column].astype(float)
        table.loc[rows, column] = value
    return table
