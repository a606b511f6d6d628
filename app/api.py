"""The Python API. Import these names from `proxring`."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from .agents.errors import InputError
from .agents.methods.paper.conditions import ring_warnings
from .coordinator.launch.in_process import run_in_process
from .coordinator.launch.launcher import Watcher, run_ring
from .coordinator.records.result import Result
from .scenarios.loading import assemble, load_scenario
from .scenarios.public import parse_settings
from .scenarios.scenario import Scenario
from .scenarios.schema import agent_spec

_SOURCE = "proxring.problem"


@dataclass(frozen=True, eq=False)
class Agent:
    """One party's private part, made of terms from `proxring.terms`."""

    name: str
    objective: Sequence[Mapping[str, Any]] = field(default=(), repr=False)
    constraints: Sequence[Mapping[str, Any]] = field(default=(), repr=False)
    anchor: ArrayLike | None = field(default=None, repr=False)
    bound: Mapping[str, Any] | None = field(default=None, repr=False)


def problem(
    variables: int | Sequence[str],
    agents: Sequence[Agent],
    *,
    name: str = "problem",
    method: str | Mapping[str, Any] = "auto",
    stop: Mapping[str, Any] | None = None,
    recovery: Mapping[str, Any] | None = None,
) -> Scenario:
    """Build a scenario. `method`, `stop` and `recovery` take the keys of a scenario file."""
    public = {
        "name": name,
        "variables": list(variables) if isinstance(variables, tuple) else variables,
        "method": {"name": method} if isinstance(method, str) else dict(method),
        "stop": dict(stop or {}),
        "recovery": dict(recovery or {}),
    }
    folder = Path.cwd()
    specs = []
    for agent in agents:
        if not isinstance(agent, Agent):
            raise InputError(f"{_SOURCE}: expected a proxring.Agent, got a {type(agent).__name__}")
        keys = {key: value for key, value in vars(agent).items() if value is not None}
        specs.append(agent_spec(keys.pop("name"), keys, folder, _SOURCE))
    return assemble(parse_settings(public, _SOURCE, folder), specs, _SOURCE)


def load(scenario: str | os.PathLike[str], **parameters: object) -> Scenario:
    """Read a scenario file or a built-in example, such as `load("paper", N=1000)`."""
    return load_scenario(os.fspath(scenario), {key: str(v) for key, v in parameters.items()})


def solve(
    scenario: Scenario | str | os.PathLike[str],
    *,
    method: str | None = None,
    rounds: int | None = None,
    max_rounds: int | None = None,
    tolerance: float | None = None,
    operator: bool = True,
    in_process: bool = False,
    out: str | os.PathLike[str] | None = None,
    resume: bool = False,
) -> Result:
    """Solve on a ring of local processes, with the options of `proxring run`.

    Bad input raises InputError. Every other ending is a Result: read its status before its x.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load(scenario)
    scenario = prepare(scenario, method, rounds, max_rounds, tolerance)
    for line in ring_warnings(scenario.settings, len(scenario.agents)):
        warnings.warn(line, stacklevel=2)
    return run(scenario, operator, in_process, None if out is None else Path(out), resume)


def prepare(
    scenario: Scenario,
    method: str | None,
    rounds: int | None,
    max_rounds: int | None,
    tolerance: float | None,
) -> Scenario:
    return scenario.override(
        method=method, rounds=rounds, max_rounds=max_rounds, tolerance=tolerance
    ).resolved()


def run(
    scenario: Scenario,
    operator: bool,
    in_process: bool,
    out: Path | None,
    resume: bool,
    watcher: Watcher | None = None,
) -> Result:
    if not in_process:
        return run_ring(scenario, operator=operator, out=out, resume=resume, watcher=watcher)
    if resume:
        raise InputError("a run in process keeps no checkpoints, so it cannot resume")
    return run_in_process(scenario, operator=operator, out=out, watcher=watcher)
