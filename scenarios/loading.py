"""Load a scenario without opening any agent's data or importing any agent's code."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..agents.errors import InputError
from ..agents.settings import MOST_AGENTS_IN_PROCESS, Settings
from . import values
from .compatibility import check_part
from .examples.registry import EXAMPLES, refuse_parameters
from .files import locate, read_toml
from .messages import at, shown, table_of, unknown
from .public import PUBLIC_KEYS, method_table, parse_settings, settings_tree
from .scenario import AgentSpec, Scenario
from .schema import LEDGER_SUFFIX, PRIVATE_KEYS, agent_spec

__all__ = [
    "agent_spec",
    "assemble",
    "load_private",
    "load_scenario",
    "make_scenario",
    "parse_settings",
    "read_toml",
    "settings_tree",
]


def load_scenario(
    name_or_path: str | Path, parameters: Mapping[str, str] | None = None
) -> Scenario:
    """Load a file, a folder with scenario.toml, or a built-in example, in that order."""
    path, example = Path(name_or_path), EXAMPLES.get(str(name_or_path))
    try:
        if (path / "scenario.toml").exists() or (path.is_dir() and not example):
            path = path / "scenario.toml"
        elif example and not path.is_file():
            return example.generated(parameters or {}) or _load_file(
                example.folder / "scenario.toml"
            )
        elif not path.exists() and not path.suffix and len(path.parts) == 1:
            raise InputError(f"no such file, and {unknown('example', path.name, EXAMPLES)}")
    except OSError as error:
        raise InputError(f"{path}: cannot read the file: {error.strerror}") from None
    refuse_parameters(path, parameters or {})
    return _load_file(path)


def load_private(path: str | Path, name: str) -> AgentSpec:
    """Load a file that holds one agent's private part."""
    tree = read_toml(path)
    with at(f"{path}: format"):
        values.check_format(tree.pop("format", values.FORMAT))
    if isinstance(tree.get("budget"), dict):
        # Named after this file: whoever writes the ring file chooses the agent's name.
        tree["budget"].setdefault("ledger", Path(path).stem + LEDGER_SUFFIX)
    return agent_spec(name, tree, Path(path).parent, str(path))


def make_scenario(
    public: Mapping[str, Any], agents: Sequence[AgentSpec], source: str, folder: Path
) -> Scenario:
    """Check the public settings, and give their step to each agent without its own."""
    with at(f"{source}: [method]"):
        method = method_table(public)
    if method.get("object") is not None:
        with at(f"{source}: [method]: object"):
            step = values.reference(method["object"])
        public = {**public, "method": {"name": "python", **method, "object": None}}
        folder = folder.absolute()
        agents = [one if "method" in one.private else one.with_step(step, folder) for one in agents]
    settings = parse_settings(public, source, folder, [agent.name for agent in agents])
    return assemble(settings, agents, source)


def assemble(settings: Settings, agents: Sequence[AgentSpec], source: str) -> Scenario:
    """Return the scenario, if the agents' number and names can make a ring."""
    with at(source):
        _check_count(len(agents))
        names = [agent.name for agent in agents]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise InputError(f"agents[{index}]: the name {shown(name)} is used twice")
        private = any(agent.has_private_variables for agent in agents)
        if settings.size == 0 and not private and not settings.describe:
            raise InputError("variables: there are none, and no agent has `private` or `model`")
        if settings.privacy and settings.privacy.honest > len(agents):
            raise InputError(
                f"[privacy]: honest: must be at most the number of agents, {len(agents)}, "
                f"got {settings.privacy.honest}"
            )
    for agent in agents:
        with at(agent.place):
            check_part(agent.private, settings)
    return Scenario(replace(settings, private_variables=private), tuple(agents))


def _check_count(count: int) -> None:
    if not 1 <= count <= MOST_AGENTS_IN_PROCESS:
        raise InputError(f"a scenario has 1 to {MOST_AGENTS_IN_PROCESS:,} [[agents]], not {count}")


def _load_file(path: Path) -> Scenario:
    tree = read_toml(path)
    with at(path):
        with at("format"):
            values.check_format(tree.get("format", values.FORMAT))
        table_of(tree, (*PUBLIC_KEYS, "agents"))
        entries = tree.pop("agents", [])
        if not isinstance(entries, list):
            raise InputError("agents: begin each agent with [[agents]], in double brackets")
        _check_count(len(entries))
    stem = path.absolute().parent.name if path.stem == "scenario" else path.stem
    if stem.strip() and stem.isprintable():
        tree.setdefault("name", stem[: values.LONGEST_NAME])
    agents = [_agent(entry, index, path) for index, entry in enumerate(entries)]
    return make_scenario(tree, agents, str(path), path.parent)


def _agent(entry: Any, index: int, path: Path) -> AgentSpec:
    named = isinstance(entry, dict) and "name" in entry
    with at(f"{path}: agent {shown(entry['name'])}" if named else f"{path}: agents[{index}]"):
        private = dict(table_of(entry, ("name", "file", *PRIVATE_KEYS)))
        if not named:
            raise InputError("the key 'name' is missing")
        name = values.label(private.pop("name"))
        if "file" in private:
            with at("file"):
                file = locate(path.parent, values.text(private.pop("file")))
            if private:
                raise InputError(
                    f"with `file`, the key {next(iter(private))!r} belongs in that file"
                )
            return load_private(file, name)
    return agent_spec(name, private, path.parent, str(path))
