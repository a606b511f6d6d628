"""A process for each study, so that whatever a study does to it leaves the service alone.

The service has threads, and must not fork. A *template* process has none: it imports what studies
need, reads no data, and forks for each socket that it is sent. So a study pays for no imports.

    python -m proxring.coordinator.standing.children SOCKET MAIN [MODULE ...]
"""

import gc
import os
import signal
import socket
import subprocess
import sys
import traceback
from collections.abc import Sequence
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from typing import NoReturn

_MODULE = f"{__package__}.children"
# macOS's Accelerate, which NumPy loads, does not survive a fork.
_FORKS = sys.platform != "darwin"


class Template:
    """Each child runs `main(connection)` of the module `main`. `modules` may be missing."""

    def __init__(self, main: str, modules: Sequence[str]) -> None:
        self._arguments = [main, *modules]
        self._start()

    def _start(self) -> None:
        self._socket, theirs = socket.socketpair()
        with theirs:
            # Its own session keeps the terminal's Ctrl-C away from the studies.
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", _MODULE, str(theirs.fileno()), *self._arguments],
                stdin=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                start_new_session=True,
            )

    def new_child(self) -> Connection:
        """The connection ends when the child does."""
        if self._process.poll() is not None:
            self._socket.close()
            self._start()
        ours, theirs = socket.socketpair()
        with theirs, suppress(ConnectionError):
            socket.send_fds(self._socket, [b"!"], [theirs.fileno()])
        return Connection(ours.detach())

    def close(self) -> None:
        self._socket.close()
        self._process.kill()
        self._process.wait()


def _run_template(orders: socket.socket, main: str, modules: Sequence[str]) -> None:
    for module in (main, *modules) if _FORKS else ():
        with suppress(ImportError):
            import_module(module)
    # Keeps the collector from copying the shared pages into every child.
    gc.freeze()
    # The system then reaps the children.
    signal.signal(signal.SIGCHLD, signal.SIG_IGN)
    while descriptors := socket.recv_fds(orders, 1, 1)[1]:
        if os.fork() == 0:
            orders.close()
            signal.signal(signal.SIGCHLD, signal.SIG_DFL)
            if not _FORKS:
                os.set_inheritable(descriptors[0], True)
                arguments = ["-P", "-m", _MODULE, "child", str(descriptors[0]), main]
                os.execv(sys.executable, [sys.executable, *arguments])
            _run_child(descriptors[0], main)
        os.close(descriptors[0])


def _run_child(descriptor: int, main: str) -> NoReturn:
    try:
        os.set_inheritable(descriptor, False)
        import_module(main).main(Connection(descriptor))
        sys.stdout.flush()
    except BaseException:
        traceback.print_exc()
    finally:
        os._exit(0)


if __name__ == "__main__":
    if sys.argv[1] == "child":
        _run_child(int(sys.argv[2]), sys.argv[3])
    _run_template(socket.socket(fileno=int(sys.argv[1])), sys.argv[2], sys.argv[3:])
