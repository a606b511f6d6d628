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
