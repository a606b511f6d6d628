"""A local run that fails keeps what an earlier one has written to the same folder."""

import json

import pytest

import proxring

SCENARIO = """\
variables = []
couplings = [{{ name = "balance", size = 1 }}]

[[agents]]
name = "{name}"
private = ["output"]
objective = [{{ type = "sum_squares", scale = {scale} }}]
contributions = [{{ to = "balance", on = ["output"], constant = -3 }}]
"""
TRAP = """\
class Trap:
    def value(self, x):
        return 0.0

    def prox(self, x, step):
        if self.calls > 5:
            raise RuntimeError
        self.calls += 1
        return x

    calls = 0

trap = Trap()
"""


@pytest.mark.parametrize("in_process", [True, pytest.param(False, marks=pytest.mark.long)])
def test_a_failure_costs_neither_the_record_nor_the_private_values(tmp_path, in_process):
    def solve(text):
        (tmp_path / "scenario.toml").write_text(text)
        return proxring.solve(tmp_path / "scenario.toml", out=out, in_process=in_process)

    def private():
        files = out.glob("parties/*/private.json")
        return {file.parent.name: json.loads(file.read_text())["values"] for file in files}

    out = tmp_path / "run"
    (tmp_path / "trap.py").write_text(TRAP)
    assert solve(SCENARIO.format(name="coal", scale=1)).status == "solved"
    record = (out / "result.json").read_bytes()
    failing = (
        'variables = 1\nmethod = "km"\nrecovery.checkpoint_seconds = 1e6\n[[agents]]\n'
        'name = "coal"\nobjective = [{ type = "python", object = "trap:trap" }]'
    )
    assert solve(failing).status == "failed"
    assert (out / "result.json").read_bytes() == record
    assert private() == {"001-coal": {"output": pytest.approx(3)}}
    assert solve(SCENARIO.format(name="gas", scale=2)).status == "solved"
    assert list(private()) == ["001-gas"]
