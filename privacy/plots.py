"""The ways in which agents depart from the protocol in a recorded run."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["listen", "steer", "probe", "split"]


@dataclass(frozen=True)
class Plot:
    """Who conspires, by place on the ring, and how.

    listen: everybody follows the protocol.
    steer: the victim's predecessor relays iterates of its choice.
    probe: the first agent asks for the total objective at points of its choice, and its
        accomplices leave their terms out.
    split: the neighbours tell the victim one x in a ring sum, and everybody else another.
    """

    kind: Kind = "listen"
    members: frozenset[int] = frozenset()


def neighbours(place: int, agents: int) -> frozenset[int]:
    return frozenset({(place - 1) % agents, (place + 1) % agents})


def open_to(members: frozenset[int], place: int, agents: int, *, relays: bool) -> list[Plot]:
    """Return the plots that a coalition tries against the agent at `place`."""
    plots, beside, before = [], neighbours(place, agents), (place - 1) % agents
    if relays and before in members:
        plots.append(Plot("steer", beside if beside <= members else frozenset({before})))
    if 0 in members:
        plots.append(Plot("probe", members))
    # The first agent issues the requests, so nobody can tell it another. And with no honest agent
    # besides the victim, there is nobody to tell the other x to.
    if place > 0 and beside <= members and len(members) < agents - 1:
        if 0 in members:
            plots.append(Plot("split", beside | {0}))
        elif not relays:
            plots.append(Plot("split", beside))
    return plots
