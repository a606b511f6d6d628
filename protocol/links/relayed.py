"""The two ends of a link that goes through the relay."""

from typing import TYPE_CHECKING

import zmq

from ..errors import LocalError
from ..peer import LinkState
from ..roster import Member
from .admission import End
from .dialing import Dialer
from .link import Link
from .switchboard import Switchboard

if TYPE_CHECKING:
    from .tunnel import Tunnel


def relayed_link(
    board: Switchboard, url: str, peer: Member, line: bytes, calls: bool, now: float
) -> Link:
    """One end `calls`. The relay joins it to the peer's end on the same `line`, which does not."""
    tunnel = board.tunnels.prepare(url, End(board.public.link, peer.key.link, calls, line))
    link = Dialer(board, peer, now, tunnel=tunnel) if calls else _Answerer(board, peer, tunnel)
    board.tunnels.start(tunnel)
    return link


class _Answerer(Link):
    def __init__(self, board: Switchboard, peer: Member, tunnel: "Tunnel") -> None:
        socket = board.new_socket(tunnel.endpoint)
        board.admit_only(socket, peer)
        try:
            socket.bind(tunnel.endpoint)
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno or 0)
            raise LocalError(f"cannot make a socket in TMPDIR: {cause}") from None
        super().__init__(board, socket, peer)
        self._tunnel = tunnel

    def watch(
        self, own_name: str, heard_at: float | None, now: float, *, run_ended: bool
    ) -> LinkState:
        cause = self._tunnel.cause or "nothing arrives"
        description = f"{own_name} waits for it at {self._tunnel.url}: {cause}"
        return LinkState(self._fragment_at, description, is_awaited=heard_at is None)
