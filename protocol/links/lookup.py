"""Questions to the network that may take long, asked in the background.

libzmq would look a name up on its I/O thread, where the slow answer for one absent party silences
the links to all the others. Nor does it say why a connection could not be made.
"""

import socket
import threading
from collections.abc import Callable
from ipaddress import ip_address

_PROBE_SECONDS = 4.0


class Lookup:
    def __init__(self, address: str) -> None:
        self._host, _, self._port = address.rpartition(":")
        self._is_name = not _is_numeric(self._host)
        self._threads: dict[str, threading.Thread] = {}
        # The latest answer, as IP:port.
        self.numeric = None if self._is_name else address
        self._name_error = self._connection_error = ""

    @property
    def endpoint(self) -> str | None:
        return self.numeric and f"tcp://{self.numeric}"

    @property
    def cause(self) -> str:
        """Why no connection is made, as far as that is known."""
        if self.numeric is None:
            return self._name_error or f"the name {self._host} has had no answer"
        return self._connection_error

    def refresh(self) -> None:
        if self._is_name:
            self._begin("lookup", self._look_up)

    def probe(self) -> None:
        """Try a plain connection, to learn the system's reason."""
        self._begin("probe", self._connect)

    def _begin(self, name: str, question: Callable[[], None]) -> None:
        """Ask again, unless the last such question is still open."""
        if not (name in self._threads and self._threads[name].is_alive()):
            self._threads[name] = threading.Thread(target=question, name=name, daemon=True)
            self._threads[name].start()

    def _look_up(self) -> None:
        try:
            self.numeric = f"{socket.gethostbyname(self._host)}:{self._port}"
        except (OSError, UnicodeError) as error:
            self._name_error = f"the name {self._host} could not be looked up ({reason(error)})"

    def _connect(self) -> None:
        if self.numeric:
            host = self.numeric.rpartition(":")[0].strip("[]")
            try:
                socket.create_connection((host, int(self._port)), _PROBE_SECONDS).close()
                self._connection_error = ""
            except TimeoutError:
                self._connection_error = "no answer, as from a firewall or a host that is off"
            except OSError as error:
                self._connection_error = reason(error)


def reason(error: Exception) -> str:
    text = getattr(error, "strerror", None) or str(error)
    return text[:1].lower() + text[1:]


def _is_numeric(host: str) -> bool:
    try:
        ip_address(host.strip("[]"))
    except ValueError:
        return False
    return True
