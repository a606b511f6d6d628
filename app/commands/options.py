"""Arguments and options that several commands share."""

from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from ..scenarios.scenario import Scenario

ScenarioArgument = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A scenario file, or a built-in example's name.")
]
MethodOption = Annotated[
    str | None,
    typer.Option(
        "--method", metavar="NAME", help="auto, consensus, halpern, km, ism, psm or python."
    ),
]
SetOption = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help="Adjust a generated example: N, I, K, seed."),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print one JSON object and nothing else.")]
StepsOption = Annotated[
    str | None,
    typer.Option(
        "--steps",
        metavar="auto|paper",
        help="auto lets the paper's methods take their steps from the data.",
    ),
]
RoundsOption = Annotated[
    int | None, typer.Option(metavar="N", help="Run exactly this many rounds.")
]
MaxRoundsOption = Annotated[
    int | None, typer.Option(metavar="N", help="Give up after this many rounds.")
]
ToleranceOption = Annotated[
    float | None, typer.Option(metavar="T", help="Relative tolerance; 1e-6 by default.")
]
NoOperatorOption = Annotated[bool, typer.Option("--no-operator", help="Leave the operator out.")]
InProcessOption = Annotated[
    bool, typer.Option("--in-process", help="The same iterates in one process, with no privacy.")
]
ResumeOption = Annotated[bool, typer.Option("--resume", help="Continue what --out holds.")]
DelayOption = Annotated[
    str | None, typer.Option(metavar="TIME", help="Delay every link, one way: 25ms.")
]
BandwidthOption = Annotated[
    str | None, typer.Option(metavar="RATE", help="Throttle every link: 10Mbit, or 100kB.")
]
CrashOption = Annotated[
    list[str] | None, typer.Option(metavar="NAME@ROUND", help="Kill this party at this round.")
]
DashboardOption = Annotated[
    str | None,
    typer.Option(metavar="[IP:]PORT", help="Serve a live page and /metrics, on loopback."),
]


def load(scenario: str, assignments: list[str] | None) -> "Scenario":
    from ..scenarios.examples.registry import parse_assignments
    from ..scenarios.loading import load_scenario

    return load_scenario(scenario, parse_assignments(assignments or []))
