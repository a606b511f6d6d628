"""The built-in examples. Each is a folder here, or a function that generates a scenario."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path

from ...agents.errors import InputError
from ..messages import at, shown, unknown
from ..scenario import Scenario
from .paper import paper_scenario


@dataclass(frozen=True)
class Example:
    name: str
    description: str
    generate: Callable[..., Scenario] | None = None
    # From the key in `--set KEY=VALUE` to the keyword of `generate`. Values are whole numbers.
    parameters: Mapping[str, str] = field(default_factory=dict)

    @property
    def folder(self) -> Path:
        return Path(__file__).parent / self.name

    def generated(self, parameters: Mapping[str, str]) -> Scenario:
        assert self.generate is not None
        keywords = {}
        with at(self.name):
            for key, value in parameters.items():
                if key not in self.parameters:
                    raise unknown("parameter", key, self.parameters)
                try:
                    keywords[self.parameters[key]] = int(value)
                except ValueError:
                    raise InputError(
                        f"{key}: expected a whole number, got {shown(value)}"
                    ) from None
            return self.generate(**keywords)


_PAPER = {"N": "size", "I": "agents", "K": "sets", "seed": "seed"}

EXAMPLES = {
    example.name: example
    for example in (
        Example("paper", "Iiduka's weighted L1 problem, on ten agents", paper_scenario, _PAPER),
        Example(
            "paper-inconsistent",
            "The same with half-spaces that do not meet",
            partial(paper_scenario, consistent=False),
            _PAPER,
        ),
        Example("stackloss", "Robust regression across three plants"),
    )
}
