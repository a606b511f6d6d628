"""The flow of docs/hosts.md, with real processes on loopback."""

import re
import shutil
import socket
from pathlib import Path

import pytest
from deploy.slow_scenario import checkpoints, write_slow_scenario
from problems import mean_problem
from processes import proxring_command, wait_for

import proxring
from proxring.agents.errors import InputError
from proxring.coordinator.deployment.deploy import deploy_on_loopback
from proxring.coordinator.deployment.keyfile import read_key, write_key
from proxring.coordinator.deployment.ringfile import read_ring
from proxring.protocol.keys import SecretKey

ROOT = Path(__file__).parents[2]
# Least absolute deviations on Brownlee's data, as R's quantreg prints them.
STACKLOSS = [-39.68985507, 0.83188406, 0.57391304, -0.06086957]


@pytest.fixture
def scenario(tmp_path):
    return proxring.load(write_slow_scenario(tmp_path / "source"))


@pytest.fixture
def ring(scenario, tmp_path, port):
    """The folders of north, east, south and the operator."""
    return deploy_on_loopback(scenario, tmp_path / "ring", port=port)


@pytest.fixture
def pair(tmp_path, port):
    """One agent and the operator."""
    file = tmp_path / "one.toml"
    file.write_text(
        'variables = 1\nmethod = "km"\nstop = { rounds = 20 }\n'
        '[[agents]]\nname = "solo"\nobjective = [{ type = "l1", offset = [3] }]\n'
    )
    return deploy_on_loopback(proxring.load(file), tmp_path / "pair", port=port)


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


@pytest.mark.long
def test_organizations_share_only_public_entries_and_start_in_any_order(tmp_path, port, start):
    text = 'format = 3\nvariables = ["intercept", "airflow", "watertemp", "acidconc"]\n'
    part = 'objective = [{ type = "l1", data = "days.csv", target = "stackloss" }]'
    folders = [tmp_path / name for name in ("plant-a", "plant-b", "plant-c", "operator")]
    for offset, folder in enumerate(folders):
        role = ["--operator"] if folder.name == "operator" else []
        made = proxring_command("keygen", folder, "--address", f"127.0.0.1:{port + offset}", *role)
        text += made.stdout
    for folder in folders:
        (folder / "ring.toml").write_text(text)
    for folder in folders[:3]:
        (folder / "part.toml").write_text(part)
        shutil.copy(ROOT / f"scenarios/examples/stackloss/{folder.name}.csv", folder / "days.csv")
    parties = []
    for index in (2, 3, 0, 1):
        parties.append(start(folders[index]))
        wait_for(lambda: "listens on 127.0.0.1" in parties[-1].log)
    results = [party.ends(0) for party in parties]
    assert (results[0]["status"], results[0]["method"]) == ("solved", "consensus")
    assert results[0]["x"] == pytest.approx(STACKLOSS, rel=1e-3)
    assert all(result == results[0] for result in results)
    assert not any("closed" in party.log or "refused a" in party.log for party in parties)
    for folder in folders:
        assert proxring.read_run(folder / "result").x.tolist() == results[0]["x"]


@pytest.mark.long
def test_killed_parties_started_by_hand_end_on_the_undisturbed_x(scenario, ring, start):
    north, east, _, operator = ring
    (north / "brake").touch()
    parties = {folder: start(folder) for folder in ring}
    wait_for(lambda: len(checkpoints(east)) == 2)
    second = start(east)
    second.ends(2)
    assert "another proxring process" in second.log
    for folder in (east, operator):
        parties[folder].kill()
    (north / "brake").unlink()
    parties[east], parties[operator] = start(east, "--resume"), start(operator)
    expected = proxring.solve(scenario, in_process=True).x.tolist()
    assert [party.ends(0)["x"] for party in parties.values()] == [expected] * 4
    (went_back_to,) = proxring.read_run(north / "result").recoveries
    assert went_back_to > 0


@pytest.mark.long
def test_a_shuffled_ring_has_the_order_of_a_local_run(tmp_path, port, start):
    file = write_slow_scenario(tmp_path / "source")
    fixed = proxring.solve(file, in_process=True).x.tolist()
    edit(file, 'name = "km"', 'name = "km", order = "shuffled", seed = 1')
    shuffled = proxring.solve(file, in_process=True, operator=False).x.tolist()
    assert shuffled != fixed
    folders = deploy_on_loopback(proxring.load(file), tmp_path / "ring", operator=False, port=port)
    assert [party.ends(0)["x"] for party in list(map(start, folders))] == [shuffled] * 3


@pytest.mark.long
def test_a_party_that_stays_away_is_named_by_all(ring, start):
    north, _, south, operator = ring
    # Only north is impatient; the others must learn the name from it.
    parties = [start(south), start(operator)]
    wait_for(lambda: all("listens on" in party.log for party in parties))
    for party in [*parties, start(north, "--patience", 3)]:
        result = party.ends(4)
        assert (result["status"], result["x"]) == ("failed", None)
        assert result["message"].startswith("east was not heard from for 3 s; north dials it at")


