"""Arguments and options that several commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

from ..agents.errors import InputError

if TYPE_CHECKING:
    from ..scenarios.scenario import Scenario

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a built-in example's name.")
]
MethodOption = Annotated[
    str | None, typer.Option("--method", help="auto, halpern, km, ism, psm or consensus.")
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Adjust a generated example: N, I, K, seed."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]


def load(scenario: str, assignments: list[str] | None) -> "Scenario":
    from ..scenarios.loading import load_scenario

    parameters = {}
    for assignment in assignments or []:
        key, equals, value = assignment.partition("=")
        if not equals:
            raise InputError(f"--set {assignment}: write KEY=VALUE, such as N=1000")
        parameters[key.strip()] = value.strip()
    return load_scenario(scenario, parameters)
