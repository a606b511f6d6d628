"""`proxring check` on a party's folder, or on a ring file."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from ..agents.errors import InputError
from ..agents.local.part import Part
from ..agents.methods.paper.conditions import ring_warnings
from ..agents.settings import Settings
from ..coordinator.deployment.keyfile import KEY_FILE, read_key
from ..coordinator.deployment.party import PART_FILE, STATE_FOLDER
from ..coordinator.deployment.ringfile import (
    RING_FILE,
    is_standing,
    read_members,
    read_ring,
    read_standing,
)
from ..coordinator.policy import Refusal, Site
from ..coordinator.policy.preview import describe_policy, preview
from ..scenarios.files import read_toml
from ..scenarios.loading import load_private
from ..scenarios.messages import at, counted
from ..scenarios.policy import require_standing_policy
from ..scenarios.scenario import with_own_method


@dataclass(frozen=True)
class Checked:
    text: str
    fields: dict[str, Any]
    warnings: list[str] = field(default_factory=list)
    refusal: Refusal | None = None


def check_deployed(path: Path, try_code: Callable[[Part, Settings], None]) -> Checked | None:
    """Return None for a path that is neither a party's folder nor a ring file."""
    try:
        if path.name == PART_FILE and path.with_name(RING_FILE).is_file():
            path = path.parent
        is_party = (path / RING_FILE).is_file() and not (path / "scenario.toml").exists()
        is_file = path.is_file()
    except OSError:  # the reader of scenarios reports it
        return None
    if is_party:
        return _check_folder(path, try_code)
    return _check_ring(path) if is_file and _lists_keys(read_toml(path)) else None


def _lists_keys(tree: dict[str, Any]) -> bool:
    """A ring file has its members' public keys where a scenario has their parts."""
    entries = tree.get("agents")
    members = entries if isinstance(entries, list) else []
    return "operator" in tree or any(isinstance(one, dict) and "key" in one for one in members)


def _check_ring(path: Path) -> Checked:
    settings = None if is_standing(path) else read_ring(path).settings
    members = read_standing(path) if settings is None else read_members(path)
    operator = members.operator and members.operator.name
    who = f"{counted(len(members.agents), 'agent')} and {'an' if operator else 'no'} operator"
    what = f"method {settings.method}" if settings else "a standing ring"
    fields = {
        "ring": str(path),
        "format": members.protocol,
        "agents": [agent.name for agent in members.agents],
        "operator": operator,
        "method": settings and settings.method,
    }
    text = (
        f"{path} is a valid ring file of format {members.protocol}: {who}, {what}\n"
        "`proxring check DIR` on an agent's folder shows what a run takes from that agent"
    )
    return Checked(
        text, fields, [*ring_warnings(settings, len(members.agents))] if settings else []
    )


def _check_folder(folder: Path, try_code: Callable[[Part, Settings], None]) -> Checked:
    ring_file = folder / RING_FILE
    listed = _check_ring(ring_file)
    if not (folder / KEY_FILE).exists() and not (folder / PART_FILE).exists():
        return listed
    members, public = read_members(ring_file), read_key(folder).public
    opening = listed.text.splitlines()[0]
    if members.operator and members.operator.key == public:
        text = f"{opening}\n{folder} is the operator's folder, so no data are read"
        return Checked(text, listed.fields, listed.warnings)
    name = next((agent.name for agent in members.agents if agent.key == public), None)
    if name is None:
        raise InputError(f"{folder / KEY_FILE}: {ring_file} does not list its public key, {public}")
    spec = load_private(folder / PART_FILE, name)
    if is_standing(ring_file):
        policy = require_standing_policy(spec)
        text = f"{opening}\n{name} answers each study that its policy allows\n\n"
        fields = listed.fields | {"agent": name, "policy": asdict(policy)}
        return Checked(text + describe_policy(policy), fields)
    ring = read_ring(ring_file)
    settings = with_own_method(ring.settings, spec)
    names = [agent.name for agent in ring.roster.agents]
    site = Site(spec, settings, names, listed.fields["operator"], folder)
    found = preview(site, folder / STATE_FOLDER)
    if found.part:
        with at(spec.place):
            try_code(found.part, settings)
    return Checked(found.outline, found.to_json(), listed.warnings + found.warnings, found.refusal)
