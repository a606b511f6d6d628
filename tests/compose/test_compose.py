"""The real Dockerfile and Compose files on a real engine, with traffic on internal networks."""

import json
import os
import re
import shutil
import socket
import stat
import time
import urllib.request

import psutil
import pytest
from compose.engine import compose_1_29, docker, wait_for
from deploy.slow_scenario import checkpoints
from problems import market_problem, write_budgeted

import proxring
from proxring.scenarios.export import write_scenario

pytestmark = [pytest.mark.compose, pytest.mark.timeout(1800)]

# Least absolute deviations on Brownlee's data, as R's quantreg prints them.
STACKLOSS = [-39.68985507, 0.83188406, 0.57391304, -0.06086957]
PLANTS = ("plant-a", "plant-b", "plant-c")
PARTIES = ("north", "east", "south", "operator")

# Every key, part and plant's table that the container's user can see, with the key's public half.
LOOK_AROUND = """
import json, os, tomllib
found = {}
for folder, subfolders, names in os.walk("/"):
    if folder == "/":
        subfolders[:] = set(subfolders) - {"proc", "sys", "dev"}
    for name in names:
        path = os.path.join(folder, name)
        if name == "secret.key":
            found[path] = tomllib.load(open(path, "rb"))["public"]
        elif name in ("part.toml", "slow.py") or name.startswith("plant-"):
            found[path] = None
print(json.dumps({"uid": os.getuid(), "files": found}))
"""


def assert_isolated(project, service, own_files):
    """Return the party's public key."""
    seen = json.loads(project.python(service, LOOK_AROUND))
    assert seen["uid"] != 0
    assert set(seen["files"]) == {f"/party/{name}" for name in ("secret.key", *own_files)}
    details = project.inspect(service)
    assert list(details["NetworkSettings"]["Networks"]) == [project.network]
    assert not details["HostConfig"]["PortBindings"]
    (network,) = json.loads(docker("network", "inspect", project.network))
    assert network["Internal"]
    assert network["Options"]["com.docker.network.bridge.inhibit_ipv4"] == "true"
    # Older engines name a gateway even here; the host must not be one.
    on_bridge = psutil.net_if_addrs().get(f"br-{network['Id'][:12]}", [])
    assert socket.AF_INET not in [address.family for address in on_bridge]
    return seen["files"]["/party/secret.key"]


def test_the_root_file_reaches_the_published_answer(clone, project):
    user = os.getuid() or 4321
    os.chown(clone / "scenarios/examples/stackloss", user, -1)
    ring = project(clone, "root")

    ring.compose("up")
    ring.wait(*PLANTS, "operator")
    records = [clone / "results" / name / "result.json" for name in (*PLANTS, "operator")]
    results = [proxring.read_run(record) for record in records]
    assert results[0].status == "solved"
    assert results[0].x == pytest.approx(STACKLOSS, rel=1e-3)
    assert all(result.x.tolist() == results[0].x.tolist() for result in results)
    for record in records:
        assert record.stat().st_mode & 0o004
        assert record.parent.stat().st_uid == record.parents[1].stat().st_uid == user

    stored = [record.read_bytes() for record in records]
    shutil.rmtree(clone / "results")
    ring.compose("up")
    ring.wait(*PLANTS, "operator")
    assert ring.compose("logs").count("this run has finished") == 4
    assert [record.read_bytes() for record in records] == stored

    # Anew and without the operator. Until plant-c comes the others wait, and can be looked into.
    ring.compose("down", "--volumes")
    ring.compose("up", "-d", *PLANTS[:2])
    keys = {assert_isolated(ring, name, ["part.toml", f"{name}.csv"]) for name in PLANTS[:2]}
    assert len(keys) == 2
    assert records[0].read_bytes() == stored[0]
    ring.compose("up", "-d", PLANTS[2])
    ring.wait(*PLANTS)
    assert not ring.container("operator")
    assert records[0].read_bytes() != stored[0]
    assert proxring.read_run(records[0]).x == pytest.approx(STACKLOSS, rel=1e-3)


@pytest.fixture(scope="module")
def memory():
    """Carries the undisturbed x from test to test."""
    return {}


def outcome(ring):
    ring.wait(*PARTIES)
    results = [proxring.read_run(ring.folder / name / "result") for name in PARTIES]
    assert all(result.x.tolist() == results[0].x.tolist() for result in results)
    return results[0]


@pytest.fixture
def undisturbed(deployed, memory, tmp_path):
    if "x" not in memory:
        ring = deployed("undisturbed")
        ring.compose("up", "-d")
        memory["x"] = outcome(ring).x.tolist()
        # The image's NumPy may be another than the host's.
        local = proxring.solve(tmp_path / "source", in_process=True)
        assert memory["x"] == pytest.approx(local.x, rel=1e-12)
    return memory["x"]


