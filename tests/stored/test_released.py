"""Parties of the first release share a ring with this one, under a ring file of format 1."""

import io
import json
import os
import subprocess
import sys
import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from deploy.conftest import port, start  # noqa: F401 - fixtures
from problems import mean_problem
from processes import COMMAND

import proxring
from proxring.coordinator.deployment.deploy import deploy_on_loopback

RELEASE = "f0e6e41"
FOLDERS = ("agents", "coordinator", "privacy", "protocol", "scenarios")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    """The command of the first release, from this repository's history."""
    command = ["git", "-C", Path(__file__).parents[2], "archive", RELEASE, "app", *FOLDERS]
    try:
        archive = subprocess.run(command, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        pytest.skip("this copy has no history")
    root = tmp_path_factory.mktemp("released")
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
    ("method", "first"),
    [
        ("consensus", "released"),
        pytest.param("consensus", "new", marks=pytest.mark.long),
        pytest.param("km", "released", marks=pytest.mark.long),
        pytest.param("km", "new", marks=pytest.mark.long),
    ],
)
def test_released_and_new_parties_share_a_ring(method, first, released, tmp_path, port, start):  # noqa: F811
    scenario, answer = mean_problem(4, method=method, stop={"max_rounds": 300})
    scenario = replace(scenario, settings=replace(scenario.settings, protocol=1))
    folders = deploy_on_loopback(scenario, tmp_path / "ring", port=port)
    # The two kinds take turns, and the operator is not of the first agent's kind.
    is_old = [(index % 2 == 0) == (first == "released") for index in (0, 1, 2, 3, 1)]
    parties = [
        start(folder, **({"command": released} if old else {}))
        for folder, old in zip(folders, is_old, strict=True)
    ]
    expected = proxring.solve(scenario, in_process=True)
    results = [party.ends(expected.exit_code) for party in parties]
    assert {(result["status"], *result["x"]) for result in results} == {
        (expected.status, *results[0]["x"])
    }
    np.testing.assert_allclose(results[0]["x"], expected.x, atol=1e-5)
    if method == "consensus":
        np.testing.assert_allclose(results[0]["x"], answer, atol=1e-5)
    for folder, old, party in zip(folders, is_old, parties, strict=True):
        assert ('"format": 1' in (folder / "result/result.json").read_text()) == old
        assert "refused from" not in party.log


@pytest.mark.long
@pytest.mark.parametrize(("example", "flags"), [("bilevel", []), ("stackloss", ["--method=km"])])
def test_a_released_run_of_a_changed_example_resumes_as_it_began(
    example, flags, released, tmp_path
):
    def run(command, *more):
        words = [*command, "run", example, "--json", *flags, *more]
        return json.loads(subprocess.run(words, capture_output=True, cwd=tmp_path).stdout)

    run(released, "--max-rounds=30", "--out=run")
    resumed = run(COMMAND, "--max-rounds=60", "--out=run", "--resume")
    assert (resumed["method"], resumed["rounds"]) == ("km", 60)
    straight = run(released, "--max-rounds=60", "--in-process")
    np.testing.assert_allclose(resumed["x"], straight["x"], rtol=1e-6)
