"""A problem as its author wrote it: public settings and one private part an agent."""

import os
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..agents.errors import InputError
from ..agents.settings import METHODS, Settings
from . import values
from .compatibility import check_compatible
from .files import locate
from .messages import at
from .usercode import code_digest


@dataclass(frozen=True, eq=False, repr=False)
class AgentSpec:
    """One agent's private part, checked but with no file opened and no code imported."""

    name: str
    private: dict[str, Any]
    # Paths in `private` are relative to this folder.
    folder: Path
    # Names the file in messages.
    source: str

    def __repr__(self) -> str:
        # Private values stay out of tracebacks and logs.
        return f"AgentSpec({self.name!r}, source={self.source!r})"

    @property
    def place(self) -> str:
        return f"{self.source}: agent {self.name!r}"

    @property
    def has_mapping(self) -> bool:
        return any(term["type"] == "python" for term in self.private.get("constraints", ()))

    @property
    def has_private_variables(self) -> bool:
        return "private" in self.private or "model" in self.private

    @property
    def ledger(self) -> Path | None:
        """The file of what the agent has spent of its privacy budget."""
        budget = self.private.get("budget")
        return None if budget is None else locate(self.folder, budget["ledger"])

    @property
    def step_reference(self) -> object:
        """The step of a user's own method: "module:name", a callable, or None."""
        return self.private.get("method", {}).get("object")

    @property
    def step_folder(self) -> Path:
        relative = self.private.get("method", {}).get("folder")
        return self.folder if relative is None else (self.folder.resolve() / relative).resolve()

    def with_step(self, reference: object, folder: Path) -> "AgentSpec":
        """Return the part with a step whose module lies in `folder`."""
        method = {"object": reference}
        if folder != self.folder:
            # Relative, so that checkpoints outlive a move of the whole scenario.
            method["folder"] = os.path.relpath(folder.resolve(), self.folder.resolve())
        return replace(self, private={**self.private, "method": method})


@dataclass(frozen=True, eq=False)
class Scenario:
    """A problem from `problem` or `load`. Pass it on; its attributes are not public."""

    settings: Settings
    agents: tuple[AgentSpec, ...]

    def override(
        self,
        *,
        method: str | Callable[..., Any] | None = None,
        steps: str | None = None,
        rounds: int | None = None,
        max_rounds: int | None = None,
        tolerance: float | None = None,
    ) -> "Scenario":
        """Return the scenario with the options that are not None in place of its own."""
        settings, stop, agents = self.settings, self.settings.stop, self.agents
        if rounds is not None and max_rounds is not None:
            raise InputError("give rounds (exactly that many) or max_rounds (at most), not both")
        if rounds is not None:
            with at("rounds"):
                stop = replace(stop, rounds=values.whole(rounds, 1))
        if max_rounds is not None:
            with at("max_rounds"):
                stop = replace(stop, rounds=None, max_rounds=values.whole(max_rounds, 1))
        if tolerance is not None:
            with at("tolerance"):
                stop = replace(stop, tolerance=values.positive(tolerance))
        if steps is not None:
            settings = replace(settings, steps=values.steps(steps))
        if not isinstance(method, str | None):
            with at("method"):
                step = values.step(method)
            agents = tuple(agent.with_step(step, agent.folder) for agent in agents)
            settings = replace(settings, method="python")
        elif method is not None:
            values.choice(method, "method", ("auto", *METHODS))
            # Halpern's α weighs the anchor and tends to 0; the others' weighs the iterate.
            was_halpern = settings.method == "halpern"
            if settings.method != "auto" and was_halpern != (method == "halpern"):
                settings = replace(settings, alpha=None)
            settings = replace(settings, method=method)
        return Scenario(replace(settings, stop=stop), agents)

    def resolved(self) -> "Scenario":
        """Return the scenario with a method in place of `auto`, if that method can solve it."""
        private = any(agent.has_private_variables for agent in self.agents)
        settings = replace(self.settings, private_variables=private)
        if settings.method == "auto":
            settings = replace(settings, method=self._automatic_method(settings))
        check_compatible(settings)
        settings = replace(settings, method_digest="")
        if settings.method == "python":
            # Agents that were given the same copy need only one look at it.
            copies = {(id(one.step_reference), one.step_folder): one for one in self.agents}
            for agent in copies.values():
                settings = with_own_method(settings, agent)
        return replace(self, settings=settings)

    def _automatic_method(self, settings: Settings) -> str:
        if settings.privacy:
            return "noisy"
        several_starts = settings.start is not None and settings.start.ndim == 2
        tuned_for_km = settings.gamma or settings.alpha or several_starts
        one_x = not (settings.couplings or settings.private_variables)
        if tuned_for_km and one_x and any(agent.has_mapping for agent in self.agents):
            return "km"
        return "consensus"


def with_own_method(settings: Settings, spec: AgentSpec) -> Settings:
    """Return the settings with the digest of this agent's copy of a user's method, if one runs."""
    if settings.method != "python":
        return settings
    with at(spec.place):
        if spec.step_reference is None:
            raise InputError(
                'the method "python" needs a step: under [method], write object = "module:name"'
            )
        digest = code_digest(spec.step_reference, spec.step_folder)
        if settings.method_digest not in ("", digest):
            raise InputError(
                f"[method]: this copy of the step has the digest {digest}, but another's has "
                f"{settings.method_digest}; every party needs the same code"
            )
    return replace(settings, method_digest=digest)
