"""The ways in which agents depart from the protocol in a recorded run."""

from dataclasses import dataclass
from typing import Literal

from .knowledge import Public

Tactic = Literal["listen", "steer", "probe", "split"]


@dataclass(frozen=True)
class Conspiracy:
    """Who conspires, by place on the ring, and how.

    listen: everybody follows the protocol.
    steer: the victim's predecessor relays iterates of its choice.
    probe: the first agent asks for the total objective at points of its choice, and its
        accomplices leave their terms out.
    split: the neighbours tell the victim one x in a ring sum, and everybody else another.
    """

    tactic: Tactic = "listen"
    members: frozenset[int] = frozenset()


def neighbours(place: int, agents: int) -> frozenset[int]:
    return frozenset({(place - 1) % agents, (place + 1) % agents})


def open_to(members: frozenset[int], public: Public) -> list[Conspiracy]:
    """Return the conspiracies that a coalition tries against the victim."""
    if public.is_partitioned:
        return []
    place, agents, relays = public.place, len(public.agents), public.relays
    conspiracies, beside, before = [], neighbours(place, agents), (place - 1) % agents
    if relays and before in members:
        conspiracies.append(
            Conspiracy("steer", beside if beside <= members else frozenset({before}))
        )
    if 0 in members:
        conspiracies.append(Conspiracy("probe", members))
    # The first agent issues the requests, so nobody can tell it another. And with no honest agent
    # besides the victim, there is nobody to tell the other x to.
    if (
        place > 0
        and beside <= members
        and len(members) < agents - 1
        and not public.settings.privacy
    ):
        if 0 in members:
            conspiracies.append(Conspiracy("split", beside | {0}))
        elif not relays:
            conspiracies.append(Conspiracy("split", beside))
    return conspiracies
