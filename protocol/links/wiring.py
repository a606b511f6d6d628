"""Who dials whom.

An agent dials its successor, and the first agent the operator. Where that peer has no address,
the peer dials instead. Where neither has one, both dial the relay.
"""

from typing import NamedTuple

import zmq

from ..roster import Member, Seat
from .dialing import Dialer
from .link import Link
from .listening import Extension, Listener, Port
from .relayed import relayed_link
from .switchboard import Switchboard

# Whether a caller dials in the usual direction or against it, and on which link.
ONWARD, _BACK, _FROM_OPERATOR = b"o", b"b", b"r"


class _End(NamedTuple):
    peer: Member
    dials: bool
    line: bytes
    is_relayed: bool = False


def _ends(seat: Seat) -> list[_End]:
    agents, operator, position = seat.roster.agents, seat.roster.operator, seat.position

    def end(source: Member, target: Member, back: bytes, *, is_source: bool) -> _End:
        peer = target if is_source else source
        if source.address is None and target.address is None:
            return _End(peer, is_source, ONWARD, is_relayed=True)
        is_usual = target.address is not None
        return _End(peer, is_usual == is_source, ONWARD if is_usual else back)

    if position is None:
        assert operator is not None
        return [end(agents[0], operator, _FROM_OPERATOR, is_source=False)]
    own, following = agents[position], agents[(position + 1) % len(agents)]
    ends = [
        end(agents[position - 1], own, _BACK, is_source=False),
        end(own, following, _BACK, is_source=True),
    ]
    if position == 0 and operator:
        ends.append(end(own, operator, _FROM_OPERATOR, is_source=True))
    return ends


def open_links(board: Switchboard, seat: Seat, now: float) -> list[Link]:
    """Return the operator's one link, or an agent's links to its predecessor, to its successor
    and, for the first agent, to the operator."""
    ends = _ends(seat)
    callers = [end.peer for end in ends if not (end.dials or end.is_relayed)]
    port, extensions = None, list[Extension]()
    if len(callers) > 1:
        assert seat.listen is not None
        port = Port(board, seat.listen, zmq.ROUTER, *callers)

    def link(end: _End) -> Link:
        if end.is_relayed:
            assert seat.roster.relay is not None
            return relayed_link(board, seat.roster.relay, end.peer, end.line, end.dials, now)
        if end.dials:
            return Dialer(board, end.peer, now, end.line)
        if port:
            return Extension(board, port, end.peer, end.line, extensions)
        assert seat.listen is not None
        return Listener(board, seat.listen, end.peer)

    return [link(end) for end in ends]


def describe_links(seat: Seat) -> str:
    """Say whom a party listens for and whom it dials."""
    ends = [end for end in _ends(seat) if not end.is_relayed]
    met = " and ".join(dict.fromkeys(end.peer.name for end in _ends(seat) if end.is_relayed))
    callers = " and ".join(dict.fromkeys(end.peer.name for end in ends if not end.dials))
    dialled = dict.fromkeys(f"{end.peer.name} at {end.peer.address}" for end in ends if end.dials)
    listens = f"listens on {seat.listen} for {callers}" if callers else "opens no port"
    dials = f" and dials {' and '.join(dialled)}" if dialled else ""
    return listens + dials + (f" and meets {met} at {seat.roster.relay}" if met else "")
