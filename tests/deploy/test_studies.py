"""A study's file, and a standing agent's logic, without processes or sockets."""

import os
from importlib.util import find_spec
from itertools import chain
from multiprocessing import Pipe

import pytest
from deploy.standing import StandingRing
from msgspec.structs import replace
from problems import BUDGETED, write_budgeted
from processes import command_here
from typer.testing import CliRunner

from proxring.agents.errors import InputError
from proxring.cli import build_app
from proxring.coordinator.deployment.ringfile import read_ring, read_standing
from proxring.coordinator.standing import answering, service
from proxring.coordinator.standing.answering import seat_in_study
from proxring.coordinator.standing.archive import Archive, study_id
from proxring.coordinator.standing.membership import open_membership
from proxring.coordinator.standing.service import Service
from proxring.coordinator.standing.study import read_study, study_ring
from proxring.protocol.errors import LocalError
from proxring.protocol.messages import Offer, declare_members
from proxring.scenarios.loading import load_private

PART = 'objective = [{ type = "sum_squares", offset = [1] }]\n[policy]\n'


@pytest.fixture
def ring(tmp_path):
    return StandingRing(tmp_path, dict.fromkeys("abc", PART), port=7400)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('method.start = "part.csv"', "may not name a file"),
        ('method.start = "ring.start.npy"', "may not name a file"),
        ('method.object = "os:system"', "may not name code"),
        ('[[agents]]\nname = "a"\nfile = "a.toml"', "public settings only; 'file'"),
        ('agents = ["a", "d"]', "unknown agent 'd'"),
        ('agents = ["a", "a"]', "used twice"),
        ("agents = []", "expected a list"),
        ('relay = "ws://127.0.0.1:1"', "unknown key 'relay'"),
        ('agents = ["a"]\nprivacy = { epsilon = 1, delta = 1e-6, honest = 2 }', "at most"),
    ],
)
def test_the_operator_and_each_agent_refuse_a_bad_study(ring, text, message):
    with pytest.raises(InputError, match=f"study.toml: .*{message}"):
        read_study(ring.study(f"variables = 1\n{text}"), ring.members)
    everybody = "" if "agents" in text else 'agents = ["a", "b", "c"]\n'
    with pytest.raises(InputError, match=message):
        study_ring(f"variables = 1\n{everybody}{text}".encode(), ring.members)


def test_a_study_past_the_limit_is_refused(ring):
    with pytest.raises(InputError, match="limit of 1 MiB"):
        read_study(ring.study(f'variables = ["{"x" * 2**20}"]'), ring.members)


