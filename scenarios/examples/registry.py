"""The built-in examples. Each is a folder here, or a function that generates a scenario."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path

from ...agents.errors import InputError
from ...agents.settings import Schedule
from ...protocol.capabilities import Capabilities
from ..messages import at, shown, unknown
from ..scenario import Scenario
from .function_space import function_space_scenario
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

    @property
    def files(self) -> list[Path]:
        return sorted(path for path in self.folder.iterdir() if path.is_file())

    def as_begun(self, scenario: Scenario, allowed: Capabilities, *, keep_steps: bool) -> Scenario:
        """Return the example as proxring 0.1 or 0.2 had it, so that a run of theirs can resume."""
        settings = scenario.settings
        if self.name == "hospitals" and not allowed.formulas:
            return _hospitals_without_formula(scenario)
        if allowed.optional_settings or keep_steps:
            return scenario
        if self.name == "bilevel":
            stop = replace(settings.stop, residual=1e-3)
            settings = replace(settings, gamma=Schedule(1.0, 1.0), stop=stop)
        return replace(scenario, settings=replace(settings, steps="paper"))

    def generated(self, parameters: Mapping[str, str]) -> Scenario | None:
        """Return the scenario, or None for an example that is a folder."""
        if self.generate is None:
            refuse_parameters(self.name, parameters)
            return None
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


def _hospitals_without_formula(scenario: Scenario) -> Scenario:
    variables = ("intercept", "age", "creatinine", "ward=surgical", "ward=icu", "smoker")
    columns = {"ward": scenario.settings.columns["ward"]}
    agents = []
    for agent in scenario.agents:
        loss = {"type": "logistic", "data": agent.private["table"]["file"], "target": "readmitted"}
        loss |= {} if agent.name == "south" else {"missing": "drop"}
        agents.append(replace(agent, private={"objective": [loss]}))
    settings = replace(scenario.settings, variables=variables, columns=columns, fit=None)
    return Scenario(settings, tuple(agents))


def parse_assignments(assignments: Iterable[str]) -> dict[str, str]:
    parameters = {}
    for assignment in assignments:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as N=1000")
        parameters[key.strip()] = value.strip()
    return parameters


def refuse_parameters(source: object, parameters: Mapping[str, str]) -> None:
    if parameters:
        raise InputError(
            f"{source}: cannot set {shown(next(iter(parameters)))}: "
            "only generated examples, such as paper, have parameters"
        )


_PAPER = {"N": "size", "I": "agents", "K": "sets", "seed": "seed"}

EXAMPLES = {
    example.name: example
    for example in (
        Example("paper", "The weighted L1 problem of Iiduka's paper", paper_scenario, _PAPER),
        Example(
            "paper-inconsistent",
            "The same with half-spaces that do not meet",
            partial(paper_scenario, consistent=False),
            _PAPER,
        ),
        Example(
            "function-space",
            "A function in L²[0, 1], on a grid of N cells",
            function_space_scenario,
            {"N": "size"},
        ),
        Example("stackloss", "Robust regression across three plants"),
        Example("engel", "Quantile regression of food spending across three surveys"),
        Example("breast-cancer", "One tumour classifier across four hospitals"),
        Example(
            "hospitals", "One formula, fitted to three hospitals' exports under their policies"
        ),
        Example("election", "A differentially private model of the vote across four pollsters"),
        Example("nile", "Denoising a river's flow record that two archives share"),
        Example("bandwidth", "Fair rates for three customers on two carriers' links"),
        Example("dispatch", "Four generators with private costs meet one load"),
        Example("market", "Three sellers and a buyer find a price; quantities stay private"),
        Example("day-ahead", "Three utilities plan a day with storage and ramps, as CVXPY models"),
        Example("bilevel", "A constraint that is only a mapping: x minimizes another function"),
        Example("inertial", "A method of one's own: KM with inertia"),
    )
}
