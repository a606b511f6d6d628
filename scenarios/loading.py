"""Load a scenario without opening any agent's data or importing any agent's code."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..agents.errors import InputError
from ..agents.settings import MOST_AGENTS, Settings
from . import values
from .examples.registry import EXAMPLES, refuse_parameters
from .files import locate, read_toml
from .messages import at, shown, table_of, unknown
from .public import PUBLIC_KEYS, parse_settings, settings_tree
from .scenario import AgentSpec, Scenario
from .schema import PRIVATE_KEYS, agent_spec

__all__ = [
    "agent_spec",
    "assemble",
    "load_private",
    "load_scenario",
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
    """Load a file that holds one agent's private keys."""
    tree = read_toml(path)
    with at(f"{path}: format"):
        values.check_format(tree.pop("format", values.FORMAT))
    return agent_spec(name, tree, Path(path).parent, str(path))


def assemble(settings: Settings, agents: Sequence[AgentSpec], source: str) -> Scenario:
    """Return the scenario, if the agents' number and names can make a ring."""
    with at(source):
        _check_count(len(agents))
        names = [agent.name for agent in agents]
        for index, name in enumerate(names):
            if name in names[:index]:
                raise InputError(f"agents[{index}]: the name {shown(name)} is used twice")
    return Scenario(settings, tuple(agents))


def _check_count(count: int) -> None:
    if not 1 <= count <= MOST_AGENTS:
        raise InputError(f"a ring has 1 to {MOST_AGENTS} [[agents]], not {count}")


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
    settings = parse_settings(tree, str(path), path.parent)
    agents = [_agent(entry, index, path) for index, entry in enumerate(entries)]
    return assemble(settings, agents, str(path))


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
