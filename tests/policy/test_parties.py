"""Policies and records on rings of real processes."""

import json
import time

import pandas as pd
import pytest
from policy.clinics import fit, least_squares, patients, write
from processes import proxring_command

import proxring
from proxring.coordinator.deployment.deploy import deploy_on_loopback
from proxring.coordinator.deployment.party import open_party, run_party
from proxring.coordinator.policy import Refusal
from proxring.protocol import codec
from proxring.protocol.messages import Beat, Failure

pytestmark = pytest.mark.long
PATIENCE = 100


def lines(folder):
    return [json.loads(line) for line in (folder / "disclosures.jsonl").read_text().splitlines()]


@pytest.mark.parametrize(("format", "names"), [(1, "abc"), (2, "bac"), (3, "acb")])
def test_a_refusing_agent_sends_no_share_and_the_others_learn_at_once(
    tmp_path, port, start, monkeypatch, format, names
):
    _, part = least_squares([])
    public = 'variables = ["intercept", "age", "crp"]\n'
    path = write(tmp_path, public, policy='columns = ["stay", "age"]', part=part, names=names)
    folders = deploy_on_loopback(proxring.load(path), tmp_path / "ring", port=port)
    for ring in (folder / "ring.toml" for folder in folders):
        ring.write_text(ring.read_text().replace("format = 3", f"format = {format}"))
    own = folders.pop(names.index("b"))
    sent, encode = [], codec.encode
    monkeypatch.setattr(codec, "encode", lambda to, one: sent.append(one) or encode(to, one))
    others, began = [start(folder, "--patience", PATIENCE) for folder in folders], time.monotonic()
    with pytest.raises(Refusal, match="'crp'"):
        run_party(open_party(own, is_operator=False, patience=PATIENCE), lambda *_: None)
    assert {(type(one), one.failure) for one in sent} == {
        (Beat, Failure("b", "refused to take part"))
    }
    for other in others[:2] if names[0] != "b" else others:
        assert "b refused to take part" in other.ends(4)["message"]
        assert "policy" not in other.log
    assert time.monotonic() - began < PATIENCE
    assert [(line["outcome"], line["values"]) for line in lines(own)] == [("refused", 0)]
    assert [(line["outcome"], line["values"]) for line in lines(folders[0])] == [("failed", 0)]


def test_the_record_and_the_rows_survive_fresh(tmp_path, port, start):
    *agents, operator = deploy_on_loopback(
        proxring.load(write(tmp_path, fit())), tmp_path / "ring", port=port
    )
    b = agents[1]
    for party in [start(folder) for folder in (*agents, operator)]:
        assert party.ends(0)["status"] == "solved"
    start(b).ends(0)
    shares = [lines(folder)[0]["ops"] for folder in agents]
    # Each agent adds as many values to each sum.
    assert shares[0] == shares[1] == shares[2] != {}
    pd.concat([patients(2), patients(9)[:1]]).to_csv(b / "b.csv", index=False)
    second = start(b, "--fresh", "--patience", 1)
    second.ends(2)
    assert "by as few as 1 row" in second.log
    assert [line["outcome"] for line in lines(b)] == ["solved", "refused"]


def test_a_crash_in_a_local_ring_leaves_one_line(tmp_path):
    public, part = least_squares(["intercept", "age"])
    public = 'method = "km"\nstop = { rounds = 40 }\n' + public.replace("inference = true", "")
    path = write(tmp_path, public, policy='methods = ["km"]', part=part)
    result = proxring.solve(path, out=tmp_path / "run", crash=["b@20"])
    assert result.recoveries
    (line,) = lines(tmp_path / "run/parties/002-b")
    assert line["outcome"] == "completed"
    assert line["ops"]["relay"] >= 2 * 21
    assert line["ops"]["relay"] <= 2 * (40 + 21)


def test_the_line_of_a_private_run_has_its_epsilon(tmp_path):
    assert proxring.solve("election", out=tmp_path).status == "estimated"
    privacy = proxring.load("election").settings.privacy
    (line,) = lines(next(tmp_path.glob("parties/002-*")))
    assert (line["epsilon"], line["delta"]) == pytest.approx((privacy.epsilon, privacy.delta))


@pytest.mark.parametrize("command", [["run"], ["audit", "--victim", "a"]])
def test_a_refusal_exits_2(tmp_path, command):
    path = write(tmp_path, fit(), policy="min_rows = 121")
    done = proxring_command(command[0], path, *command[1:])
    assert (done.returncode, "policy" in done.stderr, "Traceback" in done.stderr) == (
        2,
        True,
        False,
    )
