"""How often a lap waits for the network, directly and through `proxring relay`."""

import socket
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from table import Row

import proxring
from proxring.coordinator.deployment.deploy import deploy_on_loopback
from proxring.coordinator.deployment.ringfile import RING_FILE, read_ring, ring_files
from proxring.coordinator.launch.forwarder import Forwarder

AGENTS = 5
# On each connection, so that the relay is as far from a party as its neighbour is.
DELAY_SECONDS = 0.025
ROUNDS = 40
LIMIT = 2.2
COMMAND = [sys.executable, "-m", "proxring"]


def free_address() -> str:
    with socket.create_server(("127.0.0.1", 0)) as server:
        return f"127.0.0.1:{server.getsockname()[1]}"


def lap_seconds(*, relayed: bool) -> float:
    """The time that the parties and the relay work is left in."""
    scenario = proxring.load("paper", I=AGENTS).override(method="km", rounds=ROUNDS)
    with ExitStack() as stack:
        out = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        network = stack.enter_context(Forwarder(DELAY_SECONDS, keep=False))
        folders = deploy_on_loopback(scenario, out, operator=False)
        ring = read_ring(folders[0] / RING_FILE)
        addresses = [free_address() for _ in range(1 if relayed else AGENTS)]
        routes = [network.route(address, address) for address in addresses]
        agents = tuple(
            replace(agent, address=None if relayed else routes[place])
            for place, agent in enumerate(ring.agents)
        )
        ring = replace(ring, agents=agents, relay=f"ws://{routes[0]}" if relayed else None)
        for folder in folders:
            (folder / RING_FILE).write_bytes(ring_files(ring)[Path(RING_FILE)])

        def start(*arguments: str | Path) -> subprocess.Popen[bytes]:
            pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
            process = stack.enter_context(subprocess.Popen([*COMMAND, *arguments], **pipes))
            stack.callback(process.kill)
            return process

        if relayed:
            start("relay", folders[0] / RING_FILE, "--listen", addresses[0])
        parties = [
            start("agent", folder, *([] if relayed else ["--listen", addresses[place]]))
            for place, folder in enumerate(folders)
        ]
        if any(party.wait() for party in parties):
            sys.exit("the ring failed")
        result = proxring.read_run(folders[0] / "result")
    assert result.laps
    # The seconds also hold the lap that starts the epoch.
    return result.seconds / (result.laps + 1)


def relayed_rows() -> Iterator[Row]:
    direct, relayed = (lap_seconds(relayed=choice) / DELAY_SECONDS for choice in (False, True))
    yield Row(
        f"network delays in a lap through the relay, {AGENTS} agents",
        f"{relayed:.1f}",
        f"direct: {direct:.1f}",
        f"{relayed / direct:.2f}",
        f"≤ {LIMIT:.2f}",
        relayed <= LIMIT * direct,
    )
