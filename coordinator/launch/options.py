"""How a scenario is run on this machine: the options that are no part of the problem."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ...agents.errors import InputError
from ...agents.methods.paper.conditions import PAPER_METHODS
from ...agents.runtime.declaration import newer_settings
from ...protocol.capabilities import capabilities_of
from ...scenarios.examples.registry import EXAMPLES
from ...scenarios.scenario import Scenario
from ..records.result import Result
from ..records.workspace import can_resume, read_beginning
from .in_process import run_in_process
from .launcher import run_ring
from .network import Network
from .watcher import Watcher


@dataclass(frozen=True)
class Launch:
    operator: bool = True
    in_process: bool = False
    out: Path | None = None
    resume: bool = False
    network: Network = field(default_factory=Network)

    def __post_init__(self) -> None:
        if self.in_process and self.resume:
            raise InputError("a run in process keeps no checkpoints, so it cannot resume")
        if self.in_process and self.network != Network():
            raise InputError(
                "--delay, --bandwidth and --crash act on a ring's sockets and processes, "
                "which a run in process does not have"
            )

    def resolve(self, scenario: Scenario, **overrides: Any) -> Scenario:
        """Apply Scenario.override. A resumed run keeps its protocol, and its method for `auto`."""
        scenario = scenario.override(**overrides)
        if not (self.resume and self.out and can_resume(self.out)):
            return scenario.resolved()
        method, protocol = read_beginning(self.out)
        if method is None and any(agent.has_mapping for agent in scenario.agents):
            # The choice of proxring 0.1.
            method = "km"
        is_open = scenario.settings.method == "auto" and scenario.settings.privacy is None
        if is_open and method in PAPER_METHODS:
            scenario = scenario.override(method=method)
        scenario = scenario.resolved()
        allowed, keep_steps = capabilities_of(protocol), bool(overrides.get("steps"))
        for example in EXAMPLES.values():
            if scenario.agents[0].folder == example.folder:
                scenario = example.as_begun(scenario, allowed, keep_steps=keep_steps)
        settings = scenario.settings
        if not allowed.optional_settings and newer_settings(settings):
            return scenario
        return replace(scenario, settings=replace(settings, protocol=protocol))

    def run(self, scenario: Scenario, watcher: Watcher | None = None) -> Result:
        if self.in_process:
            return run_in_process(scenario, operator=self.operator, out=self.out, watcher=watcher)
        return run_ring(
            scenario,
            operator=self.operator,
            out=self.out,
            resume=self.resume,
            watcher=watcher,
            network=self.network,
        )
