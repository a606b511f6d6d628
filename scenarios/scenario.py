"""A problem as its author wrote it: public settings and one private part an agent."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ..agents.errors import InputError
from ..agents.settings import METHODS, Settings
from . import values
from .messages import at


@dataclass(frozen=True, eq=False, repr=False)
class AgentSpec:
    """One agent's private keys, checked but with no file opened and no code imported."""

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


@dataclass(frozen=True, eq=False)
class Scenario:
    settings: Settings
    agents: tuple[AgentSpec, ...]

    def override(
        self,
        *,
        method: str | None = None,
        rounds: int | None = None,
        max_rounds: int | None = None,
        tolerance: float | None = None,
    ) -> "Scenario":
        """Return the scenario with the options that are not None in place of its own."""
        settings, stop = self.settings, self.settings.stop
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
        if method is not None:
            values.choice(method, "method", ("auto", *METHODS))
            # Halpern's α weighs the anchor and tends to 0; the others' weighs the iterate.
            if settings.method != "auto" and (settings.method == "halpern") != (
                method == "halpern"
            ):
                settings = replace(settings, alpha=None)
            settings = replace(settings, method=method)
        return replace(self, settings=replace(settings, stop=stop))

    def resolved(self) -> "Scenario":
        """Return the scenario with a method in place of `auto`."""
        if self.settings.method != "auto":
            return self
        method = "km" if any(agent.has_mapping for agent in self.agents) else "consensus"
        return replace(self, settings=replace(self.settings, method=method))
