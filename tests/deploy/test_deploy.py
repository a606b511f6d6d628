"""What `proxring deploy` and the set-up job write. No Docker is needed."""

import json
import os
import re
import shutil
import stat
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest
import yaml
from problems import BUDGETED, market_problem, write_budgeted
from processes import command_here

import proxring
from proxring import Agent, InputError, terms
from proxring.coordinator.deployment.deploy import deploy_on_loopback, deploy_with_compose
from proxring.coordinator.deployment.image import BASE_IMAGE, DOCKERFILE
from proxring.coordinator.deployment.keyfile import read_key
from proxring.coordinator.deployment.party import open_party
from proxring.coordinator.deployment.volumes import fill_volumes
from proxring.coordinator.policy import RECORD_FILES
from proxring.coordinator.records.workspace import locked

ROOT = Path(__file__).parents[2]
STACKLOSS = ROOT / "scenarios/examples/stackloss"
NAMES = ("plant-a", "plant-b", "plant-c", "operator")


def services(out):
    return yaml.safe_load((out / "docker-compose.yml").read_text())["services"]


def test_each_folder_holds_its_own_data_and_key_only(tmp_path):
    assert command_here("deploy", "stackloss", "--out", tmp_path).exit_code == 0
    found = services(tmp_path)
    for name in NAMES:
        private = set() if name == "operator" else {"part.toml", f"{name}.csv"}
        folder = tmp_path / name
        assert {path.name for path in folder.iterdir()} == {"ring.toml", "secret.key", *private}
        assert 'name = "consensus"' in (folder / "ring.toml").read_text()
        assert found[name]["volumes"] == [f"./{name}:/party"]
        key = (folder / "secret.key").stat()
        assert key.st_uid != 0
        assert found[name]["user"] == f"${{PROXRING_USER:-{key.st_uid}:{key.st_gid}}}"
    assert len({read_key(tmp_path / name) for name in NAMES}) == 4
    assert not [*(tmp_path / "image").rglob("*.csv"), *(tmp_path / "image").rglob("*.key")]


@pytest.mark.long
def test_the_build_context_holds_a_whole_package(tmp_path):
    deploy_with_compose(proxring.load("stackloss"), tmp_path)
    # Without `site` the installed proxring is out of reach, and its dependencies are not.
    path = os.pathsep.join([str(tmp_path / "image"), *sys.path])
    ran = subprocess.run(
        [sys.executable, "-S", "-m", "proxring", "run", "paper", "--in-process", "--rounds", "1"],
        env=os.environ | {"PYTHONPATH": path},
        capture_output=True,
        text=True,
    )
    assert ran.returncode == 0, ran.stderr


def test_both_compose_files_build_the_same_dockerfile_on_the_same_base():
    assert (ROOT / "Dockerfile").read_text() == DOCKERFILE.read_text()
    assert f"ARG BASE={BASE_IMAGE}\n" in DOCKERFILE.read_text()
    assert services(ROOT)["setup"]["build"]["args"]["BASE"] == f"${{PROXRING_BASE:-{BASE_IMAGE}}}"


def test_names_stay_text(tmp_path):
    names = ["$HOME", "${X:?}", "a\": {b: 'c'} #", "../up", "null", "No", "7", "0x7", "operator"]
    names += ["image", "localhost", "工厂", "工場", "party-2", "A b", "a-B", "*x", "-x", "x-ray"]
    agents = [Agent(name, [terms.l1()]) for name in names]
    folders = deploy_with_compose(proxring.problem(1, agents, name="$(x)"), tmp_path, image="x:1")
    assert list(services(tmp_path)) == [folder.name for folder in folders]
    assert all(re.fullmatch(r"[a-z][a-z0-9-]*", folder.name) for folder in folders)
    # Compose before 2.19 takes such a name for an extension.
    assert not any(folder.name.startswith("x-") for folder in folders)
    text = (tmp_path / "docker-compose.yml").read_text()
    assert re.findall(r"\$\S{0,10}", text) == ["${PROXRING_"] * 2
    for name, folder in zip(names, folders, strict=False):
        member = open_party(folder, is_operator=False).member
        assert (member.name, member.address) == (name, f"{folder.name}:7400")


