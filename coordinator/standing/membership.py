"""A party of a standing ring, and the links between the operator and the agents."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import zmq

from ...protocol.keys import SecretKey
from ...protocol.links import Dialer, Link, Switchboard, open_links, relayed_link
from ...protocol.links.listening import Extension, Port
from ...protocol.links.wiring import ONWARD
from ...protocol.messages import NOBODY, Message
from ...protocol.peer import Peer
from ...protocol.roster import Member, Seat
from ...scenarios import values
from ...scenarios.messages import at
from ..deployment.addresses import listen_address
from ..deployment.keyfile import read_key
from ..deployment.party import Party, find_member, seat_party
from ..deployment.ringfile import RING_FILE, Members, Ring, read_standing

BEAT_SECONDS = 0.5
# Keeps these links apart from those of a study's ring.
_LINE = b"s"


@dataclass(frozen=True)
class Membership:
    folder: Path
    members: Members
    secret: SecretKey
    member: Member
    # The options --listen and --patience.
    listen: str | None
    patience: float | None

    @property
    def operator(self) -> Member:
        assert self.members.operator is not None
        return self.members.operator

    def seat(self, ring: Ring) -> Party:
        return seat_party(self.folder, ring, self.secret, self.member, self.listen, self.patience)


def open_membership(
    folder: Path, *, is_operator: bool, listen: str | None = None, patience: float | None = None
) -> Membership:
    members, secret = read_standing(folder / RING_FILE), read_key(folder)
    member = find_member(folder, members, secret, is_operator=is_operator)
    with at("--listen"):
        listen_address(member.address, listen)
    if patience is not None:
        with at("--patience"):
            values.positive(patience)
    return Membership(folder, members, secret, member, listen, patience)


class Channel:
    """A link between the operator and one agent, with no party in between.

    Its CURVE handshake proves who wrote a message, and the peer's boot id that it is no recording.
    """

    def __init__(self, link: Link, name: str, frame_limit: int, now: float) -> None:
        self.link = link
        self.peer = Peer(name, link.send, lambda: (NOBODY, 0, False, None), frame_limit, now)
        self.peer.send_beat()

    def messages(self, now: float) -> Iterator[Message]:
        for frame in self.link.waiting():
            if (message := self.peer.open(frame, now)) is not None:
                yield message


def link_to_operator(board: Switchboard, own: Membership, now: float) -> Link:
    """An agent dials, so that its own port, if it has one, is free for a study's ring."""
    if own.operator.address is not None:
        return Dialer(board, own.operator, now, _LINE)
    assert own.members.relay is not None
    return relayed_link(board, own.members.relay, own.operator, _LINE, calls=False, now=now)


def links_to_agents(board: Switchboard, seat: Seat, now: float) -> tuple[list[Link], Link]:
    """Return the operator's link to each agent, and its link of any run to the first agent."""
    agents, relay = seat.roster.agents, seat.roster.relay
    if seat.listen is None:
        assert relay is not None
        links = [relayed_link(board, relay, one, _LINE, calls=True, now=now) for one in agents]
        return links, open_links(board, seat, now)[0]
    port, extensions = Port(board, seat.listen, zmq.ROUTER, *agents), list[Extension]()
    links = [Extension(board, port, agent, _LINE, extensions) for agent in agents]
    return links, Extension(board, port, agents[0], ONWARD, extensions)
