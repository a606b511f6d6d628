"""Starts the parties of a local run, starts a killed one again, and leaves none behind.

It is a fresh interpreter that reads no private data, so a fork holds nothing of another party, and
the imports are paid for once. Standard input is the lifeline: when the launcher goes, however it
goes, the pipe closes and everything here ends.

    python -m proxring.coordinator.launch.supervisor FOLDER EVENTS fork|exec

With `exec` each party is a fresh interpreter too, and this process never loads NumPy.
"""

import gc
import json
import os
import select
import shutil
import signal
import sys
import threading
import traceback
from collections import Counter
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any, NoReturn

from .events import send_event

PLAN_FILE = "plan.json"
_MODULE = f"{__package__}.supervisor"
_LIFELINE = 0


class Supervisor:
    def __init__(self, folder: Path, events: int, *, forks: bool) -> None:
        plan = _read_plan(folder)
        self._folder, self._forks = folder, forks
        self._parties: list[dict[str, Any]] = plan["parties"]
        self._most_restarts: int = plan["restarts"]
        self._events = events
        self._children: dict[int, int] = {}
        self._restarts: Counter[int] = Counter()
        self._wake_up, self._wake_up_writer = os.pipe()
        # The parties' lifeline, which closes when this process goes.
        self._tether, self._tether_writer = os.pipe()
        for module in (plan["party_main"], *plan["imports"]) if forks else ():
            import_module(module)

    def run(self) -> None:
        os.set_blocking(self._wake_up_writer, False)
        signal.set_wakeup_fd(self._wake_up_writer, warn_on_full_buffer=False)
        signal.signal(signal.SIGCHLD, lambda *_: None)
        signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))
        # Keeps the collector from copying the shared pages into every child.
        gc.freeze()
        poller = select.poll()
        for descriptor in (_LIFELINE, self._wake_up):
            poller.register(descriptor, select.POLLIN)
        try:
            for index in range(len(self._parties)):
                self._start(index)
            while _LIFELINE not in dict(poller.poll()):
                os.read(self._wake_up, 4096)
                self._reap()
        finally:
            for pid in self._children:
                os.kill(pid, signal.SIGKILL)
            for pid in self._children:
                os.waitpid(pid, 0)

    def _emit(self, index: int, *event: object) -> None:
        send_event(self._events, index, *event)

    def _reap(self) -> None:
        while self._children:
            pid, status = os.waitpid(-1, os.WNOHANG)
            if pid == 0:
                return
            index, code = self._children.pop(pid), os.waitstatus_to_exitcode(status)
            how = f"was killed by signal {-code}" if code < 0 else f"exited with code {code}"
            if code == 0:
                self._emit(index, "left")
            elif self._restarts[index] < self._most_restarts:
                self._restarts[index] += 1
                self._emit(index, "restarted", how)
                self._start(index)
            else:
                self._emit(index, "broke", f"{how} after {self._most_restarts} restarts")

    def _start(self, index: int) -> None:
        pid = os.fork()
        if pid == 0:
            self._become(index)
        self._children[pid] = index
        self._emit(index, "started", pid)

    def _become(self, index: int) -> NoReturn:
        party = self._parties[index]
        try:
            signal.set_wakeup_fd(-1)
            for number in (signal.SIGCHLD, signal.SIGTERM, signal.SIGINT):
                signal.signal(number, signal.SIG_DFL)
            others = [other["socket"] for other in self._parties if other is not party]
            for descriptor in (self._wake_up, self._wake_up_writer, self._tether_writer, *others):
                os.close(descriptor)
            # What a party prints, its user's code included, stays in its own log.
            log = os.open(party["log"], os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
            os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
            os.dup2(log, 1)
            os.dup2(log, 2)
            if self._forks:
                _run_party(self._folder, index, self._events, self._tether)
            for descriptor in (self._events, self._tether, party["socket"]):
                os.set_inheritable(descriptor, True)
            arguments = map(str, (self._folder, self._events, "party", index, self._tether))
            os.execv(sys.executable, [sys.executable, "-P", "-m", _MODULE, *arguments])
        except BaseException:
            traceback.print_exc()
        finally:
            os._exit(1)


def _read_plan(folder: Path) -> Any:
    return json.loads((folder / PLAN_FILE).read_text())


def _run_party(folder: Path, index: int, events: int, tether: int) -> NoReturn:
    threading.Thread(target=_exit_with, args=(tether,), daemon=True).start()
    plan = _read_plan(folder)
    party = plan["parties"][index]
    with suppress(OSError):
        Path("/proc/self/comm").write_text(party["name"], errors="replace")
    emit = partial(send_event, events, index)
    import_module(plan["party_main"]).main(Path(party["handover"]), emit)
    os._exit(0)


def _exit_with(lifeline: int) -> None:
    os.read(lifeline, 1)
    os._exit(1)


def main() -> None:
    folder, events, mode = Path(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
    if mode == "party":
        _run_party(folder, int(sys.argv[4]), events, int(sys.argv[5]))
    try:
        if mode == "fork":
            # Imported while the launcher is still writing the plan.
            import_module(".local_party", __package__)
        if os.read(_LIFELINE, 1):
            Supervisor(folder, events, forks=mode == "fork").run()
    finally:
        shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
    os._exit(0)
