"""A study: the public settings of a scenario, and the names of the agents that take part."""

import tomllib
from dataclasses import replace
from pathlib import Path
from typing import Any

import tomli_w

from ...agents.errors import InputError
from ...scenarios import values
from ...scenarios.files import read_toml
from ...scenarios.messages import at, shown, table_of, unknown
from ...scenarios.public import PUBLIC_KEYS
from ..deployment.ringfile import PRIVATE_VARIABLES, Members, Ring, parse_format, ring_for

LARGEST_STUDY = 2**20
# Room for a study, and for the names and keys of the most agents.
LARGEST_OFFER = LARGEST_STUDY + 2**18


def read_study(path: Path, members: Members) -> tuple[bytes, Ring]:
    """Return the text that the agents are sent, with every default that depends on the operator."""
    tree = read_toml(path)
    with at(path):
        with at("format"):
            parse_format(tree.pop("format", 1))
        if path.stem.strip() and path.stem.isprintable():
            tree.setdefault("name", path.stem[: values.LONGEST_NAME])
        with at("agents"):
            tree["agents"] = _names(tree.get("agents", [agent.name for agent in members.agents]))
        _refuse_files(tree)
        text = tomli_w.dumps(tree).encode()
        if len(text) > LARGEST_STUDY:
            raise InputError(f"a study is larger than the limit of {LARGEST_STUDY >> 20} MiB")
    return text, study_ring(text, members, str(path))


def study_ring(text: bytes, members: Members, source: str = "the study") -> Ring:
    """Opens no file. The order on the ring is that of the reader's own ring file."""
    with at(source):
        try:
            tree = tomllib.loads(text.decode())
        except (ValueError, RecursionError):
            raise InputError("not valid TOML") from None
        _refuse_files(tree)
        with at("agents"):
            chosen, known = _names(tree.pop("agents", [])), [one.name for one in members.agents]
            for name in chosen:
                if name not in known:
                    raise InputError(f"the ring file has an {unknown('agent', name, known)}")
    # With nothing shared, or with couplings, a scenario's parts would have shown this.
    tree.setdefault(PRIVATE_VARIABLES, bool(tree.get("couplings")) or tree.get("variables") == [])
    agents = tuple(agent for agent in members.agents if agent.name in chosen)
    ring = ring_for(replace(members, agents=agents), tree, source, Path())
    if (privacy := ring.settings.privacy) and privacy.honest > len(agents):
        raise InputError(
            f"{source}: [privacy]: honest: must be at most the number of agents, {len(agents)}"
        )
    return ring


def _refuse_files(tree: dict[str, Any]) -> None:
    table_of(tree, (*PUBLIC_KEYS, PRIVATE_VARIABLES, "agents"))
    method = tree.get("method")
    if isinstance(method, dict) and isinstance(method.get("start"), str):
        raise InputError("[method]: start: a study may not name a file; list the numbers")
    if isinstance(method, dict) and "object" in method:
        raise InputError(
            "[method]: object: a study may not name code; each agent names its own in part.toml"
        )


def _names(entries: object) -> list[str]:
    """Read `agents = ["a", "b"]`, or a scenario's [[agents]] with their names alone."""
    if not isinstance(entries, list) or not entries:
        raise InputError(f'expected a list such as ["north", "south"], got {shown(entries)}')
    names: list[str] = []
    for entry in entries:
        if isinstance(entry, dict) and (others := entry.keys() - {"name"}):
            raise InputError(
                f"a study holds public settings only; {shown(min(others))} belongs in that "
                "agent's own folder"
            )
        name = values.label(entry.get("name") if isinstance(entry, dict) else entry)
        if name in names:
            raise InputError(f"the name {shown(name)} is used twice")
        names.append(name)
    return names
