"""Tells a ring that this agent takes no part, so that nobody waits out the patience.

It sends beats alone, which every protocol has, and they carry no reason.
"""

import time
from contextlib import closing

from ...protocol.links import open_links, wait_for_any
from ...protocol.messages import NOBODY, Failure
from ...protocol.peer import Peer, beat_interval
from ...protocol.roster import Seat
from ..settings import Settings
from .declaration import frame_limit
from .process import switchboard_for, watch_link
from .reporting import LONGEST_WAIT_SECONDS

# All that the other parties learn of a refusal.
REFUSED = "refused to take part"


def tell_refusal(settings: Settings, seat: Seat) -> None:
    """Return once the neighbours and the operator know, or have stayed away for the patience."""
    assert seat.position is not None
    agents, operator, position = seat.roster.agents, seat.roster.operator, seat.position
    name, patience = agents[position].name, settings.recovery.patience
    if len(agents) == 1 and operator is None:
        return
    standing = NOBODY, 0, False, Failure(name, REFUSED)
    # In the order of the links. A ring does not wait long for its operator.
    waits = [(agents[(position + step) % len(agents)].name, patience) for step in (-1, 1)]
    if position == 0 and operator:
        waits.append((operator.name, min(patience, LONGEST_WAIT_SECONDS)))
    interval, limit = beat_interval(patience), frame_limit(settings)
    with closing(switchboard_for(settings, seat)) as board:
        began = next_beat = time.monotonic()
        peers = [
            (link, Peer(other, link.send, lambda: standing, limit, began), began + wait)
            for link, (other, wait) in zip(open_links(board, seat, began), waits, strict=True)
        ]
        while True:
            now = time.monotonic()
            for link, peer, _ in peers:
                for frame in link.waiting():
                    peer.open(frame, now)
            if all(peer.has_ended or now > deadline for _, peer, deadline in peers):
                break
            if now >= next_beat:
                next_beat = now + interval
                for link, peer, _ in peers:
                    watch_link(link, peer, name, now, run_ended=peer.has_ended)
                    peer.send_beat()
            wait_for_any([link for link, _, _ in peers], interval)
        for link, peer, _ in peers:
            watch_link(link, peer, name, now, run_ended=True)
