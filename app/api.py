"""The Python API. Import these names from `proxring`."""

import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from .agents.errors import InputError
from .agents.methods.paper.conditions import ring_warnings
from .coordinator.launch.network import parse_network
from .coordinator.launch.options import Launch
from .coordinator.launch.watcher import WarningCollector
from .coordinator.records.result import Result
from .scenarios.loading import load_scenario, make_scenario
from .scenarios.scenario import Scenario
from .scenarios.schema import agent_spec

_SOURCE = "proxring.problem"

# A method of one's own: step(agent, x, n) returns the next x.
Step = Callable[..., ArrayLike]


@dataclass(frozen=True, eq=False)
class Agent:
    """One party's private part, made of terms from `proxring.terms`."""

    name: str
    objective: Sequence[Mapping[str, Any]] = field(default=(), repr=False)
    constraints: Sequence[Mapping[str, Any]] = field(default=(), repr=False)
    anchor: ArrayLike | None = field(default=None, repr=False)
    bound: Mapping[str, Any] | None = field(default=None, repr=False)
    private: int | Sequence[str] | None = field(default=None, repr=False)
    contributions: Sequence[Mapping[str, Any]] | None = field(default=None, repr=False)
    model: Callable[..., Any] | str | None = field(default=None, repr=False)
    budget: Mapping[str, Any] | None = field(default=None, repr=False)
    table: Any = field(default=None, repr=False)
    policy: Mapping[str, Any] | None = field(default=None, repr=False)


def problem(
    variables: int | Sequence[str] | None = None,
    agents: Sequence[Agent] = (),
    *,
    name: str = "problem",
    method: str | Step | Mapping[str, Any] = "auto",
    stop: Mapping[str, Any] | None = None,
    recovery: Mapping[str, Any] | None = None,
    couplings: Sequence[Mapping[str, Any]] = (),
    columns: Mapping[str, Mapping[str, Any]] | None = None,
    inference: bool | None = None,
    privacy: Mapping[str, Any] | None = None,
    fit: Mapping[str, Any] | None = None,
    describe: Mapping[str, Any] | None = None,
) -> Scenario:
    """Build a scenario. The options take the keys of a scenario file."""
    keys = {
        "name": name,
        "variables": list(variables) if isinstance(variables, tuple) else variables,
        "method": method,
        "stop": stop,
        "recovery": recovery,
        "couplings": couplings,
        "columns": columns,
        "inference": inference,
        "privacy": privacy,
        "fit": fit,
        "describe": describe,
    }
    public = {key: value for key, value in keys.items() if value is not None}
    folder = Path.cwd()
    specs = []
    for agent in agents:
        if not isinstance(agent, Agent):
            raise InputError(f"{_SOURCE}: expected a proxring.Agent, got a {type(agent).__name__}")
        keys = {key: value for key, value in vars(agent).items() if value is not None}
        specs.append(agent_spec(keys.pop("name"), keys, folder, _SOURCE))
    return make_scenario(public, specs, _SOURCE, folder)


def load(scenario: str | os.PathLike[str], **parameters: object) -> Scenario:
    """Read a scenario file or a built-in example, such as `load("paper", N=1000)`."""
    return load_scenario(os.fspath(scenario), {key: str(v) for key, v in parameters.items()})


def solve(
    scenario: Scenario | str | os.PathLike[str],
    *,
    method: str | Step | None = None,
    steps: str | None = None,
    rounds: int | None = None,
    max_rounds: int | None = None,
    tolerance: float | None = None,
    operator: bool = True,
    in_process: bool = False,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
    delay: str | None = None,
    bandwidth: str | None = None,
    crash: Sequence[str] = (),
) -> Result:
    """Solve on a ring of local processes, with the options of `proxring run`.

    Bad input raises InputError. Every other ending is a Result: read its status before its x.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    folder = None if out is None else Path(out)
    launch = Launch(operator, in_process, folder, resume, parse_network(delay, bandwidth, crash))
    scenario = launch.resolve(
        scenario,
        method=method,
        steps=steps,
        rounds=rounds,
        max_rounds=max_rounds,
        tolerance=tolerance,
    )
    for line in ring_warnings(scenario.settings, len(scenario.agents)):
        warnings.warn(line, stacklevel=2)
    collector = WarningCollector()
    try:
        result = launch.run(scenario, collector)
        collector.lines += result.warnings
    finally:
        for line in collector.lines:
            warnings.warn(line, stacklevel=2)
    return result