@pytest.mark.parametrize("count", [1, pytest.param(200, marks=pytest.mark.long)])
def test_the_smallest_and_largest_ring(tmp_path, count):
    scenario = proxring.load("paper", I=count, N=2)
    folders = deploy_with_compose(scenario, tmp_path, operator=False, image="x")
    assert len(services(tmp_path)) == count
    party = open_party(folders[-1], is_operator=False)
    assert (party.seat.position, party.ring.operator) == (count - 1, None)


@pytest.mark.parametrize(("restarts", "policy"), [(0, "no"), (3, "on-failure:3")])
def test_restarts_are_bounded(tmp_path, restarts, policy):
    scenario = proxring.problem(1, [Agent("a", [terms.l1()])], recovery={"restarts": restarts})
    deploy_with_compose(scenario, tmp_path, image="x")
    assert services(tmp_path)["a"]["restart"] == policy


def test_deploy_replaces_nothing_and_leaves_nothing_half_written(tmp_path):
    source = shutil.copytree(STACKLOSS, tmp_path / "source")
    scenario = proxring.load(source)
    with pytest.raises(InputError, match="not empty"):
        deploy_on_loopback(scenario, source)
    with pytest.raises(InputError, match="--port"):
        deploy_on_loopback(scenario, tmp_path / "out", port=65_533)
    with pytest.raises(InputError, match="--image"):
        deploy_with_compose(scenario, tmp_path / "out", image='x"\nprivileged: true')
    (source / "plant-c.csv").unlink()
    with pytest.raises(InputError, match=r"plant-c\.csv"):
        deploy_with_compose(scenario, tmp_path / "out")
    assert list(tmp_path.iterdir()) == [source]


def test_a_party_without_an_address_gets_none_in_any_ring_file(tmp_path):
    scenario = proxring.load("stackloss")
    folders = deploy_on_loopback(scenario, tmp_path / "ring", portless=["plant-b"])
    ring = open_party(folders[0], is_operator=False).ring
    assert [agent.address for agent in ring.agents] == ["127.0.0.1:7400", None, "127.0.0.1:7402"]
    assert (folders[0] / "ring.toml").read_text().startswith("format = 3\n")
    assert open_party(folders[1], is_operator=False).seat.listen is None
    for names, cause in (
        (["plant-b", "plant-c"], "neither has an address"),
        (["b"], "unknown party"),
    ):
        with pytest.raises(InputError, match=cause):
            deploy_on_loopback(scenario, tmp_path / "other", portless=names)
    assert not (tmp_path / "other").exists()
    entry = command_here("keygen", tmp_path / "ward", "--no-address").stdout
    assert set(tomllib.loads(entry)["agents"][0]) == {"name", "key"}


@pytest.mark.parametrize(
    ("example", "extras"), [("stackloss", []), ("day-ahead", ["cvxpy"]), (None, ["opendp"])]
)
def test_the_image_has_the_extras_that_the_parties_need(example, extras, tmp_path):
    deploy_with_compose(proxring.load(example or write_budgeted(tmp_path)), tmp_path / "ring")
    project = tomllib.loads((tmp_path / "ring/image/pyproject.toml").read_text())["project"]
    needs = project["dependencies"] + project["optional-dependencies"]["parts"]
    assert re.findall("cvxpy|opendp|pytest", " ".join(needs)) == extras
    assert not [need for need in needs if "extra" in need]


def run_parties(start, folders, *options):
    return [party.ends(0) for party in [start(folder, *options) for folder in folders]]


