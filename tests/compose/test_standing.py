"""`deploy --serve` on a real engine: three hospitals that reach only their relay."""

import json
import re
import socket
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pandas as pd
import pytest
import statsmodels.formula.api as smf
from compose.engine import docker, wait_for
from numpy import log  # noqa: F401 - the formulas use it

pytestmark = [pytest.mark.compose, pytest.mark.timeout(1800)]

EXPORTS = Path(__file__).parents[2] / "scenarios/examples/hospitals"
SITES = ("north", "south", "west")
LISTEN = "import socket, time; server = socket.create_server(('', 7000)); time.sleep(600)"

DESCRIPTION = 'describe = { columns = ["age", "creatinine"] }'
REFUSED = 'fit = { formula = "readmitted ~ age + patient", loss = "logistic" }'
FORMULA = "readmitted ~ age + log(creatinine) + ward + smoker"
# Its fixed rounds make it last long enough to be disturbed.
LONG_FIT = """\
fit = { formula = "creatinine ~ age + smoker", loss = "l1", missing = "drop" }
stop = { rounds = 600 }
recovery = { checkpoint_seconds = 0.1, patience = 300 }
"""


def pooled():
    frames = [
        pd.read_csv(EXPORTS / "north.csv", true_values=["yes"], false_values=["no"]),
        pd.read_csv(EXPORTS / "south.csv", sep=";", decimal=","),
        pd.read_excel(EXPORTS / "west.xlsx"),
    ]
    table = pd.concat(frames, ignore_index=True).astype({"smoker": int, "readmitted": int})
    table["ward"] = pd.Categorical(table["ward"].str.lower(), ["medical", "surgical", "icu"])
    return table


def submit(ring, name, text=None, options=()):
    if text:
        (ring.folder / "operator" / name).write_text(text)
    # A busy engine is slow to start the sites.
    arguments = ["submit", name, ".", "--json", "--patience=300"]
    return ring.attempt("run", "--rm", "-T", "--no-deps", *options, "operator", *arguments)


def answer(done):
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def assert_reaches_only_the_relay(ring):
    for site in SITES:
        details = ring.inspect(site)
        assert list(details["NetworkSettings"]["Networks"]) == [f"{ring.name}_to-{site}"]
        assert not details["HostConfig"]["PortBindings"]
    # No party listens, so the test opens a port in one.
    docker("exec", "--detach", ring.container("south"), "python", "-c", LISTEN)
    south = ring.address("south", "to-south")
    wait_for(lambda: ring.connects("relay", south, 7000))
    assert not ring.connects("north", south, 7000)
    wait_for(lambda: ring.connects("north", ring.address("relay", "to-north"), 7400))


def test_a_standing_ring_answers_refuses_and_recovers(deployed):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    ring = deployed("ring", "--serve", "--dashboard", port, scenario="hospitals", image="private")
    ring.compose("up", "-d")
    assert not ring.container("operator")
    assert_reaches_only_the_relay(ring)
    table = pooled()

    described = answer(submit(ring, "description.toml", DESCRIPTION))
    assert described["summary"]["all"]["age"]["mean"] == pytest.approx(table["age"].mean())
    fitted = answer(submit(ring, "study.toml"))
    expected = smf.logit(FORMULA, table).fit(disp=0).params
    # The two order their columns differently.
    assert sorted(fitted["x"]) == pytest.approx(sorted(expected), rel=1e-5)
    undisturbed = answer(submit(ring, "long.toml", LONG_FIT))
    refused = submit(ring, "refused.toml", REFUSED)
    assert refused.returncode == 2 and "refused" in refused.stderr

    studies = ring.folder / "south/studies"
    earlier = set(studies.iterdir())

    def newest(pattern):
        return [path for one in set(studies.iterdir()) - earlier for path in one.glob(pattern)]

    with ThreadPoolExecutor() as pool:
        published = ("--service-ports", "--use-aliases")
        running = pool.submit(submit, ring, "long.toml", options=published)
        relay = ring.container("relay")
        wait_for(lambda: running.done() or len(newest("state/checkpoint-*")) == 2, 300, pause=0.01)
        docker("pause", relay)
        assert not running.done() and not newest("result/result.json")
        browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with browser.open(f"http://127.0.0.1:{port}/metrics", timeout=120) as page:
            assert re.search(r"^proxring_round ", page.read().decode(), re.M)
        ring.kill_process("south")
        docker("kill", relay)
        docker("start", relay)
        assert answer(running.result())["x"] == undisturbed["x"]
    (record,) = newest("result/result.json")
    assert json.loads(record.read_text())["recoveries"]
