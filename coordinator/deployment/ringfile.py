"""The ring file: the public settings of a scenario, and who is on the ring."""

import io
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from ...agents.errors import InputError
from ...agents.runtime.declaration import newer_settings
from ...agents.runtime.order import ring_order
from ...agents.settings import MOST_AGENTS, Settings
from ...protocol.capabilities import NEWEST_PROTOCOL, capabilities_of
from ...protocol.keys import PublicKey
from ...protocol.roster import Member, Roster
from ...scenarios import values
from ...scenarios.compatibility import check_compatible
from ...scenarios.files import read_toml
from ...scenarios.messages import at, shown, table_of
from ...scenarios.public import PUBLIC_KEYS, parse_settings, require_writable, settings_tree
from ...scenarios.schema import PRIVATE_KEYS
from .addresses import dial_address, relay_url

RING_FILE = "ring.toml"
OPERATOR = "operator"
_START_FILE = "ring.start.npy"
_MOST_INLINE = 1000
# A scenario shows this by its agents, whose parts a ring file lacks.
PRIVATE_VARIABLES = "private_variables"


@dataclass(frozen=True)
class Members:
    """Who is on a ring. A standing ring's file holds nothing else."""

    agents: tuple[Member, ...]
    operator: Member | None
    relay: str | None = None
    protocol: int = NEWEST_PROTOCOL


@dataclass(frozen=True)
class Ring:
    settings: Settings
    # As listed; `roster` has them in ring order.
    agents: tuple[Member, ...]
    operator: Member | None
    relay: str | None = None

    @property
    def roster(self) -> Roster:
        return Roster(tuple(ring_order(self.agents, self.settings)), self.operator, self.relay)


def read_ring(path: Path) -> Ring:
    members, problem = _read(path)
    if not problem:
        raise InputError(
            f"{path}: it lists members and no problem. Add the public settings or, for a "
            "standing ring, use `proxring agent --serve` and `proxring submit`"
        )
    with at(path):
        _refuse_other_files(problem.get("method"))
    return ring_for(members, problem, str(path), path.parent)


def read_members(path: Path) -> Members:
    """Read any ring file, and leave its problem aside."""
    return _read(path)[0]


def is_standing(path: Path) -> bool:
    return not _read(path)[1]


def read_standing(path: Path) -> Members:
    members, problem = _read(path)
    with at(path):
        if problem:
            raise InputError(
                f"a standing ring's file lists only its members; move {next(iter(problem))!r} "
                "and the other settings to the file of a study"
            )
        check_standing(members)
    return members


def _read(path: Path) -> tuple[Members, dict[str, Any]]:
    """Return the members, and the other keys."""
    tree = read_toml(path)
    with at(path):
        with at("format"):
            protocol = parse_format(tree.pop("format", 1))
        table_of(tree, (*PUBLIC_KEYS, PRIVATE_VARIABLES, "agents", OPERATOR, "relay"))
        entries, operator_entry = tree.pop("agents", []), tree.pop(OPERATOR, None)
        if not isinstance(entries, list):
            raise InputError("agents: begin each agent with [[agents]], in double brackets")
        if not 1 <= len(entries) <= MOST_AGENTS:
            raise InputError(f"a ring has 1 to {MOST_AGENTS} [[agents]], not {len(entries)}")
        agents = tuple(_agent(entry, index) for index, entry in enumerate(entries))
        operator = None if operator_entry is None else _operator(operator_entry)
        _refuse_duplicates(agents, operator)
        with at("relay"):
            relay = relay_url(tree.pop("relay")) if "relay" in tree else None
        if relay and not capabilities_of(protocol).relay:
            raise InputError(_needs_format_3("a relay"))
    return Members(agents, operator, relay, protocol), tree


def ring_for(members: Members, problem: Mapping[str, Any], source: str, folder: Path) -> Ring:
    """Return the ring of these members for the public settings of a ring file or a study."""
    tree = dict(problem)
    with at(f"{source}: {PRIVATE_VARIABLES}"):
        private_variables = values.flag(tree.pop(PRIVATE_VARIABLES, False))
    settings = parse_settings(tree, source, folder, [agent.name for agent in members.agents])
    settings = replace(settings, protocol=members.protocol, private_variables=private_variables)
    if settings.method == "auto":
        # Never negotiated: a neighbour could then talk the ring down to a method that leaks.
        settings = replace(settings, method="noisy" if settings.privacy else "consensus")
    ring = Ring(settings, members.agents, members.operator, members.relay)
    with at(source):
        check_compatible(settings)
        check_ring(ring)
    return ring


def check_standing(members: Members) -> None:
    if not capabilities_of(members.protocol).standing_ring:
        raise InputError(_needs_format_3("a standing ring"))
    if members.operator is None:
        raise InputError("a standing ring needs an [operator], who submits its studies")
    if members.operator.address is None and members.relay is None:
        raise InputError(
            "standing agents dial the operator, so give it an address, or the ring a `relay`"
        )


def _needs_format_3(feature: str) -> str:
    return (
        f"{feature} needs format = 3 at the top of every party's {RING_FILE}, "
        "and proxring 0.3 or later"
    )


def parse_format(value: object) -> int:
    protocol = values.whole(value, 1)
    if protocol > NEWEST_PROTOCOL:
        raise InputError(
            f"this proxring reads formats up to {NEWEST_PROTOCOL}, not {value}; upgrade proxring"
        )
    return protocol


