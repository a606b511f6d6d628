"""Write a scenario's parties, to be started by hand, by Compose or by Docker Swarm."""

import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path

from ...agents.errors import InputError
from ...scenarios.export import write_files
from ...scenarios.scenario import Scenario
from .addresses import LAST_PORT
from .compose import COMPOSE_FILE, compose_text
from .image import IMAGE_USER, Image, image_for
from .parties import (
    BUILD_FOLDER,
    PORT,
    RELAY,
    check_names,
    folder_names,
    write_parties,
    write_standing,
)
from .ringfile import ring_files
from .stack import STACK_FILE, Task, plan_task, stack_text

_DASHBOARD_PORT = 8080


def deploy_on_loopback(
    scenario: Scenario,
    out: Path,
    *,
    operator: bool = True,
    port: int = PORT,
    portless: Collection[str] = (),
    serve: bool = False,
) -> list[Path]:
    """Return the parties' folders, to be started by hand."""
    folders = [out / name for name in folder_names(scenario, operator=operator, relay=serve)]
    _check_port(port, 1 if serve else len(folders))
    with _filling(out):
        if serve:
            write_standing(scenario, folders, out / RELAY, f"ws://127.0.0.1:{port}")
        else:
            addresses = [f"127.0.0.1:{port + index}" for index in range(len(folders))]
            write_parties(scenario, folders, addresses, portless)
    return folders


def deploy_with_compose(
    scenario: Scenario,
    out: Path,
    *,
    operator: bool = True,
    port: int = PORT,
    portless: Collection[str] = (),
    image: str | None = None,
    serve: bool = False,
    dashboard: int | None = None,
) -> list[Path]:
    """Return the parties' folders. Without `image`, the Compose file builds this very proxring."""
    names = folder_names(scenario, operator=operator, relay=serve)
    folders = [out / name for name in names]
    _check_port(port, 1)
    if dashboard is not None and not 1 <= dashboard <= LAST_PORT:
        raise InputError(f"--dashboard: a port is from 1 to {LAST_PORT}, got {dashboard}")
    _check_ledgers(scenario)
    chosen = image_for(scenario, image, serve=serve)
    # A key has mode 0600, so its container must run as its owner, who must not be root.
    is_root = os.geteuid() == 0
    owner = IMAGE_USER if is_root else (os.geteuid(), os.getegid())
    inner_port = _DASHBOARD_PORT + (port == _DASHBOARD_PORT)
    text = compose_text(
        names,
        chosen,
        user=owner,
        restarts=scenario.settings.recovery.restarts,
        serve=serve,
        dashboard=(dashboard, inner_port) if dashboard else None,
    )
    with _filling(out):
        if serve:
            write_standing(scenario, folders, out / RELAY, f"ws://{RELAY}:{port}")
        else:
            write_parties(scenario, folders, [f"{name}:{port}" for name in names], portless)
        write_files({**chosen.files}, out / BUILD_FOLDER)
        write_files({Path(COMPOSE_FILE): text.encode()}, out)
        for folder in [*folders, *[out / RELAY] * serve] if is_root else ():
            give_away(folder, owner)
    return folders


def deploy_with_swarm(
    scenario: Scenario,
    out: Path,
    *,
    operator: bool = True,
    port: int = PORT,
    portless: Collection[str] = (),
    image: str | None = None,
    on_node: Collection[str] = (),
) -> tuple[Image, list[Task]]:
    """The parts of the agents in `on_node` do not pass through the swarm's managers."""
    names = folder_names(scenario, operator=operator)
    _check_port(port, 1)
    check_names("--on-node", on_node, [agent.name for agent in scenario.agents])
    _check_ledgers(scenario)
    chosen = image_for(scenario, image)
    with _filling(out):
        folders = [out / name for name in names]
        ring = write_parties(scenario, folders, [f"{name}:{port}" for name in names], portless)
        ring_id, public = ring.roster.digest()[:8], list(ring_files(ring))
        tasks = [
            plan_task(
                folder,
                ring_id,
                public,
                # A ledger is written to, and a secret cannot be.
                on_node=agent.name in on_node or bool(agent.ledger and agent.ledger.exists()),
                # On another node it would find an empty volume, and forget what it has given out.
                keeps_records="policy" in agent.private or scenario.settings.privacy is not None,
            )
            for folder, agent in zip(folders, scenario.agents, strict=False)
        ]
        if operator:
            tasks.append(
                plan_task(folders[-1], ring_id, public, on_node=False, keeps_records=False)
            )
        text = stack_text(tasks, chosen.name, scenario.settings.recovery.restarts)
        write_files({**chosen.files}, out / BUILD_FOLDER)
        write_files({Path(STACK_FILE): text.encode()}, out)
    return chosen, tasks


def _check_ledgers(scenario: Scenario) -> None:
    for agent in scenario.agents:
        if "budget" in agent.private and Path(agent.private["budget"]["ledger"]).is_absolute():
            raise InputError(
                f"{agent.place}: budget: a container sees only its party's folder, and so not "
                f"{agent.ledger}; give the ledger a relative path, and deploy copies it there"
            )


def give_away(folder: Path, owner: tuple[int, int]) -> None:
    # The folder goes last, so that its new owner cannot swap a path that is still to come.
    for path in (*folder.rglob("*"), folder):
        os.chown(path, *owner, follow_symlinks=False)


def empty(folder: Path, keep: Collection[Path] = ()) -> None:
    for path in set(folder.iterdir()) - set(keep):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


def _check_port(port: int, count: int) -> None:
    if not 1 <= port <= LAST_PORT - count + 1:
        raise InputError(f"--port: must be from 1 to {LAST_PORT - count + 1} here, got {port}")


@contextmanager
def _filling(out: Path) -> Iterator[None]:
    """Accept only a new or empty folder, and leave nothing in it after an error."""
    try:
        is_new = not out.exists()
        out.mkdir(parents=True, exist_ok=True)
        if any(out.iterdir()):
            raise InputError(f"{out} is not empty; nothing was written. Choose another folder")
        try:
            yield
        except BaseException:
            empty(out)
            if is_new:
                out.rmdir()
            raise
    except OSError as error:
        raise InputError(f"{error.filename or out}: cannot write there: {error.strerror}") from None