@pytest.mark.long
def test_a_disagreement_is_named(scenario, tmp_path, port, start):
    folders = deploy_on_loopback(scenario, tmp_path / "ring", operator=False, port=port)
    changes = {'"km"': '"halpern"', '"v"': '"w"', "scale = 0.05": "scale = 0.07"}
    for old, new in changes.items():
        edit(folders[1] / "ring.toml", old, new)
    parties = [start(folder) for folder in folders[::2]]
    wait_for(lambda: all("listens on" in party.log for party in parties))
    for party in [*parties, start(folders[1])]:
        message = party.ends(4)["message"]
        assert "east and north disagree on variables" in message
        assert "method (halpern against km)" in message
        assert "gamma (0.07 / (n + 1)^0.5 against 0.05 / (n + 1)^0.5)" in message


@pytest.mark.long
def test_a_disagreement_on_members_names_the_entry(ring, start):
    edit(ring[1] / "ring.toml", 'name = "south"', 'name = "sud"')
    for party in list(map(start, ring[:2])):
        message = party.ends(4)["message"]
        assert "disagree on members: sud (after east" in message and "members: south" in message


@pytest.mark.long
def test_under_format_2_a_disagreement_on_members_lists_them(ring, start):
    edit(ring[1] / "ring.toml", 'name = "south"', 'name = "sud"')
    for folder in ring:
        edit(folder / "ring.toml", "format = 3", "format = 2")
    for party, name in zip(list(map(start, ring[:2])), ("south", "sud"), strict=True):
        party.ends(4)
        assert f"{name} {read_key(ring[2]).public}" in party.log


@pytest.mark.long
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_a_full_state_disk_says_no_space(ring, start):
    east = start(ring[1])
    wait_for(lambda: "listens on" in east.log)
    (ring[1] / "state/.run.tmp").symlink_to("/dev/full")
    for party in (east, *map(start, ring[0:3:2])):
        assert party.ends(4)["message"] == "east failed: there is no space left on its disk"


@pytest.mark.long
def test_a_wrong_key_gets_no_seat(ring, start):
    north, east, south, _ = ring
    listed, other = read_key(east).public, SecretKey.generate()
    (east / "secret.key").unlink()
    write_key(east, other)
    refused = start(east)
    refused.ends(2)
    assert f"does not list its public key, {other.public}" in refused.log
    # Listing it in one's own copy of the ring file convinces nobody.
    edit(east / "ring.toml", str(listed), str(other.public))
    parties = [start(east), start(south)]
    wait_for(lambda: "its key is not that of east" in parties[1].log)
    start(north, "--patience", 3)
    assert parties[1].ends(4)["message"].startswith("east was not heard from")


@pytest.mark.long
def test_an_error_in_user_code_stays_in_its_owners_log(ring, start):
    (ring[0] / "trap").touch()
    others = [start(folder) for folder in ring[1:]]
    wait_for(lambda: all("listens on" in party.log for party in others))
    owner = start(ring[0])
    for party in (owner, *others):
        result = party.ends(4)
        assert result["message"].startswith("north failed")
        assert "31.4159" not in str(result)
        assert ("31.4159" in party.log) == (party is owner)


@pytest.mark.long
def test_a_finished_run_is_kept_until_fresh(pair, start, tmp_path):
    solo, operator = pair
    record = operator / "result/result.json"
    first = [party.ends(0) for party in list(map(start, pair))]
    stored = record.read_bytes()

    # Each alone: neither waits for the other.
    for folder, result in zip(pair, first, strict=True):
        again = start(folder, "--out", tmp_path / "copy")
        printed = again.ends(0)
        assert printed["message"].startswith("(stored result of 2")
        assert "stored result" in printed["warnings"][0]
        assert printed | {key: result[key] for key in ("message", "warnings")} == result
        assert "this run has finished" in again.log
    assert (tmp_path / "copy/result.json").read_bytes() == stored

    # The other party has forgotten --fresh, and has left at once.
    before = (solo / "result/result.json").read_bytes()
    start(operator, "--fresh", "--patience", 0.5).ends(4)
    assert (record.read_bytes(), (solo / "result/result.json").read_bytes()) == (stored, before)

    edit(operator / "ring.toml", "rounds = 20", "rounds = 30")
    lonely = start(operator, "--patience", 0.5)
    lonely.ends(4)
    assert "which is kept" in lonely.log
    assert record.read_bytes() == stored

    edit(solo / "ring.toml", "rounds = 20", "rounds = 30")
    edit(solo / "part.toml", "3.0", "-3.0")
    changed = start(solo)
    changed.ends(2)
    assert "another problem" in changed.log and "--fresh" in changed.log
    anew = [party.ends(0) for party in [start(folder, "--fresh") for folder in pair]]
    assert anew[0] == anew[1]
    assert anew[0]["x"][0] < 0 < first[0]["x"][0]

    (solo / "part.toml").write_text("objective = 7")
    start(solo, "--fresh").ends(2)
    assert proxring.read_run(solo / "result").x.tolist() == anew[0]["x"]
    assert (solo / "state/run").exists()