def check_ring(ring: Ring) -> None:
    """Refuse a link that neither end could dial, and what the ring's format cannot carry."""
    agents = ring.roster.agents
    links = list(zip(agents, (*agents[1:], agents[0]), strict=True))
    links += [(agents[0], ring.operator)] if ring.operator else []
    for one, other in links:
        if one.address is None and other.address is None and ring.relay is None:
            if one is other:
                raise InputError(f"{shown(one.name)} is alone on the ring, so it needs an address")
            raise InputError(
                f"{shown(one.name)} and {shown(other.name)} share a link and neither has an "
                "address, so neither can dial the other; give one of them an address, name a "
                "`relay`, or order the agents so that both ends of a link are never without one"
            )
    newer = [*newer_settings(ring.settings)]
    newer += [f"method {ring.settings.method}"] * (ring.settings.method == "python")
    newer += ["a party without an address"] * any(one.address is None for _, one in links)
    if newer and not ring.settings.capabilities.optional_settings:
        raise InputError(
            f"format 1 is that of proxring 0.1, which lacks this: {', '.join(newer)}. "
            f"Write format = 2 at the top of every party's {RING_FILE}; "
            "all parties then need proxring 0.2 or later"
        )


def _refuse_other_files(method: object) -> None:
    """Another party wrote this file, and the start goes round the ring: it must name no data."""
    start = method.get("start") if isinstance(method, dict) else None
    if isinstance(start, str) and start != _START_FILE:
        raise InputError(
            f"[method]: start: a ring file may not name {shown(start)}, which could be private; "
            f"list the numbers, or put them in {_START_FILE}"
        )


def _agent(entry: object, index: int) -> Member:
    name = entry.get("name") if isinstance(entry, dict) else None
    with at(f"agents[{index}]" if name is None else f"agent {shown(name)}"):
        for key in (*PRIVATE_KEYS, "file"):
            if isinstance(entry, dict) and key in entry:
                raise InputError(f"the ring file is public; {key!r} belongs in your part.toml")
        return _member(entry, ("name", "key", "address"))


def _operator(entry: object) -> Member:
    with at("[operator]"):
        if isinstance(entry, list):
            raise InputError("a ring has one operator; write [operator] in single brackets")
        return _member(entry, ("key", "address"))


def _member(entry: object, keys: tuple[str, ...]) -> Member:
    table = table_of(entry, keys)
    for key in keys:
        if key not in table and key != "address":
            raise InputError(f"the key {key!r} is missing")
    with at("name"):
        name = values.label(table.get("name", OPERATOR))
    with at("key"):
        try:
            public = PublicKey.parse(values.text(table["key"]).strip())
        except ValueError as error:
            raise InputError(str(error)) from None
    with at("address"):
        return Member(name, public, dial_address(table["address"]) if "address" in table else None)


def _refuse_duplicates(agents: tuple[Member, ...], operator: Member | None) -> None:
    names: set[str] = set()
    for agent in agents:
        if agent.name in names:
            raise InputError(f"the name {shown(agent.name)} is used twice")
        names.add(agent.name)
    owners: dict[bytes | str, Member] = {}
    for member in (*agents, operator) if operator else agents:
        claims: list[bytes | str] = [member.key.link, member.key.mask]
        for claim in [*claims, member.address] if member.address else claims:
            owner = owners.setdefault(claim, member)
            if owner is not member:
                what = f"address {claim}" if isinstance(claim, str) else "key"
                raise InputError(
                    f"{shown(owner.name)} and {shown(member.name)} have the same {what}; "
                    "each party needs its own"
                )


def entry_text(member: Member, *, is_operator: bool) -> str:
    """Return the lines that list one party in a ring file."""
    keys = {"key": str(member.key)} | ({"address": member.address} if member.address else {})
    if is_operator:
        return "[operator]\n" + tomli_w.dumps(keys)
    return "[[agents]]\n" + tomli_w.dumps({"name": member.name, **keys})


def ring_files(ring: Ring) -> dict[Path, bytes]:
    """Return ring.toml and, where the start is long, the file that holds it."""
    require_writable(ring.settings)
    start, files = ring.settings.start, {}
    if start is not None and start.size > _MOST_INLINE:
        tree = settings_tree(replace(ring.settings, start=None))
        tree["method"]["start"] = _START_FILE
        buffer = io.BytesIO()
        np.save(buffer, start)
        files[Path(_START_FILE)] = buffer.getvalue()
    else:
        tree = settings_tree(ring.settings)
    tree["format"] = ring.settings.protocol
    if ring.settings.private_variables:
        tree[PRIVATE_VARIABLES] = True
    return files | {Path(RING_FILE): _text(tree, ring)}


def standing_files(members: Members) -> dict[Path, bytes]:
    return {Path(RING_FILE): _text({"format": members.protocol}, members)}


def _text(tree: dict[str, Any], ring: Ring | Members) -> bytes:
    blocks = [tomli_w.dumps(tree | ({"relay": ring.relay} if ring.relay else {}))]
    blocks += [entry_text(one, is_operator=False) for one in ring.agents]
    if ring.operator:
        blocks.append(entry_text(ring.operator, is_operator=True))
    return "\n".join(blocks).encode()
