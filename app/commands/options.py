"""Arguments and options that several commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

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
    from ..scenarios.examples.registry import parse_assignments
    from ..scenarios.loading import load_scenario

    return load_scenario(scenario, parse_assignments(assignments or []))