@pytest.mark.long
def test_a_party_listens_elsewhere_than_it_is_dialled(pair, port, start):
    with socket.create_server(("127.0.0.1", port + 1)):
        blocked = start(pair[1])
        blocked.ends(2)
        assert f"cannot listen on 127.0.0.1:{port + 1}" in blocked.log
    # As behind a forwarded port: the agent's copy of the ring file has another address.
    edit(pair[0] / "ring.toml", f":{port + 1}", f":{port + 2}")
    parties = [start(pair[1], "--listen", port + 2), start(pair[0])]
    assert [party.ends(0)["status"] for party in parties] == ["completed"] * 2


@pytest.mark.long
def test_out_overwrites_no_file_of_the_user(pair, start, tmp_path):
    (tmp_path / "history.csv").write_text("mine")
    party = start(pair[0], "--out", tmp_path, "--fresh")
    party.ends(2)
    assert "would be overwritten" in party.log
    assert (tmp_path / "history.csv").read_text() == "mine"


@pytest.mark.filterwarnings("ignore:in a ring of two")
@pytest.mark.parametrize(
    ("agents", "portless"),
    [
        (2, ["agent-2", "operator"]),
        pytest.param(4, ["agent-1", "agent-3"], marks=pytest.mark.long),
    ],
)
def test_a_party_without_an_address_dials_both_ways(agents, portless, tmp_path, port, start):
    # Its frames are long enough to go in fragments.
    scenario, answer = mean_problem(agents, 9000)
    folders = deploy_on_loopback(scenario, tmp_path / "ring", port=port, portless=portless)
    parties = [start(folder) for folder in folders]
    for folder, party in zip(folders, parties, strict=True):
        assert party.ends(0)["x"] == pytest.approx(answer, abs=1e-5)
        assert ("opens no port" in party.log) == (folder.name in portless)
        assert "closed" not in party.log


@pytest.mark.long
def test_a_party_without_an_address_comes_back_after_a_crash(scenario, tmp_path, port, start):
    folders = deploy_on_loopback(
        scenario, tmp_path / "ring", operator=False, port=port, portless=["east"]
    )
    north, east, _ = folders
    (north / "brake").touch()
    parties = {folder: start(folder) for folder in folders}
    wait_for(lambda: len(checkpoints(east)) == 2)
    parties[east].kill()
    (north / "brake").unlink()
    parties[east] = start(east)
    expected = proxring.solve(scenario, in_process=True, operator=False).x.tolist()
    assert [party.ends(0)["x"] for party in parties.values()] == [expected] * 3


@pytest.mark.parametrize(
    ("without", "format", "message"),
    [
        ([1, 2], 2, "'east' and 'south' share a link and neither has an address.*give one of them"),
        ([0, 2], 2, "'south' and 'north' share a link"),
        ([0, 3], 2, "'north' and 'operator' share a link"),
        ([1], 1, "lacks this: a party without an address. Write format = 2"),
    ],
)
def test_a_link_that_nobody_could_dial_is_refused(without, format, message, ring, port):
    file = ring[0] / "ring.toml"
    edit(file, "format = 3", f"format = {format}")
    for index in without:
        edit(file, f'address = "127.0.0.1:{port + index}"', "")
    with pytest.raises(InputError, match=message):
        read_ring(file)


@pytest.mark.parametrize("first_line", ["format = 1", ""])
def test_format_1_refuses_what_release_0_1_lacks(first_line, ring):
    file = ring[0] / "ring.toml"
    edit(file, "format = 3", first_line)
    assert read_ring(file).settings.protocol == 1
    edit(file, 'name = "km"', 'name = "km"\nsteps = "auto"')
    file.write_text(re.sub(r"\[method\.gamma\][^[]*", "", file.read_text()))
    with pytest.raises(InputError, match=r"lacks this: steps\. Write format = 2"):
        read_ring(file)


@pytest.mark.long
def test_all_blame_the_party_whose_port_is_closed(scenario, tmp_path, port, start):
    north, east, south = deploy_on_loopback(scenario, tmp_path / "ring", operator=False, port=port)
    # Only east is impatient, and all that it sees itself is that north never calls.
    parties = [start(north), start(south)]
    wait_for(lambda: "cannot reach east" in parties[0].log)
    parties.append(start(east, "--listen", port + 4, "--patience", 6))
    link = f"north dials it at 127.0.0.1:{port + 1}: connection refused"
    for party in parties:
        assert party.ends(4)["message"] == f"east cannot be reached; {link}"
