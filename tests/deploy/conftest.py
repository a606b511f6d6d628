import json
import os
import socket
import subprocess
from contextlib import ExitStack

import pytest
from processes import COMMAND


@pytest.fixture
def port():
    """The first of five free ports, below those that the system hands out by itself."""
    for attempt in range(200):
        first = 20_000 + (os.getpid() + attempt) * 5 % 10_000
        try:
            with ExitStack() as stack:
                for offset in range(5):
                    stack.enter_context(socket.create_server(("127.0.0.1", first + offset)))
        except OSError:
            continue
        return first
    pytest.fail("no free ports")


class Running:
    def __init__(self, folder, options, stem, command):
        self._out, self._log = stem.with_suffix(".out"), stem.with_suffix(".log")
        kind = "operator" if folder.name == "operator" else "agent"
        with self._out.open("w") as out, self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*command, kind, folder, "--json", *map(str, options)],
                stdout=out,
                stderr=log,
                env=os.environ | {"OMP_NUM_THREADS": "1"},
            )

    @property
    def log(self):
        return self._log.read_text()

    def ends(self, code):
        """Return the printed result, if any."""
        assert self.process.wait(120) == code, self.log
        return json.loads(self._out.read_text() or "null")

    def kill(self):
        self.process.kill()
        self.process.wait()


@pytest.fixture
def start(tmp_path):
    """Start the party of a folder, as its owner would."""
    started = []

    def start(folder, *options, command=COMMAND):
        started.append(Running(folder, options, tmp_path / f"process-{len(started)}", command))
        return started[-1]

    yield start
    for party in started:
        party.kill()
