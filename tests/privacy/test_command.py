"""`proxring audit`, and the example in its manual."""

import json
import re
from pathlib import Path

import pytest
from processes import proxring_command

SMALL = ["paper", "--set", "N=20", "--set", "I=5", "--set", "seed=3", "--honest"]


def command(*arguments):
    return proxring_command("audit", *arguments)


@pytest.mark.long
def test_a_leak_exits_1_only_when_asked():
    leaking = [*SMALL, "--victim", "agent-3", "--method", "km", "--rounds", "60"]
    strict, plain = command(*leaking, "--fail-on-leak", "--json"), command(*leaking)
    assert (strict.returncode, plain.returncode) == (1, 0)
    report = json.loads(strict.stdout)
    assert (report["format"], report["leak"], report["method"]) == (1, True, "km")
    assert re.search(r"^both neighbours +LEAK 100% \S+ +LEAK 100%", plain.stdout, re.MULTILINE)
    assert "agent-3 leaks to an observer short of all other agents" in " ".join(
        plain.stdout.split()
    )


@pytest.mark.long
def test_against_makes_the_neighbours_of_a_small_ring_count():
    arguments = ["dispatch", "--victim", "coal", "--honest", "--rounds", "5", "--method", "ism"]
    done = command(*arguments, "--fail-on-leak", "--json", "--against", "both neighbours")
    report = json.loads(done.stdout)
    assert (done.returncode, report["against"], report["membership"]) == (
        1,
        ["both neighbours"],
        None,
    )


@pytest.mark.long
def test_consensus_exits_0_and_claims_no_proof():
    done = command(*SMALL, "--victim", "agent-3", "--fail-on-leak")
    assert done.returncode == 0
    text = " ".join(done.stdout.split())
    for words in (
        "no proof",
        "than from the totals alone",
        "tried and failed",
        "no reconstruction",
    ):
        assert words in text


@pytest.mark.long
def test_a_leak_that_takes_the_first_agent_says_so():
    done = command("dispatch", "--victim", "coal", "--fail-on-leak")
    assert done.returncode == 1
    text = " ".join(done.stdout.split())
    assert "The predecessor is hydro and the successor gas" in text
    assert "That took a dishonest first agent, hydro." in text
    assert command("dispatch", "--victim", "coal", "--fail-on-leak", "--honest").returncode == 0


@pytest.mark.long
def test_a_ring_of_two_is_warned_of():
    for agents, warned in ((2, True), (3, False)):
        done = command(
            "paper", "--set", "N=3", "--set", f"I={agents}", "--victim", "agent-2", "--honest"
        )
        assert done.returncode == 0
        assert ("a sum hides nothing" in " ".join(done.stderr.split())) == warned


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["stackloss", "--victim", "plant-x"], "plant-"),
        (["paper", "--set", "I=1", "--victim", "agent-1"], "two agents"),
        (["paper", "--set", "N=10000", "--victim", "agent-1"], "at most 10,000,000"),
        (["stackloss", "--victim", "plant-b", "--against", "neighbors"], "unknown observer"),
    ],
)
@pytest.mark.long
def test_bad_input_exits_2(arguments, words):
    done = command(*arguments)
    assert done.returncode == 2
    assert words in done.stderr
    assert "Traceback" not in done.stderr


@pytest.mark.long
def test_the_manuals_example_passes():
    manual = (Path(__file__).parents[2] / "docs" / "privacy.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names)
    tests = [test for name, test in names.items() if name.startswith("test_")]
    assert len(tests) == 3
    for test in tests:
        test()
