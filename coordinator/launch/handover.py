"""The file in which the launcher hands one local party its seat and its own private part.

It lies in a folder that only the user can read, and never crosses the ring. It is pickled, since
a function passed from Python has no other form.
"""

import pickle
import sys
import sysconfig
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import Any

from ...agents.errors import InputError
from ...agents.settings import Settings
from ...protocol.keys import SecretKey
from ...protocol.roster import Seat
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
    # The rounds at which this party is to be killed.
    crashes: tuple[int, ...] = ()


def ending_file(handover_file: Path) -> Path:
    """Where an agent leaves its ending for the launcher."""
    return handover_file.with_suffix(".ending")


def crash_mark(handover_file: Path, round: int) -> Path:
    """Exists once the party has had the crash that was planned for this round."""
    return handover_file.with_suffix(f".crashed-{round}")


def write_handover(path: Path, handover: Handover) -> None:
    spec = handover.spec
    # A key that has been used holds derived ones, which cannot be pickled.
    seat = replace(handover.seat, secret=SecretKey(handover.seat.secret.seed))
    try:
        # Packed as plain values, on whose form the fingerprints of stored checkpoints depend.
        private = spec and pack_tree(spec.private, pickle_by_value)
        rest = pickle_by_value(
            replace(handover, seat=seat, spec=spec and replace(spec, private={}))
        )
    except Exception as error:  # pickling runs the user's code
        raise InputError(
            f"{spec.place if spec else 'the operator'}: an object cannot be moved to this party's "
            f'process ({error}); name it as "module:name", or solve in process'
        ) from error
    import_path = [str(entry) for entry in sys.path]
    write_atomically(path, pack_tree([import_path, rest, private]), durable=False)


def read_handover(path: Path) -> Handover:
    sys.path[:], rest, private = unpack_tree(path.read_bytes())
    handover: Handover = pickle.loads(rest)
    if handover.spec:
        handover.spec.private.update(unpack_tree(private, pickle.loads))
    return handover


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
