"""Split a scenario into one folder a party, each with a new key."""

import os
import shutil
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ...agents.errors import InputError
from ...protocol.keys import SecretKey
from ...protocol.roster import Member
from ...scenarios.export import write_files, write_private
from ...scenarios.scenario import Scenario
from ..records.workspace import slug
from .addresses import LAST_PORT
from .compose import BUILD_SERVICE, COMPOSE_FILE, check_image_name, compose_text
from .image import IMAGE_USER, image_files, image_tag
from .keyfile import write_key
from .ringfile import OPERATOR, Ring, ring_files

PORT = 7400


def folder_names(scenario: Scenario, *, operator: bool) -> list[str]:
    """Return a name for each agent, then the operator, that suits a folder, a service and DNS."""
    taken, names = {OPERATOR, BUILD_SERVICE, "localhost"}, []
    for agent in scenario.agents:
        stem = slug(agent.name)
        # A resolver reads "7" or "0x7" as an address.
        name = stem = f"agent-{stem}" if stem[0].isdigit() else stem
        number = 1
        while name in taken:
            number += 1
            name = f"{stem}-{number}"
        taken.add(name)
        names.append(name)
    return [*names, OPERATOR] if operator else names


def write_parties(scenario: Scenario, folders: Sequence[Path], addresses: Sequence[str]) -> None:
    """A folder beyond the agents' is the operator's."""
    count = len(scenario.agents)
    names = [*(agent.name for agent in scenario.agents), OPERATOR][: len(folders)]
    secrets = [SecretKey.generate() for _ in folders]
    members = [
        Member(name, secret.public, address)
        for name, secret, address in zip(names, secrets, addresses, strict=True)
    ]
    operator = members[count] if members[count:] else None
    public = ring_files(Ring(scenario.resolved().settings, tuple(members[:count]), operator))
    for folder, secret in zip(folders, secrets, strict=True):
        write_key(folder, secret)
        write_files({**public}, folder)
    for folder, agent in zip(folders, scenario.agents, strict=False):
        write_private(agent, scenario.settings.variables, folder)


def deploy_on_loopback(
    scenario: Scenario, out: Path, *, operator: bool = True, port: int = PORT
) -> list[Path]:
    """Return the parties' folders, to be started by hand."""
    folders = [out / name for name in folder_names(scenario, operator=operator)]
    _check_port(port, len(folders))
    with _filling(out):
        write_parties(scenario, folders, [f"127.0.0.1:{port + i}" for i in range(len(folders))])
    return folders


def deploy_with_compose(
    scenario: Scenario,
    out: Path,
    *,
    operator: bool = True,
    port: int = PORT,
    image: str | None = None,
) -> list[Path]:
    """Return the parties' folders. Without `image`, the Compose file builds this very proxring."""
    names = folder_names(scenario, operator=operator)
    folders = [out / name for name in names]
    _check_port(port, 1)
    if image is not None:
        check_image_name(image)
    context = {} if image else image_files()
    # A key has mode 0600, so its container must run as its owner, who must not be root.
    is_root = os.geteuid() == 0
    owner = IMAGE_USER if is_root else (os.geteuid(), os.getegid())
    text = compose_text(
        names,
        image or image_tag(context),
        builds=not image,
        user=owner,
        restarts=scenario.settings.recovery.restarts,
    )
    with _filling(out):
        write_parties(scenario, folders, [f"{name}:{port}" for name in names])
        write_files({**context}, out / BUILD_SERVICE)
        write_files({Path(COMPOSE_FILE): text.encode()}, out)
        for folder in folders if is_root else ():
            give_away(folder, owner)
    return folders


def give_away(folder: Path, owner: tuple[int, int]) -> None:
    # The folder goes last, so that its new owner cannot swap a path that is still to come.
    for path in (*folder.rglob("*"), folder):
        os.chown(path, *owner, follow_symlinks=False)


def empty(folder: Path) -> None:
    for path in folder.iterdir():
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
