"""What a first agent can do with the fields of its messages."""

import re
from functools import partial
from pathlib import Path
from typing import get_args

import numpy as np
import pytest
from noise.rings import holders, parts_of, problem, seed_the_noise

from proxring.agents.methods.noisy import ops
from proxring.agents.runtime.checkpoints import Checkpoints
from proxring.agents.runtime.roles import WIDER, AgentRole
from proxring.agents.runtime.seating import seated_worker
from proxring.protocol import messages, sums
from proxring.protocol.codec import pack_floats
from proxring.protocol.errors import RemoteError
from proxring.protocol.keys import SecretKey
from proxring.protocol.messages import Ask, lap_of
from proxring.protocol.storage import Shelf

PROOF = Path(__file__).parents[2] / "docs" / "internals" / "noise.md"
EPOCH = b"\1" * 16


def test_the_proof_lists_every_field_of_every_message():
    section = PROOF.read_text().partition("## What the first agent controls")[2].partition("\n#")[0]
    rows = [line.split("|")[1:3] for line in section.splitlines() if line.startswith("| `")]
    kinds = {kind.__name__: kind.__struct_fields__ for kind in get_args(messages.Message)}
    # Only the operator's messages may be listed as a whole.
    whole = {kind.__name__: kinds[kind.__name__] for kind in get_args(messages.OperatorMessage)}
    listed = {
        (message, field)
        for names, fields in rows
        for message in re.findall(r"`(\w+)`", names)
        for field in re.findall(r"`(\w+)`", fields) or whole[message]
    }
    assert {(kind, field) for kind in kinds for field in kinds[kind]} <= listed
    assert {field for _, field in listed} <= {field for kind in kinds for field in kinds[kind]}


@pytest.fixture
def agent(tmp_path):
    """Return the last agent's role, and an ask for its first release."""
    scenario = problem(holders(4), honest=3)
    worker = seated_worker(scenario.settings, parts_of(scenario)[3], 3, 4, None)
    secrets = [SecretKey.generate() for _ in range(4)]
    masks = partial(sums.MaskedSums, 3, secrets[3], [secret.public for secret in secrets])
    role = AgentRole(scenario.settings, worker, Checkpoints(Shelf(tmp_path), ""), masks, "")
    role.begin(EPOCH, b"salt", None)
    heading = ops.heading(scenario.settings.privacy, worker.answer(ops.ENROL, 0, np.empty(0))[-4:])
    return role, partial(Ask, EPOCH, values=pack_floats(np.append(heading, 1.0)), save=False)


@pytest.mark.parametrize("op", [ops.COUNT, WIDER])
@pytest.mark.parametrize("asked", [False, True])
def test_no_narrow_sum_is_answered(agent, op, asked):
    role, ask = agent
    assert role.turn(lap_of(ask(1, ops.COUNT, 1), bytes(80))).partial != bytes(80)
    narrow = ask(2, op, 2, narrow=1)
    if asked:
        role.prepare(narrow)
    with pytest.raises(RemoteError, match="narrow"):
        role.turn(lap_of(narrow, bytes(56)))


def test_the_first_release_reaches_the_next_agent_only_after_its_charge(agent):
    role, ask = agent
    ahead = []
    role.ask_ahead = ahead.append
    for round in (1, 2):
        role.prepare(ask(round, ops.COUNT, round))
        role.turn(lap_of(ask(round, ops.COUNT, round), bytes(80)))
    assert [sent.round for sent in ahead] == [2]


def answer_narrow_sums(monkeypatch):
    monkeypatch.setattr(AgentRole, "_refuse_narrow", lambda self, request: None)


def mask_without_the_request(monkeypatch):
    share = sums.MaskedSums.share
    monkeypatch.setattr(
        sums.MaskedSums, "share", lambda self, values, _, narrow: share(self, values, b"", narrow)
    )


@pytest.mark.long
@pytest.mark.parametrize(
    ("control", "fields"),
    [(None, []), (answer_narrow_sums, ["narrow"]), (mask_without_the_request, ["op", "round"])],
)
def test_the_audit_finds_the_fields_that_show_more_than_a_sum(monkeypatch, control, fields):
    from proxring.privacy.membership.forging import exposing_fields

    seed_the_noise(monkeypatch)
    if control:
        control(monkeypatch)
    scenario = problem(holders(4), honest=3)
    assert exposing_fields(scenario.settings, parts_of(scenario), [1, 2, 3]) == fields
