"""`deploy --swarm` on a real swarm of one node, which the test makes on loopback and leaves."""

import json
import os
import re

import numpy as np
import pytest
from compose.engine import add_wheels, call, docker, wait_for
from deploy.slow_scenario import MODULE
from processes import proxring_command

import proxring

pytestmark = [pytest.mark.compose, pytest.mark.timeout(1800)]

AGENTS = 20
HEAD = """\
variables = ["u", "v"]
method = { name = "km", gamma = { scale = 1e-3, power = 0.5 } }
stop = { rounds = 300 }
recovery = { patience = 300, checkpoint_seconds = 0.1 }

[[agents]]
name = "slow"
objective = [{ type = "python", object = "slow:distance" }]
"""
SITE = """
[[agents]]
name = "{name}"
objective = [{{ type = "sum_squares", data = "{name}.csv", target = "y" }}]
"""
SITES = ["large", "local", *(f"site-{number}" for number in range(3, AGENTS))]


def inventory():
    kinds = (["network", "ls"], ["volume", "ls"], ["container", "ls", "--all"])
    return [sorted(docker(*kind, "--quiet").split()) for kind in kinds]


@pytest.fixture
def swarm(base, run_name):
    """Yield the node. Only what the swarm and the test have made is removed."""
    if docker("info", "--format={{.Swarm.LocalNodeState}}") != "inactive":
        pytest.skip("this engine is in a swarm already, and is not touched")
    if docker("ps", "--quiet"):
        pytest.skip("containers are running, whose names Docker would forget on leaving the swarm")
    before, volumes = inventory(), []
    had_bridge = "docker_gwbridge" in docker("network", "ls", "--format={{.Name}}").split()
    docker("swarm", "init", "--advertise-addr=127.0.0.1", "--listen-addr=127.0.0.1:2377")
    try:
        yield docker("info", "--format={{.Swarm.NodeID}}"), volumes
    finally:
        ours = ["--quiet", f"--filter=label=com.docker.stack.namespace={run_name}"]
        call("docker", "stack", "rm", run_name, check=False)
        try:
            wait_for(lambda: not docker("ps", "--all", *ours), 120)
        finally:
            docker("swarm", "leave", "--force")
        if volumes:
            docker("volume", "rm", "--force", *volumes)
        if not had_bridge:
            wait_for(lambda: _has_gone("docker_gwbridge"))
    wait_for(lambda: inventory() == before)


def _has_gone(network):
    call("docker", "network", "rm", network, check=False)
    return network not in docker("network", "ls", "--format={{.Name}}").split()


def write_sites(folder):
    folder.mkdir()
    random = np.random.default_rng(0)
    for name in SITES:
        rows = random.normal(size=(10_000 if name == "large" else 20, 3))
        np.savetxt(folder / f"{name}.csv", rows, delimiter=",", header="u,v,y", comments="")
    # The ring crawls until the test puts a file in this party's volume.
    braked = MODULE.replace('(HERE / "brake").exists()', 'not (HERE / "go").exists()')
    (folder / "slow.py").write_text(braked)
    (folder / "go").touch()
    (folder / "scenario.toml").write_text(HEAD + "".join(SITE.format(name=name) for name in SITES))
    return folder


def test_twenty_agents_and_a_killed_task(swarm, base, wheels, run_name, tmp_path):
    (node, volumes), source, out = swarm, write_sites(tmp_path / "source"), tmp_path / "ring"
    done = proxring_command("deploy", source, "--out", out, "--swarm", "--on-node", "local")
    assert done.returncode == 0, done.stderr
    add_wheels(wheels, out)
    volumes += re.findall(r"name: (proxring-[\w-]+)", (out / "stack.yml").read_text())

    # The printed steps, with this engine for every node, and with the test's own names.
    image = re.search(r"--tag (\S+)", done.stdout)[1]

    def run(step):
        for printed, ours in (
            (" --host ssh://NODE", ""),
            ("NODE", node),
            ("docker build", f"docker build --build-arg BASE={base}"),
            (image, f"{run_name}:swarm"),
            ("stack.yml ring", f"stack.yml {run_name}"),
            ("=ring_", f"={run_name}_"),
        ):
            step = step.replace(printed, ours)
        variables = os.environ | {"PROXRING_IMAGE": f"{run_name}:swarm"}
        call("bash", "-o", "pipefail", "-c", step, cwd=out, env=variables)

    *steps, fetch = re.findall(r"^  (?!docker save)(.*)", done.stdout, re.M)
    for step in steps:
        run(step)
    # From here on, nothing may need the folder.
    out.rename(tmp_path / "elsewhere")
    out.mkdir()

    def containers(name, *options):
        label = f"--filter=label=com.docker.swarm.service.name={run_name}_{name}"
        return docker("ps", "--quiet", label, *options).split()

    def checkpoints(name):
        running = containers(name)
        listing = running and call("docker", "exec", running[0], "ls", "/party/state", check=False)
        return listing and listing.stdout.count("checkpoint-") == 2

    wait_for(lambda: checkpoints("site-7"), 600)
    (victim,) = containers("site-7")
    (details,) = json.loads(docker("inspect", victim))
    assert {mount["Type"] for mount in details["Mounts"]} == {"volume", "tmpfs"}
    assert list(details["NetworkSettings"]["Networks"]) == [f"{run_name}_ring"]
    (network,) = json.loads(docker("network", "inspect", f"{run_name}_ring"))
    assert (network["Driver"], network["Internal"]) == ("overlay", True)
    files = set(docker("exec", victim, "ls", "/party").split())
    assert {name for name in files if name.endswith(".csv")} == {"site-7.csv"}
    assert docker("exec", victim, "stat", "--format=%a %u", "/party/secret.key") == "400 10001"
    secrets = docker("secret", "ls", "--format={{.Name}}").split()
    assert [name for name in secrets if "_local." in name] == [f"{run_name}_local.0"]

    docker("kill", victim)
    wait_for(lambda: containers("site-7") not in ([], [victim]), 120)
    docker("exec", containers("slow")[0], "touch", "/party/go")
    last = [containers(name)[0] for name in ("slow", *SITES, "operator")]
    assert docker("wait", *last).split() == ["0"] * (AGENTS + 1)
    run(fetch)
    result = proxring.read_run(out / "result")
    assert result.status == "completed"
    assert len(result.recoveries) == 1 and result.recoveries[0] > 0
    # The image's NumPy may be another than the host's.
    assert result.x == pytest.approx(proxring.solve(source, in_process=True).x, rel=1e-12)
