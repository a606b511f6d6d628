"""Standing rings of real processes."""

import json
import signal
from dataclasses import replace

import numpy as np
import psutil
import pytest
from deploy.slow_scenario import MODULE
from deploy.standing import StandingRing
from processes import command_here, is_alive, wait_for
from relay.relays import RunningRelay

from proxring.agents.errors import InputError
from proxring.coordinator.deployment.keyfile import write_key
from proxring.coordinator.standing import conducting
from proxring.coordinator.standing.submission import open_submission, submit
from proxring.protocol.keys import SecretKey

pytestmark = pytest.mark.long

POLICY = '\n[policy]\nmin_agents = 2\nmethods = ["consensus", "km", "noisy"]\n'
MEAN = "variables = 1\n"
SLOW = """\
variables = 1
method = { name = "km", gamma = 0.01 }
stop = { rounds = 300 }
recovery = { patience = 90, checkpoint_seconds = 0.1 }
"""


def near(value):
    return f'objective = [{{ type = "sum_squares", offset = [{value}] }}]{POLICY}'


@pytest.fixture
def make_ring(tmp_path):
    rings = []
    yield lambda *arguments: rings.append(StandingRing(tmp_path, *arguments)) or rings[-1]
    for ring in rings:
        ring.close()


def study_process(service):
    (template,) = psutil.Process(service.process.pid).children()
    return wait_for(template.children)[0]


def test_a_month_of_studies(make_ring, port, tmp_path, caplog):
    ring = make_ring({"a": near(1), "b": near(2), "c": near(9)}, port)
    ring.serve("a", "b")
    assert ring.submit(MEAN + 'agents = ["a", "b"]').x == pytest.approx([1.5])

    down = ring.submit(MEAN, patience=4)
    assert down.status == "failed" and down.message.startswith("c is down")
    assert "c is down" in caplog.text
    ring.serve("c")
    assert ring.submit(MEAN).x == pytest.approx([4])

    # The same file is a new study, on the data of the day.
    (tmp_path / "c/part.toml").write_text(near(12))
    printed = ring.submit_command(MEAN, "--out", tmp_path / "out").ends(0)
    assert (printed["status"], printed["x"]) == ("solved", pytest.approx([5]))
    assert json.loads((tmp_path / "out/result.json").read_text())["x"] == printed["x"]
    kept = [json.loads((one / "result/result.json").read_text()) for one in ring.studies("c")]
    assert sorted(record["x"][0] for record in kept) == pytest.approx([4, 5])

    # The operator learns who refuses, and only the owner why.
    (tmp_path / "b/part.toml").write_text(near(2).replace("min_agents = 2", "min_agents = 4"))
    with pytest.raises(InputError, match=r"^b refused to take part$"):
        ring.submit(MEAN)
    assert "min_agents" in ring.services["b"].log
    assert ring.outcomes("b")[-1] == "refused"
    assert ring.outcomes("c") == ["solved", "solved", "withdrawn"]

    # A member who takes the operator's place, in its own copy of the ring file, is not heard.
    a, b, c = ring.members.agents
    operator, count = ring.members.operator, len(ring.studies("a"))
    ring.services["b"].kill()
    ring.publish(["b"], agents=(a, c), operator=replace(operator, key=b.key))
    usurped = open_submission(ring.study(MEAN), tmp_path / "b", patience=4)
    assert submit(usurped, lambda *_: None).message.startswith("a is down")
    assert len(ring.studies("a")) == count

    # b leaves the ring, and c changes its key.
    secret = SecretKey.generate()
    write_key(tmp_path / "next", secret).replace(tmp_path / "c/secret.key")
    ring.services["c"].says("No study is answered")
    ring.publish(agents=(a, replace(c, key=secret.public)), operator=operator)
    assert ring.submit(MEAN).x == pytest.approx([6.5])


def test_the_owner_approves_or_declines(make_ring, port, tmp_path):
    ring = make_ring({"a": near(1), "b": near(2) + "approve = true"}, port)
    ring.serve()
    with pytest.raises(InputError, match="no study awaits"):
        command_here("approve", tmp_path / "b")
    first = ring.submit_command(MEAN, name="monday")
    first.says("b awaits its owner's approval")
    first.kill()
    shown = command_here("approve", tmp_path / "b", "--accept").stdout
    assert "b is asked to join monday" in shown and "Who learns what" in shown
    assert ring.submit_command(MEAN, name="monday").ends(0)["x"] == pytest.approx([1.5])

    second = ring.submit_command(MEAN, name="monday")
    second.says("b awaits its owner's approval")
    command_here("approve", tmp_path / "b", "--decline")
    second.ends(2)
    assert "b refused to take part: its owner declined" in second.log
    assert ring.outcomes("b") == ["solved", "refused"]