@pytest.fixture
def crawling(undisturbed, deployed):
    """A ring that is under way, and cannot end before `release`."""
    ring = deployed("ring")
    (ring.folder / "north/brake").touch()
    ring.compose("up", "-d")
    wait_for(lambda: len(checkpoints(ring.folder / "south")) == 2, 120)
    return ring


def release(ring):
    (ring.folder / "north/brake").unlink()
    return outcome(ring)


def test_a_killed_container_returns_by_the_restart_policy(crawling, undisturbed):
    for service in ("north", "operator"):
        crawling.kill_process(service)
    result = release(crawling)
    assert result.x.tolist() == undisturbed
    assert len(result.recoveries) == 1 and result.recoveries[0] > 0


def test_a_network_is_disconnected_and_reconnected(crawling, undisturbed):
    east = crawling.container("east")
    docker("network", "disconnect", crawling.network, east)
    time.sleep(2)
    reached = checkpoints(crawling.folder / "south")
    time.sleep(6)
    assert checkpoints(crawling.folder / "south") == reached
    docker("network", "connect", "--alias=east", crawling.network, east)
    assert release(crawling).x.tolist() == undisturbed
    assert [crawling.inspect(name)["RestartCount"] for name in PARTIES] == [0] * 4


def test_a_container_returns_under_a_new_address(crawling, undisturbed, base):
    east, before = crawling.container("east"), crawling.address("east")
    docker("kill", east)
    # Takes the address that has become free.
    squatter = docker("run", "-d", f"--network={crawling.network}", base, "sleep", "300")
    try:
        docker("start", east)
        assert crawling.address("east") not in ("", before)
        assert release(crawling).x.tolist() == undisturbed
    finally:
        docker("rm", "--force", squatter)


def test_a_generated_container_sees_only_its_own_files(crawling):
    own = {"north": ["part.toml", "slow.py"], "east": ["part.toml"], "operator": []}
    assert len({assert_isolated(crawling, name, files) for name, files in own.items()}) == 3


def test_the_dashboard_is_on_the_hosts_loopback_alone(undisturbed, deployed):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    ring = deployed("watched", "--dashboard", port)
    (ring.folder / "north/brake").touch()
    ring.compose("up", "-d")
    wait_for(lambda: len(checkpoints(ring.folder / "south")) == 2)
    browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))

    def get(path):
        with browser.open(f"http://127.0.0.1:{port}{path}", timeout=120) as answer:
            return answer.read().decode()

    wait_for(lambda: re.search(r"^proxring_round [1-9]", get("/metrics"), re.M))
    assert "south" in get("/")
    published = ring.inspect("operator")["HostConfig"]["PortBindings"]
    assert published == {"8080/tcp": [{"HostIp": "127.0.0.1", "HostPort": str(port)}]}
    assert_isolated(ring, "east", ["part.toml"])
    assert ring.connects("east", ring.address("operator"), 7400)
    for network in ("ring", "dashboard"):
        assert not ring.connects("east", ring.address("operator", network), 8080)
    assert release(ring).x.tolist() == undisturbed


def test_a_run_without_an_answer_ends_with_its_exit_code(undisturbed, deployed):
    ring = deployed("limit", "--max-rounds=3", "--no-operator")
    ring.compose("up", "-d")

    def has_given_up(service):
        details = ring.inspect(service)
        return details["State"]["Status"] == "exited" and details["RestartCount"] == 5

    for service in PARTIES[:3]:
        wait_for(lambda service=service: has_given_up(service), 180)
        assert ring.inspect(service)["State"]["ExitCode"] == 3
        assert proxring.read_run(ring.folder / service / "result").status == "limit"


def test_each_container_keeps_its_own_values_under_compose_1_29(deployed, tmp_path):
    scenario, outputs, price = market_problem()
    source = write_scenario(scenario, tmp_path / "source")
    ring = deployed("market", "--no-address", "gas", scenario=source, program=compose_1_29())
    ring.compose("up", "-d")
    names = (*outputs, "town", "operator")
    ring.wait(*names)
    for name in names:
        folder = ring.folder / name / "result"
        assert proxring.read_run(folder).prices["balance"] == pytest.approx([price], rel=1e-4)
        assert "output" not in (folder / "result.json").read_text()
        assert (folder / "private.json").exists() == (name in outputs)
    for name, output in outputs.items():
        file = ring.folder / name / "result/private.json"
        assert json.loads(file.read_text())["values"] == {"output": pytest.approx(output, rel=1e-4)}
        owner = (ring.folder / name / "secret.key").stat().st_uid
        assert (stat.S_IMODE(file.stat().st_mode), file.stat().st_uid) == (0o600, owner)


def test_a_container_has_the_privacy_extra_and_writes_its_ledger(deployed, tmp_path):
    source = write_budgeted(tmp_path / "source")
    ring = deployed("private", "--no-operator", scenario=source, image="private")
    ring.compose("up", "-d")
    ring.wait("a")
    assert proxring.read_run(ring.folder / "a/result").status == "estimated"
    assert json.loads((ring.folder / "a/part.ledger.json").read_text())
