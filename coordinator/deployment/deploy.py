"""Split a scenario into one folder a party, each with a new key."""

import os
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from ...agents.errors import InputError
from ...agents.settings import MOST_AGENTS
from ...protocol.keys import SecretKey
from ...protocol.roster import Member
from ...scenarios.export import write_files, write_private
from ...scenarios.messages import unknown
from ...scenarios.scenario import Scenario
from ..records.workspace import slug
from .addresses import LAST_PORT
from .compose import BUILD_SERVICE, COMPOSE_FILE, check_image_name, compose_text
from .image import IMAGE_USER, image_files, image_tag
from .keyfile import write_key
from .ringfile import OPERATOR, Ring, check_ring, ring_files

PORT = 7400


def folder_names(scenario: Scenario, *, operator: bool) -> list[str]:
    """Return a name for each agent, then the operator, that suits a folder, a service and DNS."""
    taken, names = {OPERATOR, BUILD_SERVICE, "localhost"}, []
    for agent in scenario.agents:
        stem = slug(agent.name)
        # A resolver reads "7" or "0x7" as an address, and Compose before 2.19 "x-…" as no service.
        if stem[0].isdigit() or stem.startswith("x-") or (stem == "x" and stem in taken):
            stem = f"agent-{stem}"
        name, number = stem, 1
        while name in taken:
            number += 1
            name = f"{stem}-{number}"
        taken.add(name)
        names.append(name)
    return [*names, OPERATOR] if operator else names


def write_parties(
    scenario: Scenario,
    folders: Sequence[Path],
    addresses: Sequence[str],
    portless: Collection[str] = (),
) -> None:
    """A folder beyond the agents' is the operator's. Those named in `portless` get no address."""
    count = len(scenario.agents)
    if count > MOST_AGENTS:
        raise InputError(f"a deployed ring has at most {MOST_AGENTS} agents, not {count:,}")
    names = [*(agent.name for agent in scenario.agents), OPERATOR][: len(folders)]
    for name in portless:
        if name not in names:
            raise InputError(f"--no-address: {unknown('party', name, names)}")
    secrets = [SecretKey.generate() for _ in folders]
    members = [
        Member(name, secret.public, None if name in portless else address)
        for name, secret, address in zip(names, secrets, addresses, strict=True)
    ]
    operator = members[count] if members[count:] else None
    ring = Ring(scenario.resolved().settings, tuple(members[:count]), operator)
    check_ring(ring)
    public = ring_files(ring)
    for folder, secret in zip(folders, secrets, strict=True):
        write_key(folder, secret)
        write_files({**public}, folder)
    for folder, agent in zip(folders, scenario.agents, strict=False):
        write_private(agent, scenario.settings.variables, folder)


def deploy_on_loopback(
    scenario: Scenario,
    out: Path,
    *,
    operator: bool = True,
    port: int = PORT,
    portless: Collection[str] = (),
) -> list[Path]:
    """Return the parties' folders, to be started by hand."""
    folders = [out / name for name in folder_names(scenario, operator=operator)]
    _check_port(port, len(folders))
    with _filling(out):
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
) -> list[Path]:
    """Return the parties' folders. Without `image`, the Compose file builds this very proxring."""
    names = folder_names(scenario, operator=operator)
    folders = [out / name for name in names]
    _check_port(port, 1)
    if image is not None:
        check_image_name(image)
    _check_ledgers(scenario)
    context = {} if image else image_files(_extras(scenario))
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
        write_parties(scenario, folders, [f"{name}:{port}" for name in names], portless)
        write_files({**context}, out / BUILD_SERVICE)
        write_files({Path(COMPOSE_FILE): text.encode()}, out)
        for folder in folders if is_root else ():
            give_away(folder, owner)
    return folders


def _extras(scenario: Scenario) -> list[str]:
    """Return the optional extras of proxring that the parties need."""
    has_model = any("model" in agent.private for agent in scenario.agents)
    return ["models"] * has_model + ["privacy"] * (scenario.settings.privacy is not None)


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
