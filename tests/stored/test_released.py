"""Parties of proxring 0.1 and 0.2 share a ring with this one, under their own ring files."""

import io
import json
import os
import subprocess
import sys
import tarfile
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from deploy.conftest import port, start  # noqa: F401 - fixtures
from problems import mean_problem
from processes import COMMAND

import proxring
from proxring import terms
from proxring.coordinator.deployment.deploy import deploy_on_loopback

# By the format of ring file that each writes.
RELEASES = {1: "f0e6e41", 2: "ae16c83"}
FOLDERS = ("agents", "coordinator", "privacy", "protocol", "scenarios")


def fit():
    """Newton's method and its covariance. The least-squares line is y = 1 + 2 t."""
    rows = [[1, 0], [1, 1], [1, 2]]
    agents = [
        proxring.Agent(f"site-{i}", [terms.sum_squares(matrix=rows, offset=np.add([1, 3, 5], i))])
        for i in (-1, 0, 1)
    ]
    return proxring.problem(2, agents, inference=True), [1, 2]


# Each with its answer, where the run reaches one that is known.
PROBLEMS = {
    "consensus": lambda: mean_problem(4, method="consensus", stop={"max_rounds": 300}),
    "km": lambda: (mean_problem(4, method="km", stop={"max_rounds": 300})[0], None),
    "fit": fit,
    # The least absolute deviations of Brownlee's data, as R's quantreg publishes them.
    "stackloss": lambda: (proxring.load("stackloss"), [-39.68986, 0.83188, 0.57391, -0.06087]),
    "market": lambda: (proxring.load(Path(__file__).with_name("format-2") / "scenario.toml"), [3]),
}


@pytest.fixture(scope="module")
def release(tmp_path_factory):
    return cache(lambda format: unpack(RELEASES[format], tmp_path_factory.mktemp("released")))


def unpack(commit, root):
    """Return the command of a release, from this repository's history."""
    command = ["git", "-C", Path(__file__).parents[2], "archive", commit, "app", *FOLDERS]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this copy has no history")
    with tarfile.open(fileobj=io.BytesIO(archive)) as tar:
        for member in tar:
            if member.isfile():
                file = root / "proxring" / member.name.removeprefix("app/")
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_bytes(tar.extractfile(member).read())
    # Without `site`, no finder of an editable install can slip today's modules in.
    path = os.pathsep.join([str(root), *(p for p in sys.path if p.endswith("-packages"))])
    return ["env", f"PYTHONPATH={path}", sys.executable, "-S", "-P", "-m", "proxring"]


@pytest.mark.parametrize(
    ("format", "problem", "first"),
    [(1, problem, first) for problem in ("consensus", "km") for first in ("released", "new")]
    + [(2, problem, first) for problem in ("stackloss", "fit") for first in ("released", "new")]
    + [(2, "km", "released"), (2, "market", "new")],
)
@pytest.mark.long
def test_released_and_new_parties_share_a_ring(
    format,
    problem,
    first,
    release,
    tmp_path,
    port,  # noqa: F811
    start,  # noqa: F811
):
    scenario, answer = PROBLEMS[problem]()
    scenario = replace(scenario, settings=replace(scenario.settings, protocol=format))
    folders = deploy_on_loopback(scenario, tmp_path / "ring", port=port)
    # The two kinds take turns, and the operator is not of the first agent's kind.
    is_old = [(index % 2 == 0) == (first == "released") for index in (*range(len(folders) - 1), 1)]
    parties = [
        start(folder, **({"command": release(format)} if old else {}))
        for folder, old in zip(folders, is_old, strict=True)
    ]
    expected = proxring.solve(scenario, in_process=True)
    results = [party.ends(expected.exit_code) for party in parties]
    assert {(result["status"], *result["x"]) for result in results} == {
        (expected.status, *results[0]["x"])
    }
    np.testing.assert_allclose(results[0]["x"], expected.x, atol=1e-5)
    if answer is not None:
        np.testing.assert_allclose(results[0]["x"], answer, atol=1e-5)
    for folder, old, party in zip(folders, is_old, parties, strict=True):
        assert (f'"format": {format}' in (folder / "result/result.json").read_text()) == old
        assert "refused from" not in party.log


@pytest.mark.long
@pytest.mark.parametrize(("example", "flags"), [("bilevel", []), ("stackloss", ["--method=km"])])
def test_a_released_run_of_a_changed_example_resumes_as_it_began(example, flags, release, tmp_path):
    released = release(1)

    def run(command, *more):
        words = [*command, "run", example, "--json", *flags, *more]
        return json.loads(subprocess.run(words, capture_output=True, cwd=tmp_path).stdout)

    run(released, "--max-rounds=30", "--out=run")
    resumed = run(COMMAND, "--max-rounds=60", "--out=run", "--resume")
    assert (resumed["method"], resumed["rounds"]) == ("km", 60)
    straight = run(released, "--max-rounds=60", "--in-process")
    np.testing.assert_allclose(resumed["x"], straight["x"], rtol=1e-6)
