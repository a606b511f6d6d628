"""`proxring check` on a party's folder and on a ring file."""

import json
import shutil
import tomllib

import pytest
import tomli_w
from policy.clinics import fit, least_squares, write
from processes import command_here

import proxring
from proxring.agents.errors import InputError
from proxring.coordinator.deployment.deploy import deploy_on_loopback


@pytest.fixture
def deploy(tmp_path):
    def deploy(public, **keys):
        source = tmp_path / "source"
        source.mkdir()
        folders = deploy_on_loopback(
            proxring.load(write(source, public, **keys)), tmp_path / "ring"
        )
        shutil.rmtree(source)
        return folders

    return deploy


def flat(done):
    return " ".join(done.stdout.split())


def test_a_site_learns_from_its_own_folder_what_leaves_it(deploy):
    a, b, c, operator = deploy(fit(keys='subset = "patient >= 2020"'), policy="min_rows = 100")
    for other in (a, c, operator):
        shutil.rmtree(other)
    before = sorted(b.rglob("*"))
    text = flat(command_here("check", b))
    for words in ("b.csv: 100 rows", "The first agent (a)", "XᵀX", "The other members"):
        assert words in text
    assert "The operator:" in text
    assert text.endswith("The policy allows this run.")
    found = json.loads(command_here("check", b, "--json").stdout)
    assert sorted(found["columns"]) == ["age", "crp", "patient", "stay", "ward"]
    assert (found["rows"], found["allowed"], found["policy"]["min_rows"]) == (100, True, 100)
    assert sorted(b.rglob("*")) == before


def test_a_refusal_is_an_error_and_leaves_no_record(deploy):
    _, b, *_ = deploy(fit(), policy='columns = ["stay", "age", "ward"]')
    with pytest.raises(InputError, match=r"policy.*columns.*'crp'"):
        command_here("check", b)
    assert not (b / "disclosures.jsonl").exists()


def test_without_a_policy_it_warns_of_a_row_and_of_a_method_without_masks(deploy):
    public, part = least_squares(["intercept", "age", "patient=2017"])
    levels = [str(1000 * site + row) for site in (1, 2, 3) for row in range(120)]
    public = f'method = "km"\n{public}patient = {{ levels = {levels} }}\n'
    _, b, *_ = deploy(public.replace("inference = true", ""), part=part, policy=None)
    done = command_here("check", b)
    assert "row 19 can be singled out by 'patient=2017'" in done.stderr
    assert "without a mask" in flat(done)
    assert "no [policy]" in flat(done)


def test_a_ring_file_and_the_operators_folder(deploy):
    public, part = least_squares(["intercept", "age"])
    a, *_, operator = deploy(public, part=part, policy=None)
    assert "valid ring file of format 3: 3 agents" in command_here("check", a / "ring.toml").stdout
    assert "operator's folder" in command_here("check", operator).stdout
    ring = a / "ring.toml"
    ring.write_text(ring.read_text().replace('name = "c"', 'name = "b"'))
    with pytest.raises(InputError, match="'b' is used twice"):
        command_here("check", ring)


def test_a_standing_agent_is_shown_its_policy(deploy):
    a, b, *_ = deploy(fit(), policy='columns = ["age"], approve = true')
    for folder in (a, b):
        tree = tomllib.loads((folder / "ring.toml").read_text())
        members = {key: tree[key] for key in ("format", "agents", "operator")}
        (folder / "ring.toml").write_text(tomli_w.dumps(members))
    assert "columns: age min_rows = 10" in flat(command_here("check", b))
    with pytest.raises(InputError, match=r"needs a \[policy\]"):
        command_here("check", a)


def test_a_scenario_is_checked_against_its_policies(tmp_path):
    public = fit("stay ~ age + I(patient == 2017)")
    assert "singled out" in command_here("check", write(tmp_path, public, policy=None)).stderr
    with pytest.raises(InputError, match=r"agent 'b': the policy refuses"):
        command_here("check", write(tmp_path, public))