def test_crashes_and_interruptions_end_on_the_undisturbed_x(make_ring, tmp_path):
    part = 'objective = [{ type = "python", object = "slow:distance" }]' + POLICY
    ring = make_ring({"a": near(5), "b": part})
    relay = RunningRelay([*ring.members.agents, ring.members.operator])
    ring.publish(relay=relay.url)
    (tmp_path / "b/slow.py").write_text(MODULE)
    try:
        ring.serve()
        undisturbed = ring.submit(SLOW).x.tolist()

        def goes_on():
            def checkpoints():
                return set(ring.studies("b")[-1].glob("state/checkpoint-*"))

            wait_for(lambda: len(ring.studies("b")) == 2)
            before = checkpoints()
            wait_for(lambda: checkpoints() - before, 120)

        (tmp_path / "b/brake").touch()
        first = ring.submit_command(SLOW)
        goes_on()
        second = ring.submit_command(MEAN, name="second")
        second.says("another study is being submitted")
        study_process(ring.services["a"]).kill()
        goes_on()
        orphan = study_process(ring.services["b"]).pid
        ring.services["b"].kill()
        wait_for(lambda: not is_alive(orphan))
        ring.serve("b")
        goes_on()
        first.process.send_signal(signal.SIGINT)
        second.says("a is busy with an earlier study")
        (tmp_path / "b/brake").unlink()
        assert second.ends(0)["x"] == pytest.approx([3], rel=1e-5)

        # The ring has finished without the operator, who now only fetches the result.
        again = ring.submit(SLOW)
        assert again.x.tolist() == undisturbed and len(again.recoveries) >= 2
        assert "stored result" in again.message and again.history
        assert ring.outcomes("b") == ["completed", "completed", "solved"]

        (tmp_path / "b/trap").touch()
        failed = ring.submit(SLOW)
        assert failed.message.startswith("b failed") and "31.4159" not in failed.message
        (tmp_path / "b/trap").unlink()
        assert ring.submit(SLOW).x.tolist() == undisturbed
        assert len(ring.studies("b")) == 4
    finally:
        relay.close()


def test_an_interrupted_private_study_is_charged_once(make_ring, port, tmp_path):
    part = """\
objective = [{ type = "logistic", data = "t.csv", target = "y" }]
budget = { epsilon = 1, delta = 1e-6 }
policy = { columns = ["u", "y"], min_agents = 2 }
"""
    study = """\
variables = ["intercept", "u"]
columns.u.bounds = [-1, 1]
privacy = { epsilon = 1, delta = 1e-6 }
"""
    ring, random = make_ring({"a": part, "b": part}, port), np.random.default_rng(0)
    for name in "ab":
        rows = np.column_stack([random.uniform(-1, 1, 500), random.integers(0, 2, 500)])
        np.savetxt(tmp_path / name / "t.csv", rows, delimiter=",", header="u,y", comments="")
    ring.serve()

    def interrupt(*_):
        raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(conducting.Conductor, "_follow", interrupt)
        ring.submit(study)
    assert ring.submit(study).status == "estimated"
    assert len(json.loads((tmp_path / "a/part.ledger.json").read_text())["runs"]) == 1
    with pytest.raises(InputError, match="a refused to take part; b refused"):
        ring.submit(study)
    assert "nothing is left" in ring.services["a"].log


def test_a_market_clears_each_day_and_schedules_stay_at_home(make_ring, port, tmp_path):
    def plant(cost, demand):
        return f"""\
private = ["output"]
objective = [{{ type = "sum_squares", scale = {cost} }}]
contributions = [{{ to = "balance", on = ["output"], constant = {-demand} }}]
{POLICY}"""

    ring = make_ring({"coal": plant(1, 3), "gas": plant(2, 0)}, port)
    ring.serve()
    for demand in (3, 6):
        (tmp_path / "coal/part.toml").write_text(plant(1, demand))
        result = ring.submit('variables = []\ncouplings = [{ name = "balance", size = 1 }]')
        # Marginal costs are equal: coal = 2 gas = −price.
        assert result.prices["balance"] == pytest.approx([-2 * demand / 3], rel=1e-4)
        assert not result.private
    files = [one / "result/private.json" for one in ring.studies("gas")]
    outputs = sorted(json.loads(file.read_text())["values"]["output"] for file in files)
    assert outputs == pytest.approx([1, 2], rel=1e-4)
