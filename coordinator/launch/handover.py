"""The file in which the launcher hands one local party its seat and its own private part.

It lies in a folder that only the user can read, and never crosses the ring. Objects passed from
Python are the one thing in it that is pickled, since a closure has no other form.
"""

import sys
import sysconfig
from dataclasses import asdict, dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from ...agents.errors import InputError
from ...agents.settings import Recovery, Schedule, Settings, Stop
from ...protocol.keys import PublicKey, SecretKey
from ...protocol.roster import Member, Roster, Seat
from ...protocol.storage import pack_tree, unpack_tree, write_atomically
from ...scenarios.scenario import AgentSpec


@dataclass(frozen=True)
class Handover:
    settings: Settings
    seat: Seat
    # None for the operator.
    spec: AgentSpec | None
    state_folder: Path
    # Whether the checkpoints outlive the run, and so must survive a power cut.
    durable: bool
    # For a `party_main` other than the usual one.
    extra: Any = None


def ending_file(handover_file: Path) -> Path:
    """Where the first agent leaves the result for the launcher."""
    return handover_file.with_suffix(".ending")


def write_handover(path: Path, handover: Handover) -> None:
    seat, spec = handover.seat, handover.spec
    members = [*seat.roster.agents, *filter(None, [seat.roster.operator])]
    tree = {
        "settings": asdict(handover.settings),
        "members": [(m.name, m.key.link, m.key.mask, m.address) for m in members],
        "seat": (len(seat.roster.agents), seat.position, seat.secret.seed, seat.listen),
        "spec": spec and (spec.name, _pack_private(spec), str(spec.folder), spec.source),
        "rest": (str(handover.state_folder), handover.durable, handover.extra),
        "import_path": [str(entry) for entry in sys.path],
    }
    write_atomically(path, pack_tree(tree), durable=False)


def read_handover(path: Path) -> Handover:
    tree = unpack_tree(path.read_bytes())
    sys.path[:] = tree["import_path"]
    members = [Member(name, PublicKey(*key), address) for name, *key, address in tree["members"]]
    agents, position, seed, listen = tree["seat"]
    roster = Roster(tuple(members[:agents]), members[agents] if members[agents:] else None)
    spec = None
    if tree["spec"]:
        name, private, folder, source = tree["spec"]
        spec = AgentSpec(name, unpack_tree(private, _unpickle), Path(folder), source)
    state_folder, durable, extra = tree["rest"]
    seat = Seat(roster, position, SecretKey(seed), listen)
    return Handover(_settings(tree["settings"]), seat, spec, Path(state_folder), durable, extra)


def _settings(tree: dict[str, Any]) -> Settings:
    for key, kind in (
        ("gamma", Schedule),
        ("alpha", Schedule),
        ("stop", Stop),
        ("recovery", Recovery),
    ):
        tree[key] = tree[key] and kind(**tree[key])
    if isinstance(tree["variables"], list):
        tree["variables"] = tuple(tree["variables"])
    return Settings(**tree)


def _pack_private(spec: AgentSpec) -> bytes:
    try:
        return pack_tree(spec.private, pickle_by_value)
    except Exception as error:  # pickling runs the user's code
        raise InputError(
            f"{spec.place}: an object cannot be moved to the agent's process ({error}); "
            'name it as "module:name", or solve in process'
        ) from error


def pickle_by_value(value: object) -> bytes:
    """Carry the user's own code by value: importing its module would load all agents' data."""
    import cloudpickle

    registered = cloudpickle.list_registry_pickle_by_value()
    own = [
        module
        for name, module in list(sys.modules.items())
        if name not in registered and _is_users(name, module)
    ]
    for module in own:
        cloudpickle.register_pickle_by_value(module)
    try:
        return bytes(cloudpickle.dumps(value))
    finally:
        for module in own:
            cloudpickle.unregister_pickle_by_value(module)


_LIBRARY_FOLDERS = (sysconfig.get_path("stdlib"), sysconfig.get_path("purelib"))


def _is_users(name: str, module: object) -> bool:
    if type(module) is not ModuleType or module.__name__ != name:
        return False
    file = vars(module).get("__file__") or ""
    installed = file.startswith(_LIBRARY_FOLDERS) or "-packages/" in file
    return file.endswith(".py") and not installed and name.split(".")[0] != "proxring"


def _unpickle(data: bytes) -> Any:
    import cloudpickle

    return cloudpickle.loads(data)
