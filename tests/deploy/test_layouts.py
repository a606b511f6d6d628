"""What `deploy --swarm` and `deploy --serve` write. No Docker is needed."""

import shutil
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import yaml
from problems import write_budgeted
from processes import command_here

import proxring
from proxring import Agent, InputError, terms
from proxring.coordinator.deployment.deploy import deploy_with_compose, deploy_with_swarm
from proxring.coordinator.deployment.ringfile import read_standing
from proxring.coordinator.deployment.stack import SIZE_LIMIT

EXAMPLES = Path(__file__).parents[2] / "scenarios/examples"


def stack(out):
    return yaml.safe_load((out / "stack.yml").read_text())


def mounted(tree, name, kind):
    """Return the file behind each secret or config of a service, by its place in the container."""
    entries = tree["services"][name].get(kind, ())
    return {entry["target"]: tree[kind][entry["source"]]["file"] for entry in entries}


def constraints(tree, name):
    return tree["services"][name]["deploy"].get("placement", {}).get("constraints")


def test_a_stack_gives_each_party_its_own_files_and_mounts_no_folder(tmp_path):
    source, out = shutil.copytree(EXAMPLES / "stackloss", tmp_path / "source"), tmp_path / "ring"
    for name, size in (("plant-a", SIZE_LIMIT - 1), ("plant-b", SIZE_LIMIT)):
        table = source / f"{name}.csv"
        table.write_bytes(table.read_bytes().ljust(size, b"\n"))
    printed = command_here("deploy", source, "--out", out, "--swarm", "--on-node", "plant-c").stdout
    tree = stack(out)
    assert mounted(tree, "plant-a", "secrets") == {
        f"/party/{name}": f"./plant-a/{name}" for name in ("secret.key", "part.toml", "plant-a.csv")
    }
    assert constraints(tree, "plant-a") is None
    for name in ("plant-b", "plant-c"):
        assert mounted(tree, name, "secrets") == {"/party/secret.key": f"./{name}/secret.key"}
        assert {path.name for path in (out / name / "volume").iterdir()} == {
            "part.toml",
            f"{name}.csv",
        }
        assert constraints(tree, name) == [f"node.labels.proxring.{name} == true"]
        assert f"-v {tree['volumes'][name]['name']}:/party" in printed
    for name, service in tree["services"].items():
        assert list(mounted(tree, name, "configs")) == ["/party/ring.toml"]
        assert [volume["type"] for volume in service["volumes"]] == ["volume", "tmpfs"]
        assert service["deploy"]["restart_policy"]["max_attempts"] == 5


def test_a_start_too_long_for_a_config_goes_by_hand(tmp_path):
    start = {"name": "km", "start": [1.0] * 70_000}
    scenario = proxring.problem(
        70_000, [Agent("a", [terms.l1()])], method=start, recovery={"restarts": 0}
    )
    _, tasks = deploy_with_swarm(scenario, tmp_path, image="x")
    assert [task.by_hand for task in tasks] == [(Path("ring.start.npy"),)] * 2
    assert all(task.is_pinned for task in tasks)
    assert stack(tmp_path)["services"]["a"]["deploy"]["restart_policy"] == {"condition": "none"}


def test_a_party_that_keeps_records_stays_on_its_node(tmp_path):
    _, tasks = deploy_with_swarm(proxring.load("hospitals"), tmp_path / "policies", image="x")
    assert [task.is_pinned for task in tasks] == [True, True, True, False]
    scenario = proxring.load(write_budgeted(tmp_path / "source"))
    _, (new, _) = deploy_with_swarm(scenario, tmp_path / "new", image="x")
    assert (new.is_pinned, new.by_hand) == (True, ())
    scenario.agents[0].ledger.write_text("spent")
    _, (used, _) = deploy_with_swarm(scenario, tmp_path / "used", image="x")
    assert {Path("part.ledger.json"), Path("part.toml")} <= set(used.by_hand)
    assert used.volume != new.volume


def test_an_empty_module_makes_no_empty_secret(tmp_path):
    (tmp_path / "costs").mkdir()
    (tmp_path / "costs/__init__.py").touch()
    (tmp_path / "costs/own.py").write_text("cost = None\n")
    (tmp_path / "scenario.toml").write_text(
        'variables = 1\n[[agents]]\nname = "a"\n'
        'objective = [{ type = "python", object = "costs.own:cost" }]\n'
    )
    deploy_with_swarm(proxring.load(tmp_path), tmp_path / "ring", image="x")
    files = mounted(stack(tmp_path / "ring"), "a", "secrets")
    assert (tmp_path / "ring" / files["/party/costs/__init__.py"]).stat().st_size


def test_the_parties_of_a_standing_ring_share_a_network_with_the_relay_alone(tmp_path):
    agents = [Agent(name, [terms.l1()]) for name in ("relay", "b")]
    deploy_with_compose(proxring.problem(1, agents), tmp_path, image="x", serve=True, dashboard=81)
    tree = yaml.safe_load((tmp_path / "docker-compose.yml").read_text())
    assert {name: list(service["networks"]) for name, service in tree["services"].items()} == {
        "relay": ["to-relay-2", "to-b", "to-operator"],
        "relay-2": ["to-relay-2"],
        "b": ["to-b"],
        "operator": ["to-operator", "dashboard"],
    }
    assert [name for name, one in tree["networks"].items() if "internal" not in one] == [
        "dashboard"
    ]
    members = read_standing(tmp_path / "relay/ring.toml")
    assert [path.name for path in (tmp_path / "relay").iterdir()] == ["ring.toml"]
    assert {one.address for one in (*members.agents, members.operator)} == {None}
    assert tomllib.loads((tmp_path / "b/part.toml").read_text())["policy"] == {}


def test_a_standing_agent_offers_the_columns_that_the_scenario_reads(tmp_path):
    def policy(example, name):
        command_here("deploy", example, "--out", tmp_path / example, "--serve", "--loopback")
        return tomllib.loads((tmp_path / example / name / "part.toml").read_text())["policy"]

    header = (EXAMPLES / "stackloss/plant-a.csv").read_text().splitlines()[0].split(",")
    assert set(policy("stackloss", "plant-a")["columns"]) == {"intercept", *header}
    assert policy("hospitals", "north") == proxring.load("hospitals").agents[0].private["policy"]


@pytest.mark.parametrize(("serve", "extra"), [(False, "pyarrow"), (True, "opendp")])
def test_the_image_reads_its_tables_and_runs_what_a_policy_allows(tmp_path, serve, extra):
    source = shutil.copytree(EXAMPLES / "stackloss", tmp_path / "source")
    if not serve:
        pd.read_csv(source / "plant-b.csv").to_parquet(source / "plant-b.csv")
    deploy_with_compose(proxring.load(source), tmp_path / "ring", serve=serve)
    project = (tmp_path / "ring/image/pyproject.toml").read_text()
    assert [name for name in ("pyarrow", "opendp") if name in project] == [extra]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--swarm --serve", "--serve does not go with --swarm"),
        ("--swarm --dashboard 8080", "cannot publish a port on loopback"),
        ("--serve --no-operator", "the operator submits"),
        ("--dashboard 0", "a port is from 1"),
        ("--on-node plant-a", "add --swarm"),
        ("--swarm --on-node plant-d", "--on-node: unknown party"),
    ],
)
def test_options_that_do_not_fit_are_refused(tmp_path, options, cause):
    with pytest.raises(InputError, match=cause):
        command_here("deploy", "stackloss", "--out", tmp_path / "ring", *options.split())
    assert not list(tmp_path.iterdir())
