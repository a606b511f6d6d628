"""A link that this party dials, and dials anew when it goes silent."""

import logging
import os
from typing import TYPE_CHECKING

import zmq

from ..errors import LocalError
from ..peer import LinkState
from ..roster import Member
from .link import Link
from .lookup import Lookup
from .switchboard import Switchboard

if TYPE_CHECKING:
    from .tunnel import Tunnel

_BEATS_BEFORE_PROBE, _BEATS_BEFORE_LOG, _BEATS_BEFORE_REDIAL = 3, 6, 10
_BROKE_OFF = "the handshake broke off: what listens there is not that party, or lacks its key"
# Why the link is down after each event, if it is.
_CAUSES = {
    int(zmq.EVENT_HANDSHAKE_SUCCEEDED): "",
    int(zmq.EVENT_HANDSHAKE_FAILED_AUTH): "it refused the key; compare the two ring files",
    int(zmq.EVENT_HANDSHAKE_FAILED_PROTOCOL): _BROKE_OFF,
    int(zmq.EVENT_HANDSHAKE_FAILED_NO_DETAIL): _BROKE_OFF,
}
_EVENTS = sum(_CAUSES) | zmq.EVENT_CONNECTED | zmq.EVENT_DISCONNECTED

log = logging.getLogger("proxring")


class Dialer(Link):
    """`line` says which link this is, to a peer that takes several through one port.

    With a `tunnel`, that is dialled in place of the peer's address.
    """

    def __init__(
        self,
        board: Switchboard,
        peer: Member,
        now: float,
        line: bytes = b"",
        tunnel: "Tunnel | None" = None,
    ) -> None:
        address = tunnel.url if tunnel else peer.address
        assert address is not None
        self._board, self._peer, self._address, self._line = board, peer, address, line
        self._route: Lookup | Tunnel = tunnel or Lookup(address)
        self._refresh()
        self._cause = self._logged = ""
        self._opened_at = now
        super().__init__(board, self._dial(now), peer)

    def _dial(self, now: float) -> zmq.Socket[bytes]:
        socket = self._board.new_socket(self._address)
        self._board.trust_only(socket, self._peer)
        if self._line:
            socket.routing_id = self._line + os.urandom(16)
        self._monitor = self._board.monitor(socket, _EVENTS)
        self._dialed, self._has_connected = self._route.endpoint, False
        self._handshake_since: float | None = None
        self._no_redial_until = now + _BEATS_BEFORE_REDIAL * self._board.wait_seconds
        try:
            if self._dialed:
                socket.connect(self._dialed)
        except zmq.ZMQError as error:
            cause = zmq.strerror(error.errno or 0)
            raise LocalError(f"cannot dial {self._address}: {cause}") from None
        return socket

    def watch(
        self, own_name: str, heard_at: float | None, now: float, *, run_ended: bool
    ) -> LinkState:
        with self.lock:
            for event in self._monitor.events():
                self._follow(event, now)
        silence = now - max(heard_at or 0.0, self._fragment_at, self._opened_at)
        beats = silence / self._board.wait_seconds
        if not isinstance(self._route, Lookup):
            self._cause = self._route.cause or self._cause
        elif not self._has_connected:
            self._cause = self._route.cause or self._cause
            if beats > _BEATS_BEFORE_PROBE and not run_ended:
                self._route.probe()
        if not run_ended:
            self._log(beats)
        self._redial_if_needed(beats > _BEATS_BEFORE_REDIAL, now)
        description = (
            f"{own_name} dials it at {self._address}: {self._cause or 'nothing comes back'}"
        )
        is_down = bool(self._cause) and beats > _BEATS_BEFORE_PROBE
        return LinkState(self._fragment_at, description, is_unreachable=is_down)

    def _refresh(self) -> None:
        if isinstance(self._route, Lookup):
            self._route.refresh()

    def _follow(self, event: int, now: float) -> None:
        if event == zmq.EVENT_CONNECTED:
            if not self._has_connected:
                self._cause = ""
            self._has_connected, self._handshake_since = True, now
            return
        if event == zmq.EVENT_HANDSHAKE_SUCCEEDED and self._handshake_since is not None:
            # The first answer takes no longer than the handshake did.
            seconds = now - self._handshake_since + _BEATS_BEFORE_REDIAL * self._board.wait_seconds
            self._no_redial_until = now + seconds
        self._handshake_since = None
        self._cause = _CAUSES.get(event, self._cause or "the connection closed")

    def _log(self, silent_beats: float) -> None:
        name, address = self._peer.name, self._address
        if silent_beats > _BEATS_BEFORE_LOG and self._cause not in ("", self._logged):
            self._logged = self._cause
            log.warning("cannot reach %s at %s, and keeps trying: %s", name, address, self._cause)
        elif silent_beats < _BEATS_BEFORE_PROBE and self._logged:
            self._logged = ""
            log.info("reached %s at %s", name, address)

    def _redial_if_needed(self, is_silent: bool, now: float) -> None:
        """A socket may never reconnect after a refused handshake or a peer's change of address.

        A handshake takes four round trips, and is left to end by itself.
        """
        if self._dialed is None or is_silent:
            self._refresh()
        is_stuck = is_silent and self._handshake_since is None and now > self._no_redial_until
        if is_stuck or self._route.endpoint != self._dialed:
            with self.lock:
                self.socket.disable_monitor()
                self._monitor.close()
                self.socket.close(linger=0)
                self._use(self._dial(now))
