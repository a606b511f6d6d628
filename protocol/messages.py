"""Every message on the wire. docs/internals/protocol.md is the specification."""

from collections.abc import Sequence
from typing import Annotated, Literal

from msgspec import Meta, Struct

from .roster import Member

VERSION = 1
ID_BYTES = 16
NOBODY = bytes(ID_BYTES)
# The op of each further piece of a sum that is too long for one lap.
MORE = "more"
# How many pieces protocol 2 sends before the first is back. Under protocol 1 it is one.
MOST_LAPS_IN_FLIGHT = 64

Id = Annotated[bytes, Meta(min_length=ID_BYTES, max_length=ID_BYTES)]
Count = Annotated[int, Meta(ge=0, le=2**62)]
# What a party believes the run to be: its public settings, as short texts by name.
Declaration = dict[str, str]


def differences(mine: Declaration, theirs: Declaration) -> str:
    """Name each setting that differs, with both values. Empty where they agree."""
    keys = [*mine, *(key for key in theirs if key not in mine)]
    found = [
        f"{key:.80} ({mine.get(key, 'not set'):.60} against {theirs.get(key, 'not set'):.60})"
        for key in keys
        if mine.get(key) != theirs.get(key)
    ]
    return ", ".join(found)


def declare_members(agents: Sequence[Member]) -> Declaration:
    """One entry an agent, so that a difference names it. Predecessors fix the order."""
    places = ["first", *(f"after {agent.name}" for agent in agents[:-1])]
    return {
        f"members: {agent.name}": f"{place}, {agent.key}"
        for place, agent in zip(places, agents, strict=True)
    }


class Failure(Struct, frozen=True, array_like=True):
    """Why the run is over, in words that hold no private data."""

    culprit: str
    cause: str

    def shortened(self) -> "Failure":
        """At four bytes a letter this still fits the codec's longest text, so no peer drops it."""
        return Failure(self.culprit[:100], self.cause[:500])

    def __str__(self) -> str:
        text = f"{self.culprit} {self.cause}"
        return "".join(letter if letter.isprintable() else "?" for letter in text)


class _Message(Struct, frozen=True, array_like=True, forbid_unknown_fields=True):
    pass


class Beat(_Message, frozen=True, tag="beat"):
    """The sender is alive, and this is its state. Goes both ways on every link."""

    boot: Id
    count: Count
    # The latest count that the sender has heard from the receiver.
    heard: Count
    epoch: Id
    # The latest lap of that epoch that the sender has taken.
    lap: Count
    finished: bool
    failure: Failure | None
    # Protocol 2: a party that cannot be dialled, as its dialler tells the rest of the ring.
    unreached: Failure | None = None


class Hello(_Message, frozen=True, tag="hello"):
    """Proposes an epoch. Each agent adds a nonce and strikes out the checkpoints that it lacks."""

    epoch: Id
    declaration: Declaration
    nonces: list[Id]
    checkpoints: list[Id]
    # Protocol 3: the positions of the agents whose processes were started again.
    restarted: list[Count] = []


class Start(_Message, frozen=True, tag="start"):
    """Opens the epoch, from a checkpoint or from the beginning."""

    epoch: Id
    nonces: list[Id]
    checkpoint: Id | None


class Broken(_Message, frozen=True, tag="broken"):
    """An agent is not in this epoch, so the first agent must propose another."""

    epoch: Id


class Lap(_Message, frozen=True, tag="lap"):
    """One request on its way round the ring."""

    epoch: Id
    number: Count
    op: str
    round: Count
    # Little-endian doubles.
    values: bytes
    # The masked sum so far; empty in a relay.
    partial: bytes
    # Whether to write a checkpoint before answering.
    save: bool
    # Protocol 2: how many leading values of the sum are narrow.
    narrow: Count = 0


class Ask(_Message, frozen=True, tag="ask"):
    """Runs ahead of a sum's lap, so that all agents work on their shares at once. May be lost."""

    epoch: Id
    number: Count
    op: str
    round: Count
    values: bytes
    save: bool
    narrow: Count = 0


class Partial(_Message, frozen=True, tag="partial"):
    """Protocol 2: a lap whose ask went ahead, without what the ask has said already."""

    epoch: Id
    number: Count
    partial: bytes


def lap_of(ask: Ask, partial: bytes) -> Lap:
    return Lap(ask.epoch, ask.number, ask.op, ask.round, ask.values, partial, ask.save, ask.narrow)


def is_lap_of(ask: Ask, lap: Lap) -> bool:
    return (
        lap.number == ask.number
        and lap.values == ask.values
        and lap.op == ask.op
        and lap.round == ask.round
        and lap.save == ask.save
        and lap.narrow == ask.narrow
    )


class Finish(_Message, frozen=True, tag="finish"):
    epoch: Id
    result: bytes


class Report(_Message, frozen=True, tag="report"):
    """From the first agent to the operator: rows of totals and, at the end, the result."""

    epoch: Id
    declaration: Declaration
    rows: bytes
    result: bytes | None


class Progress(_Message, frozen=True, tag="progress"):
    """Protocol 3: from the first agent to the operator, once a beat. It may be lost."""

    epoch: Id
    is_running: bool
    round: Count
    laps: Count
    payload_bytes: Count
    # For each recovery, the round that the ring went back to; and who caused the last.
    recoveries: list[Count]
    restarted: list[Count]
    # The name of a party that cannot be dialled.
    unreached: str | None
    # Name, value and allowed value of each test that the last check did not pass.
    unmet: list[tuple[str, float | None, float]]


class Verdict(_Message, frozen=True, tag="verdict"):
    """From the operator: the first round that it has no row for, and the round to stop at."""

    epoch: Id
    next_round: Count
    stop_round: Count | None


Step = Literal["check", "start", "report", "stop"]
StudyState = Literal[
    "busy", "checking", "waiting", "ready", "running", "finished", "refused", "failed", "withdrawn"
]


class Offer(_Message, frozen=True, tag="offer"):
    """From the operator to a standing agent: a study, and what to do with it. Is repeated."""

    # Tells two submissions of one text apart.
    nonce: Id
    name: str
    # TOML.
    text: bytes
    members: Declaration
    step: Step
    # Earlier studies that the operator has given up.
    abandoned: list[Id]


class Reply(_Message, frozen=True, tag="reply"):
    """From a standing agent: where the offered study stands."""

    study: Id
    state: StudyState
    failure: Failure | None
    # For the step "report": the result and history that the first agent has stored.
    report: Report | None


RingMessage = Hello | Start | Broken | Ask | Lap | Partial | Finish
OperatorMessage = Report | Progress | Verdict | Offer | Reply
Message = Beat | RingMessage | OperatorMessage
