"""Split a scenario into one folder a party, each with a new key."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import tomli_w

from ...agents.errors import InputError
from ...agents.settings import MOST_AGENTS, Settings
from ...protocol.keys import SecretKey
from ...protocol.roster import Member
from ...scenarios.arrays import names_file
from ...scenarios.export import write_files, write_private
from ...scenarios.messages import unknown
from ...scenarios.public import require_writable, settings_tree
from ...scenarios.scenario import AgentSpec, Scenario
from ...scenarios.schema import ARRAY_KEYS, LEDGER_SUFFIX
from ...scenarios.tables.columns import split_level
from ..records.workspace import slug
from .keyfile import write_key
from .ringfile import (
    OPERATOR,
    PRIVATE_VARIABLES,
    Members,
    Ring,
    check_ring,
    ring_files,
    standing_files,
)

PORT = 7400
# Beside the parties' folders, and also the names of services.
BUILD_FOLDER, RELAY = "image", "relay"
STUDY_FILE = "study.toml"


def folder_names(scenario: Scenario, *, operator: bool, relay: bool = False) -> list[str]:
    """Return a name for each agent, then the operator, that suits a folder, a service and DNS."""
    taken, names = {OPERATOR, BUILD_FOLDER, "localhost", *[RELAY] * relay}, []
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


def check_names(option: str, chosen: Collection[str], names: Sequence[str]) -> None:
    for name in chosen:
        if name not in names:
            raise InputError(f"{option}: {unknown('party', name, names)}")


def write_parties(
    scenario: Scenario,
    folders: Sequence[Path],
    addresses: Sequence[str],
    portless: Collection[str] = (),
) -> Ring:
    """A folder beyond the agents' is the operator's. Those named in `portless` get no address."""
    names = [*(agent.name for agent in scenario.agents), OPERATOR][: len(folders)]
    check_names("--no-address", portless, names)
    dialled = [None if name in portless else at for name, at in zip(names, addresses, strict=True)]
    members = _write_keys(scenario, folders, dialled)
    ring = Ring(scenario.resolved().settings, members.agents, members.operator)
    check_ring(ring)
    public = ring_files(ring)
    for folder in folders:
        write_files({**public}, folder)
    for folder, agent in zip(folders, scenario.agents, strict=False):
        write_private(agent, scenario.settings.variables, folder)
    return ring


def write_standing(scenario: Scenario, folders: Sequence[Path], relay: Path, url: str) -> None:
    """Write a standing ring that meets at `url`. The scenario is the operator's first study."""
    settings = scenario.resolved().settings
    require_writable(settings)
    members = replace(_write_keys(scenario, folders, [None] * len(folders)), relay=url)
    for folder in (*folders, relay):
        write_files({**standing_files(members)}, folder)
    for folder, agent in zip(folders, scenario.agents, strict=False):
        write_private(_with_policy(agent, settings), settings.variables, folder)
    study = settings_tree(settings) | {PRIVATE_VARIABLES: settings.private_variables}
    write_files({Path(STUDY_FILE): tomli_w.dumps(study).encode()}, folders[-1])


def _write_keys(
    scenario: Scenario, folders: Sequence[Path], addresses: Sequence[str | None]
) -> Members:
    count = len(scenario.agents)
    if count > MOST_AGENTS:
        raise InputError(f"a deployed ring has at most {MOST_AGENTS} agents, not {count:,}")
    names, members = [*(agent.name for agent in scenario.agents), OPERATOR], []
    for name, folder, address in zip(names, folders, addresses, strict=False):
        secret = SecretKey.generate()
        write_key(folder, secret)
        members.append(Member(name, secret.public, address))
    return Members(tuple(members[:count]), members[count] if members[count:] else None)


def table_readers(private: object) -> Iterator[Mapping[str, Any]]:
    """Yield each `table` of a part, and each term with `data`."""
    if isinstance(private, Mapping):
        if "data" in private or "file" in private:
            yield private
        private = list(private.values())
    for entry in private if isinstance(private, list) else ():
        if isinstance(entry, Mapping | list):
            yield from table_readers(entry)


def _with_policy(agent: AgentSpec, settings: Settings) -> AgentSpec:
    """A standing agent needs a policy. By default it offers the scenario's columns, and its ε."""
    policy, readers = dict(agent.private.get("policy", {})), list(table_readers(agent.private))
    if readers and "columns" not in policy:
        columns = list(settings.study_columns)
        for term in (reader for reader in readers if "data" in reader):
            for name in () if isinstance(settings.variables, int) else settings.variables:
                level = split_level(name, settings.columns)
                columns += [level[0]] if level else [name, name.rpartition("=")[0].strip()]
            named = (term.get(key) for key in ("target", *ARRAY_KEYS))
            columns += [one for one in named if isinstance(one, str) and not names_file(one)]
        policy["columns"] = list(dict.fromkeys(filter(None, columns)))
    private = agent.private | {"policy": policy}
    if readers and settings.privacy and not policy.get("approve"):
        ledger = slug(agent.name) + LEDGER_SUFFIX
        private.setdefault("budget", asdict(settings.privacy) | {"ledger": ledger})
    return replace(agent, private=private)
