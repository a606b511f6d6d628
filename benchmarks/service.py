"""A standing ring: a study against `proxring run`, and what its agents cost over time."""

import json
import logging
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import numpy as np
import psutil
from table import HEADER, Row, at_most, side_by_side

from proxring.coordinator.deployment.keyfile import write_key
from proxring.coordinator.deployment.ringfile import RING_FILE, Members, standing_files
from proxring.coordinator.launch.pool import share_cores
from proxring.coordinator.standing.submission import open_submission, submit
from proxring.protocol.keys import SecretKey
from proxring.protocol.roster import Member

COMMAND = [sys.executable, "-m", "proxring"]
SITES = [f"site-{number}" for number in range(1, 6)]
ROWS, STUDIES, IDLE_SECONDS = 2000, 200, 5
FIT = '[fit]\nformula = "y ~ a + b + c + d"\nloss = "logistic"\n'
PART = 'table = "rows.csv"\n[policy]\ncolumns = ["y", "a", "b", "c", "d"]\nmin_agents = 2\n'


def write_sites(root: Path) -> None:
    random = np.random.default_rng(0)
    for site in SITES:
        columns = random.normal(size=(ROWS, 4))
        events = random.logistic(size=ROWS) < columns @ [1, -0.5, 0.25, 0]
        (root / site).mkdir()
        (root / site / "part.toml").write_text(PART)
        table = np.column_stack([events, columns])
        np.savetxt(root / site / "rows.csv", table, "%.6g", ",", header="y,a,b,c,d", comments="")
    agents = (f'[[agents]]\nname = "{site}"\nfile = "{site}/part.toml"\n' for site in SITES)
    (root / "scenario.toml").write_text(FIT + "".join(agents))
    (root / "study.toml").write_text(FIT)
    (root / "pair.toml").write_text(f"agents = {SITES[:2]}\n{FIT}")


@contextmanager
def standing_ring(root: Path, *, relayed: bool) -> Iterator[list[psutil.Process]]:
    """Yield the agents' services."""
    with ExitStack() as stack:
        probes = [stack.enter_context(socket.create_server(("127.0.0.1", 0))) for _ in range(6)]
        addresses = [f"127.0.0.1:{probe.getsockname()[1]}" for probe in probes]
    members = []
    for name, address in zip([*SITES, "operator"], addresses, strict=True):
        write_key(root / name, secret := SecretKey.generate())
        members.append(Member(name, secret.public, None if relayed else address))
    relay = f"ws://{addresses[0]}" if relayed else None
    (text,) = standing_files(Members(tuple(members[:-1]), members[-1], relay)).values()
    for member in members:
        (root / member.name / RING_FILE).write_bytes(text)
    commands = [["agent", root / site, "--serve"] for site in SITES]
    commands += [["relay", root / "operator" / RING_FILE, "--listen", addresses[0]]] * relayed
    # As `proxring run` shares the cores among its parties.
    environment = os.environ | share_cores(len(members))
    with ExitStack() as stack:
        processes = []
        for command in commands:
            process = psutil.Popen([*COMMAND, *command], stderr=subprocess.DEVNULL, env=environment)
            stack.callback(process.wait)
            stack.callback(process.terminate)
            processes.append(process)
        study(root, "study.toml")
        yield processes[: len(SITES)]


def study(root: Path, name: str) -> None:
    submission = open_submission(root / name, root / "operator", patience=120)
    result = submit(submission, lambda *_: None)
    assert result.status == "solved", result.message


def speed_row(root: Path, way: str) -> Row:
    answers = []

    def timed(*arguments: object) -> float:
        began = time.perf_counter()
        command = [*COMMAND, *map(str, arguments), "--json"]
        done = subprocess.run(command, check=True, capture_output=True)
        answers.append(json.loads(done.stdout)["x"])
        return time.perf_counter() - began

    submitted, run = side_by_side(
        lambda: timed("submit", root / "study.toml", root / "operator"),
        lambda: timed("run", root / "scenario.toml"),
        repeats=3,
    )
    np.testing.assert_allclose(answers[0], answers[1], rtol=1e-9)
    return at_most(1, f"a five-site fit by `submit`, {way}", submitted, "`proxring run`", run)


def family(service: psutil.Process) -> list[psutil.Process]:
    return [service, *service.children()]


def idle_row(services: list[psutil.Process], way: str) -> Row:
    def seconds() -> np.ndarray:
        return np.array([sum(sum(p.cpu_times()[:2]) for p in family(one)) for one in services])

    before = seconds()
    time.sleep(IDLE_SECONDS)
    share = (seconds() - before).max() / IDLE_SECONDS
    return Row(
        f"an idle service's processor time, {way}", f"{share:.1%}", "", "", "< 1%", share < 0.01
    )


def memory_row(root: Path, service: psutil.Process) -> Row:
    sizes = []
    for count in (STUDIES // 10, STUDIES - STUDIES // 10):
        for _ in range(count):
            study(root, "pair.toml")
        sizes.append(sum(process.memory_info().rss for process in family(service)) / 1e6)
    early, late = sizes
    work, against = f"a service's memory after {STUDIES} studies", f"after a tenth: {early:.1f} MB"
    return Row(
        work, f"{late:.1f} MB", against, f"{late / early:.2f}", "≤ 1.05", late <= 1.05 * early
    )


def service_rows() -> Iterator[Row]:
    for relayed, way in ((False, "with open ports"), (True, "through a relay")):
        with tempfile.TemporaryDirectory() as folder:
            write_sites(root := Path(folder))
            with standing_ring(root, relayed=relayed) as services:
                yield speed_row(root, way)
                yield idle_row(services, way)
                if relayed:
                    yield memory_row(root, services[0])


if __name__ == "__main__":
    # The first study waits for the services to start, and would call each site down in the table.
    logging.disable(logging.WARNING)
    print(HEADER)
    missed = False
    for row in service_rows():
        print(row, flush=True)
        missed |= not row.holds
    sys.exit(missed)