@pytest.mark.parametrize(
    "subset", ['agents = ["c", "a"]', '[[agents]]\nname = "c"\n[[agents]]\nname = "a"']
)
def test_a_subset_has_the_order_of_the_ring_file(ring, subset):
    text, chosen = read_study(ring.study(f"variables = 1\n{subset}", "monday"), ring.members)
    for one in (chosen, study_ring(text, ring.members)):
        assert ([agent.name for agent in one.agents], one.settings.name) == (["a", "c"], "monday")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format = 3", "format = 2", "a standing ring needs format = 3"),
        ("format = 3", 'format = 2\nrelay = "wss://relay.example"', "a relay needs format = 3"),
        ("format = 3", "format = 3\nvariables = 2", "move 'variables'"),
        ('address = "127.0.0.1:7403"', "", "give it an address, or the ring a `relay`"),
    ],
)
def test_a_bad_standing_ring_file_is_refused(ring, old, new, message):
    file = ring.root / "a/ring.toml"
    with pytest.raises(InputError, match="--serve"):
        read_ring(file)
    file.write_text(file.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        read_standing(file)


@pytest.mark.parametrize(
    ("part", "message"),
    [
        (PART.replace("[policy]", ""), r"\[policy\]"),
        ('objective = [{ type = "l1", data = "t.csv", target = "y" }]\n[policy]', "columns"),
        ('table = "t.csv"\n[policy]', "columns"),
    ],
)
def test_a_service_does_not_start_without_a_policy(ring, part, message):
    (ring.root / "a/part.toml").write_text(part)
    (ring.root / "a/t.csv").write_text("y\n1\n")
    with pytest.raises(InputError, match=message):
        command_here("agent", ring.root / "a", "--serve")


class Bench:
    """Agent a's service, with the test in the place of its processes."""

    def __init__(self, ring):
        self.own = open_membership(ring.root / "a", is_operator=False)
        self.archive, self.children = Archive(self.own.folder), []
        self.archive.path.mkdir()
        self.restart()

    def restart(self):
        self.service = Service(self.own, self.archive, self)

    def new_child(self):
        ours, theirs = Pipe()
        self.children.append(theirs)
        return ours

    def new_offer(self, name="s", problem="variables = 1"):
        text = f'agents = ["a", "b", "c"]\n{problem}'.encode()
        members = declare_members(self.own.members.agents)
        return Offer(os.urandom(16), name, text, members, "check", [])

    def offer(self, offer, **changes):
        self.service.offer = replace(offer, **changes)
        return self.service.advance().state

    def answer(self, offer, start=False):
        """Do here what the study's process would."""
        return answering._answer(self.own, self.archive.open(offer), lambda: start)

    def orders(self):
        child, orders = self.children[-1], []
        while child.poll():
            orders.append(child.recv())
        return [order for order in orders if isinstance(order, str)]

    def begin(self, offer):
        assert self.offer(offer) == "checking"
        self.children[-1].send(("ready", None))
        assert (self.offer(offer), self.orders()) == ("ready", [])
        assert (self.offer(offer, step="start"), self.orders()) == ("running", ["start"])

    def end(self, *outcome):
        self.orders()
        if outcome:
            self.children[-1].send(outcome)
        self.children[-1].close()
        return self.service.advance()


@pytest.fixture
def bench(ring):
    return Bench(ring)


def test_a_finished_study_never_runs_again_even_after_a_restart(bench):
    offer = bench.new_offer()
    bench.begin(offer)
    bench.end("finished", None)
    bench.restart()
    assert [bench.offer(offer, step=step) for step in ("check", "start")] == ["finished"] * 2
    assert len(bench.children) == 1


@pytest.mark.parametrize("name", ["../../escape", "/tmp/x", "..", "a\0b", "x" * 2000])
def test_a_name_is_no_path(bench, name):
    bench.offer(bench.new_offer(name))
    (study,) = bench.archive
    assert study.path.parent == bench.archive.path and len(study.path.name) < 100


def test_an_approval_does_not_pass_to_another_text(bench):
    offer = bench.new_offer()
    bench.archive.open(offer).decide(accepted=True)
    assert bench.archive.open(offer).decision is True
    assert bench.archive.open(replace(offer, text=offer.text + b" ")).decision is None


def test_only_the_latest_study_awaits_approval(bench):
    for name in ("first", "second"):
        bench.offer(bench.new_offer(name))
        assert bench.end("waiting", None).state == "waiting"
        bench.restart()
    states = {study.status.name: study.status.state for study in bench.archive}
    assert states == {"first": "withdrawn", "second": "waiting"}


def test_a_study_that_awaits_approval_has_one_line_in_the_record(ring, bench):
    def reply(keys):
        command = ["approve", str(ring.root / "a")]
        return CliRunner().invoke(build_app(), command, input=keys, catch_exceptions=False)

    def hold(offer):
        bench.offer(offer)
        assert bench.end(*bench.answer(offer)).state == "waiting"

    (ring.root / "a/part.toml").write_text(PART + "approve = true")
    first, second, third = (bench.new_offer() for _ in range(3))
    hold(first)
    bench.answer(first)
    assert ring.outcomes("a") == ["waiting"]
    hold(second)
    # Neither Enter nor the end of input decides.
    assert reply("\n").exit_code == 1
    assert ring.outcomes("a") == ["withdrawn", "waiting"]
    assert "Declined." in reply("n\n").stdout
    assert bench.answer(second)[0] == "refused"
    hold(third)
    assert ring.outcomes("a") == ["withdrawn", "refused", "waiting"]
    assert "Accepted." in reply("y\n").stdout
    assert bench.answer(third)[0] == "withdrawn"
    assert ring.outcomes("a") == ["withdrawn", "refused", "withdrawn"]


def test_privacy_with_a_huge_epsilon_is_no_way_past_the_rules_on_rows(ring, bench, caplog):
    def offer(epsilon):
        return bench.new_offer(
            problem='fit = { formula = "y ~ 1", loss = "sum_squares", subset = "id == 7" }\n'
            f"columns.y.bounds = [0, 20]\nprivacy = {{ epsilon = {epsilon}, delta = 1e-6 }}"
        )

    (ring.root / "a/t.csv").write_text("id,y\n" + "".join(f"{k},{k}\n" for k in range(20)))
    file, part = ring.root / "a/part.toml", 'table = "t.csv"\npolicy.columns = ["id", "y"]\n'
    file.write_text(part)
    with pytest.raises(InputError, match=r"policy refuses this run \(budget\)"):
        bench.answer(offer(5000))
    file.write_text(part + "budget = { epsilon = 1, delta = 1e-6 }")
    with pytest.raises(InputError, match="overspend"):
        bench.answer(offer(5000))
    assert bench.answer(offer(1))[0] == "withdrawn"
    assert "no `budget`" not in caplog.text
    file.write_text(part + "policy.approve = true")
    bench.archive.open(seen := offer(5000)).decide(accepted=True)
    assert bench.answer(seen)[0] == "withdrawn"
    assert "no `budget`" in caplog.text


def test_a_deployed_private_study_fits_the_default_budget_once(tmp_path):
    source = write_budgeted(tmp_path / "source", BUDGETED.partition("budget =")[0])
    command_here("deploy", source, "--out", tmp_path / "ring", "--serve", "--loopback")
    budget = load_private(tmp_path / "ring/a/part.toml", "a").private["budget"]
    assert budget == {"epsilon": 1, "delta": 1e-6, "honest": 1, "ledger": "part.ledger.json"}


def test_a_port_that_is_taken_is_no_refusal(bench, monkeypatch):
    def taken(*_):
        raise LocalError("cannot listen")

    monkeypatch.setattr(answering.AgentProcess, "_run", taken)
    state, failure = bench.answer(bench.new_offer(), start=True)
    assert (state, "refused" in failure.cause) == ("failed", False)


def test_a_second_study_waits_unless_the_first_is_abandoned(bench):
    first, second = bench.new_offer(), bench.new_offer()
    bench.begin(first)
    assert (bench.offer(second), bench.orders()) == ("busy", [])
    assert (bench.offer(second, abandoned=[study_id(first)]), bench.orders()) == ("busy", ["abort"])
    assert bench.end().state == "checking"


def test_a_study_that_keeps_dying_fails_and_the_next_submit_tries_again(bench):
    offer = bench.new_offer()
    bench.begin(offer)
    assert [bench.end().state for _ in range(3)] == ["running"] * 3
    bench.restart()
    assert bench.offer(offer, step="start") == bench.end().state == "running"
    reply = bench.end()
    assert reply.state == "failed" and "memory" in reply.failure.cause
    assert bench.offer(offer) == "failed"
    bench.service.forget_operator()
    assert bench.offer(offer) == "checking"


def test_a_ring_file_that_differs_from_the_operators_names_the_entry(bench):
    offer = bench.new_offer()
    members = offer.members | {"members: c": "after b, another key"}
    with pytest.raises(InputError, match=r"disagree on members: c \(after b, proxring1"):
        seat_in_study(bench.own, bench.archive.open(replace(offer, members=members)))


def test_the_modules_that_a_service_imports_ahead_exist():
    """The template passes over a missing one, which would only make every study slower."""
    for name in chain(service._IMPORTS, *service._IMPORTS_BY_KEY.values()):
        assert find_spec(name), name
