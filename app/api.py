"""The Python API. Import these names from `proxring`."""

# So that `help()` shows the annotations as written, and not NumPy's expansion of ArrayLike.
from __future__ import annotations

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
    """One party's private part: its function f_i, and the constraints that form its T_i.

    Attributes:
        name: Public, and unique on the ring.
        objective: Functions from `proxring.terms`, which are added up.
        constraints: Sets and mappings from `proxring.terms`, all of which must hold.
        anchor: The point that `halpern` pulls towards; zeros by default.
        bound: A set that contains the agent's feasible set, for the paper's methods.
        private: The names, or the count, of the variables that only this agent has.
        contributions: Its summands of the couplings, from `terms.contribution`.
        model: A function `build(x)` that returns its part as a CVXPY problem.
        budget: The most `epsilon` and `delta` that it spends over all private runs.
        table: Its rows for `fit` or `describe`: a file's path or a data frame.
        policy: The rules for what may leave it, with the keys of `[policy]`.

    Examples:
        >>> north = proxring.Agent("north", [terms.l1(offset=[1, 2])], [terms.box(lower=0)])
    """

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
    """Build the scenario: minimize Σ f_i(x), subject to every agent's constraints.

    Each mapping takes the keys of the scenario file's table of the same name.

    Args:
        variables: The names, or the count, of the shared variables. `fit` derives them.
        agents: The parties, in their order on the ring.
        name: Shown in reports.
        method: A method's name, your own `step(agent, x, n)`, or the keys of `[method]`.
        stop: When the run ends, such as `{"max_rounds": 1000}`.
        recovery: How long the ring waits for a silent party, and how often it saves its state.
        couplings: Constraints on the sums of the agents' contributions.
        columns: The levels, bounds and missing codes of the tables' columns.
        inference: Whether a fit gets standard errors.
        privacy: The `epsilon` and `delta` of a differentially private fit.
        fit: One formula and loss, for the `table` of every agent.
        describe: The columns to summarize, in place of a fit.

    Raises:
        InputError: For a key or a value that is wrong.

    Examples:
        >>> agents = [proxring.Agent(f"site-{c}", [terms.l1(offset=[c])]) for c in (1, 2, 9)]
        >>> median = proxring.problem(["level"], agents)
        >>> proxring.solve(median, in_process=True).x.round(3)
        array([2.])
    """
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
    """Read a scenario.

    Args:
        scenario: The path of a scenario file, or the name of a built-in example.
        **parameters: The sizes and the seed of a generated example.

    Examples:
        >>> scenario = proxring.load("paper", N=1000)
    """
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
    """Minimize Σ f_i(x) over x ∈ ⋂ Fix(T_i) on a ring of local processes, as `proxring run` does.

    Args:
        scenario: What `problem` or `load` returned, a file's path, or an example's name.
        method: "consensus", "halpern", "km", "ism", "psm", or your own `step(agent, x, n)`.
        steps: "auto" lets the paper's methods take their step sizes from the data.
        rounds: Run exactly this many rounds.
        max_rounds: Give up after this many rounds.
        tolerance: Relative; 1e-6 by default.
        operator: Whether an operator takes part.
        in_process: Compute the same iterates in this process, with no privacy.
        out: A folder for the result, the history and the checkpoints.
        resume: Continue the run that `out` holds.
        delay: A delay on every link, one way, such as "25ms".
        bandwidth: A limit on every link, such as "10Mbit".
        crash: Parties to kill on the way, such as `["north@40"]` for round 40.

    Returns:
        The result, however the run ended. Read its `status` before its `x`.

    Raises:
        InputError: For bad input, and where an agent's policy refuses the run.

    Examples:
        >>> result = proxring.solve("stackloss", in_process=True)
        >>> result.status, round(result.objective, 3)
        ('solved', 42.081)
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
