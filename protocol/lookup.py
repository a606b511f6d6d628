"""Looks up a host name in the background.

libzmq would do it on its I/O thread, where the slow answer for one absent party silences the links
to all the others.
"""

import socket
import threading
from contextlib import suppress
from ipaddress import ip_address


class Lookup:
    def __init__(self, address: str) -> None:
        self._host, _, self._port = address.rpartition(":")
        self._is_name = not _is_numeric(self._host)
        self._thread: threading.Thread | None = None
        # The latest answer, as IP:port.
        self.numeric = None if self._is_name else address

    def refresh(self) -> None:
        """Ask again, unless the last question is still open."""
        if self._is_name and not (self._thread and self._thread.is_alive()):
            self._thread = threading.Thread(target=self._ask, name="lookup", daemon=True)
            self._thread.start()

    def _ask(self) -> None:
        with suppress(OSError, UnicodeError):
            self.numeric = f"{socket.gethostbyname(self._host)}:{self._port}"


def _is_numeric(host: str) -> bool:
    try:
        ip_address(host.strip("[]"))
    except ValueError:
        return False
    return True
