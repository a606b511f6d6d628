"""What an agent costs while it waits, and whether its memory grows."""

import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import suppress

import psutil
from table import Row

import proxring
from proxring.agents.methods.base import Figures
from proxring.coordinator.launch.launcher import OPERATOR, Watcher, run_ring

IDLE_SECONDS = 10
MOST_MEGABYTES = 80
ROUNDS = 100_000


def idle_agent() -> tuple[float, float]:
    """Return the share of a core and the resident MB of an agent whose neighbours are away."""
    command = [sys.executable, "-m", "proxring"]
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory() as folder:
        deploy = ["deploy", "paper", "--loopback", f"--port={port}", f"--out={folder}"]
        subprocess.run([*command, *deploy], check=True, capture_output=True)
        agent = psutil.Popen([*command, "agent", f"{folder}/agent-2"], stderr=subprocess.DEVNULL)
        try:
            time.sleep(3)
            share = agent.cpu_percent(IDLE_SECONDS) / 100
            if agent.poll() is not None:
                sys.exit(f"the idle agent exited with code {agent.returncode}")
            return share, agent.memory_info().rss / 1e6
        finally:
            agent.kill()
            agent.wait()


class Memory(Watcher):
    """Each agent's resident MB after a tenth of the rounds, and near the end."""

    def __init__(self) -> None:
        self.agents: list[psutil.Process] = []
        self.early: list[float] = []
        self.late: list[float] = []

    def started(self, name: str, pid: int) -> None:
        if name != OPERATOR:
            self.agents.append(psutil.Process(pid))

    def progress(self, round: int, figures: Figures | None) -> None:
        if round > ROUNDS * (0.99 if self.early else 0.1) and not self.late:
            with suppress(psutil.NoSuchProcess):
                sizes = [agent.memory_info().rss / 1e6 for agent in self.agents]
                (self.late if self.early else self.early).extend(sizes)


def footprint_rows() -> Iterator[Row]:
    share, size = idle_agent()
    yield Row("an idle agent's processor time", f"{share:.1%}", "", "", "≤ 2%", share <= 0.02)
    limit = f"< {MOST_MEGABYTES} MB"
    yield Row("an idle agent's memory", f"{size:.0f} MB", "", "", limit, size < MOST_MEGABYTES)
    memory = Memory()
    run_ring(proxring.load("paper").override(method="km", rounds=ROUNDS), watcher=memory)
    late, early = max(zip(memory.late, memory.early, strict=True), key=lambda mb: mb[0] / mb[1])
    yield Row(
        "memory after a million hops",
        f"{late:.1f} MB",
        f"after a tenth of them: {early:.1f} MB",
        f"{late / early:.2f}",
        "≤ 1.05",
        late <= 1.05 * early and max(memory.late) < MOST_MEGABYTES,
    )
