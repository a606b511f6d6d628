"""Fits in CPU time: against statsmodels, against prepared columns, and against proxring 0.1."""

import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import tomli_w
from table import HEADER, Row, at_most, side_by_side

import proxring
from proxring import terms

ROWS, COLUMNS, AGENTS = 300_000, 50, 3
WARDS = ["medical", "surgical", "icu"]
RELEASE_0_1 = "f0e6e41"
PACKAGES = ("agents", "coordinator", "privacy", "protocol", "scenarios")
KM_ROUNDS = 2000
TIME_KM = f"""
import time, proxring
scenario = proxring.load("stackloss").override(method="km")
if hasattr(scenario.settings, "steps"):
    scenario = scenario.override(steps="paper")
proxring.solve(scenario, rounds=1, in_process=True)
began = time.process_time()
x = proxring.solve(scenario, rounds={KM_ROUNDS}, in_process=True).x
print(proxring.__file__, (time.process_time() - began) / {KM_ROUNDS}, *x, sep="\\n")
"""


def logistic_rows() -> Iterator[Row]:
    """Both sides start from the arrays, and end with coefficients and standard errors."""
    from statsmodels.api import Logit

    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(ROWS, COLUMNS))
    matrix[:, 0] = 1
    labels = 1.0 * (rng.logistic(size=ROWS) < matrix @ rng.normal(0, 0.2, COLUMNS))
    pieces = list(zip(np.split(matrix, AGENTS), np.split(labels, AGENTS), strict=True))
    answers = {}

    def ring() -> float:
        began = time.process_time()
        agents = [
            proxring.Agent(f"site-{index}", objective=[terms.logistic(matrix=rows, labels=own)])
            for index, (rows, own) in enumerate(pieces)
        ]
        result = proxring.solve(proxring.problem(COLUMNS, agents, inference=True), in_process=True)
        answers["ring"] = result.x, result.standard_errors
        return time.process_time() - began

    def pooled() -> float:
        began = time.process_time()
        result = Logit(labels, matrix).fit(disp=False)
        answers["pooled"] = result.params, result.bse
        return time.process_time() - began

    ours, theirs = side_by_side(ring, pooled, repeats=3)
    np.testing.assert_allclose(answers["ring"], answers["pooled"], rtol=1e-7)
    work = f"a logistic fit of {ROWS:,} rows by {COLUMNS} columns, in process"
    yield at_most(1, work, ours, "statsmodels on the pooled rows", theirs)


def formula_rows() -> Iterator[Row]:
    """Both sides start from CSV files, in a new interpreter, so that imports count too."""
    rng = np.random.default_rng(0)
    age, creatinine = rng.integers(20, 96, ROWS), rng.lognormal(0, 0.3, ROWS).round(2)
    ward, smoker = rng.integers(0, len(WARDS), ROWS), rng.integers(0, 2, ROWS)
    score = 0.04 * age + np.log(creatinine) + 0.3 * ward + 0.6 * smoker - 3.5
    outcome = 1 * (rng.logistic(size=ROWS) < score)
    raw = {"age": age, "creatinine": creatinine, "ward": np.array(WARDS)[ward], "smoker": smoker}
    prepared = {"age": age, "log_creatinine": np.log(creatinine).round(8), "ward": raw["ward"]}
    prepared |= {"smoker": smoker, "surgical_smoker": smoker * (ward == 1)}
    prepared |= {"icu_smoker": smoker * (ward == 2)}
    variables = [
        "intercept",
        "age",
        "log_creatinine",
        "ward=surgical",
        "ward=icu",
        *[*prepared][3:],
    ]
    formula = "readmitted ~ age + log(creatinine) + ward * smoker"
    trees: dict[str, dict[str, Any]] = {
        "formula": {"fit": {"formula": formula, "loss": "logistic"}},
        "prepared": {"variables": variables, "inference": True},
    }
    answers = {}

    def run(scenario: Path) -> float:
        command = [sys.executable, "-m", "proxring", "run", str(scenario), "--in-process", "--json"]
        began = sum(os.times()[2:4])
        result = json.loads(subprocess.check_output(command, stderr=subprocess.PIPE))
        answers[scenario.stem] = result["x"], result["standard_errors"]
        return sum(os.times()[2:4]) - began

    with tempfile.TemporaryDirectory() as folder:
        for kind, columns in (("formula", raw), ("prepared", prepared)):
            table, agents = pd.DataFrame(columns | {"readmitted": outcome}), []
            for index in range(AGENTS):
                file = f"{kind}-{index}.csv"
                table[index::AGENTS].to_csv(Path(folder, file), index=False)
                loss = {"type": "logistic", "data": file, "target": "readmitted"}
                part = {"table": file} if kind == "formula" else {"objective": [loss]}
                agents.append({"name": f"site-{index}", **part})
            tree = {**trees[kind], "columns": {"ward": {"levels": WARDS}}, "agents": agents}
            Path(folder, f"{kind}.toml").write_text(tomli_w.dumps(tree))
        timings = (partial(run, Path(folder, f"{kind}.toml")) for kind in trees)
        ours, theirs = side_by_side(*timings, repeats=3)
    np.testing.assert_allclose(answers["formula"], answers["prepared"], rtol=1e-6)
    work = f"a logistic fit of {ROWS:,} rows through a formula, from CSV files"
    yield at_most(1.5, work, ours, "prepared columns", theirs)


def unpack_release_0_1(folder: Path) -> None:
    """Lay its files out as they are installed. This needs the repository's history."""
    command = ["git", "archive", RELEASE_0_1, "app", *PACKAGES]
    archive = subprocess.run(
        command, cwd=Path(__file__).parents[1], capture_output=True, check=True
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    (folder / "app").rename(folder / "proxring")
    for package in PACKAGES:
        (folder / package).rename(folder / "proxring" / package)


def prox_rows() -> Iterator[Row]:
    answers = {}

    def a_round(folder: str) -> float:
        environment = os.environ | ({"PYTHONPATH": folder} if folder else {})
        printed = subprocess.check_output([sys.executable, "-P", "-c", TIME_KM], env=environment)
        source, seconds, *x = printed.decode().splitlines()
        assert source.startswith(folder)
        answers[bool(folder)] = np.array(x, float)
        return float(seconds)

    with tempfile.TemporaryDirectory() as folder:
        unpack_release_0_1(Path(folder))
        now, then = side_by_side(lambda: a_round(""), lambda: a_round(folder), repeats=3)
    np.testing.assert_allclose(answers[False], answers[True], rtol=1e-9)
    yield at_most(1 / 3, "a `km` round on `stackloss`, in process", now, "proxring 0.1", then)


def fit_rows() -> Iterator[Row]:
    yield from logistic_rows()
    yield from formula_rows()
    yield from prox_rows()


if __name__ == "__main__":
    rows = list(fit_rows())
    print(HEADER, *rows, sep="\n")
    sys.exit(not all(row.holds for row in rows))
