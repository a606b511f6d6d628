"""What a release has stored opens in every later one."""

import base64
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import proxring
from proxring.coordinator.deployment.keyfile import read_key
from proxring.coordinator.deployment.ringfile import read_ring

STORED = Path(__file__).with_name("format-1")


@pytest.mark.parametrize("method", ["km", "consensus"])
def test_a_run_record_opens_whole(method):
    stored = json.loads((STORED / method / "result.json").read_text())
    result = proxring.read_run(STORED / method)
    assert result.to_json().items() <= stored.items()
    assert [row._asdict() for row in result.history] == stored["history"]


@pytest.mark.parametrize("method", ["km", "consensus"])
def test_checkpoints_resume(method, tmp_path):
    out, scenario = shutil.copytree(STORED / method, tmp_path / "out"), STORED / "scenario.toml"
    result = proxring.solve(scenario, method=method, rounds=20, out=out, resume=True)
    assert result.recoveries[-1] >= 9
    straight = proxring.solve(scenario, method=method, rounds=20, in_process=True)
    np.testing.assert_allclose(result.x, straight.x, rtol=1e-9)


def test_a_key_still_fits_its_ring_file(tmp_path):
    (member,) = read_ring(STORED / "ring.toml").roster.agents
    seed = base64.b64encode(bytes(32)).decode()
    (tmp_path / "secret.key").touch(mode=0o600)
    (tmp_path / "secret.key").write_text(f'format = 1\nsecret = "{seed}"\npublic = "{member.key}"')
    assert read_key(tmp_path).public == member.key


SECOND = STORED.with_name("format-2")


def test_a_record_of_format_2_opens_with_its_prices_and_no_private_values():
    stored = json.loads((SECOND / "consensus/result.json").read_text())
    result = proxring.read_run(SECOND / "consensus")
    assert (stored["format"], result.status, result.rounds) == (2, "completed", 10)
    assert result.to_json()["prices"] == stored["prices"]
    assert "private" not in stored


def test_checkpoints_of_format_2_resume_to_the_optimum(tmp_path):
    out = shutil.copytree(SECOND / "consensus", tmp_path / "out")
    result = proxring.solve(SECOND / "scenario.toml", out=out, resume=True)
    assert (result.status, result.recoveries[-1] >= 9) == ("solved", True)
    # Equal marginal costs: north = 2 south, and together they meet the demand of 6.
    found = result.to_json()
    outputs = [found["private"][name]["output"] for name in ("north", "south")]
    np.testing.assert_allclose([*outputs, *result.x], [4, 2, 3], rtol=1e-4)
    np.testing.assert_allclose(found["prices"]["balance"], [-4], rtol=1e-4)


def test_a_ring_file_of_format_2_opens():
    ring = read_ring(SECOND / "ring.toml")
    assert (ring.settings.protocol, ring.settings.private_variables) == (2, True)
    assert [coupling.name for coupling in ring.settings.couplings] == ["balance"]
    assert [member.address for member in ring.agents] == ["127.0.0.1:7400", None, "127.0.0.1:7402"]