@pytest.mark.long
def test_each_party_writes_its_own_values_and_nobody_elses(tmp_path, port, start):
    scenario, outputs, price = market_problem()
    folders = deploy_on_loopback(scenario, tmp_path / "ring", port=port)
    for folder, printed in zip(folders, run_parties(start, folders), strict=True):
        assert printed["prices"] == {"balance": [pytest.approx(price, rel=1e-4)]}
        assert "output" not in (folder / "result/result.json").read_text()
        file = folder / "result/private.json"
        if folder.name in outputs:
            own = {"output": pytest.approx(outputs[folder.name], rel=1e-4)}
            assert printed["private"] == {folder.name: own}
            assert json.loads(file.read_text())["values"] == own
            assert stat.S_IMODE(file.stat().st_mode) == 0o600
        else:
            assert (printed["private"], file.exists()) == ({}, False)
    # Standard output that is no terminal may be a log that others read, as under Compose.
    logged = command_here("agent", folders[0]).stdout
    assert ("output" in logged, "result/private.json" in logged) == (False, True)


@pytest.mark.long
@pytest.mark.parametrize(("example", "rounds"), [("inertial", 30), ("day-ahead", 10)])
def test_a_users_code_goes_along_to_each_party(example, rounds, tmp_path, port, start):
    scenario = proxring.load(example).override(rounds=rounds)
    printed = run_parties(start, deploy_on_loopback(scenario, tmp_path / "ring", port=port))
    expected = proxring.solve(scenario, in_process=True)
    assert [one["objective"] for one in printed] == [pytest.approx(expected.objective)] * len(
        printed
    )


@pytest.mark.long
def test_a_ledger_outlives_fresh(tmp_path, port, start):
    scenario = proxring.load(write_budgeted(tmp_path / "source"))
    (folder,) = deploy_on_loopback(scenario, tmp_path / "ring", operator=False, port=port)
    assert start(folder).ends(0)["status"] == "estimated"
    spent = (folder / "part.ledger.json").read_bytes()
    again = start(folder, "--fresh")
    assert (again.ends(2), "budget" in again.log) == (None, True)
    assert (folder / "part.ledger.json").read_bytes() == spent


def test_a_ledger_that_no_container_could_reach_is_refused(tmp_path):
    text = BUDGETED.replace("1.1,", f'1.1, ledger = "{tmp_path}/spent.json",')
    with pytest.raises(InputError, match="relative path"):
        deploy_with_compose(proxring.load(write_budgeted(tmp_path, text)), tmp_path / "ring")


def test_the_set_up_job_keeps_a_run_until_the_scenario_changes(tmp_path, monkeypatch):
    monkeypatch.setattr(
        "proxring.coordinator.deployment.volumes.IMAGE_USER", (os.getuid(), os.getgid())
    )
    source = shutil.copytree(STACKLOSS, tmp_path / "source")
    volumes, results = tmp_path / "volumes", tmp_path / "results"
    for folder in (results, *(volumes / name for name in NAMES)):
        folder.mkdir(parents=True)
    assert fill_volumes(source, volumes, results)
    key = read_key(volumes / "plant-a")
    assert not fill_volumes(source, volumes, results)
    with (source / "plant-b.csv").open("a") as table:
        table.write("1,2,3,4\n")
    with locked(volumes / "plant-c/state"), pytest.raises(InputError, match="another proxring"):
        fill_volumes(source, volumes, results)
    assert read_key(volumes / "plant-a") == key
    kept = [volumes / "plant-a" / name for name in ("part.ledger.json", *RECORD_FILES)]
    (volumes / "plant-a/result").mkdir()
    kept += [results / "plant-a/result.json", volumes / "plant-a/result/result.json"]
    for path in kept:
        path.write_text("kept")
    assert fill_volumes(source, volumes, results)
    assert read_key(volumes / "plant-a") != key
    assert [path.read_text() for path in kept] == ["kept"] * 5
    assert (volumes / "plant-b/plant-b.csv").read_text().endswith("1,2,3,4\n")
