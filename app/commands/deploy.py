"""`proxring deploy`."""

from pathlib import Path
from shlex import quote
from typing import Annotated

from typer import Option

from ..agents.errors import InputError
from .options import (
    MaxRoundsOption,
    MethodOption,
    NoOperatorOption,
    RoundsOption,
    ScenarioArgument,
    SetOption,
    StepsOption,
    ToleranceOption,
    load,
)


def command(
    scenario: ScenarioArgument,
    out: Annotated[Path, Option(metavar="DIR", help="A new or empty folder.")],
    method: MethodOption = None,
    steps: StepsOption = None,
    rounds: RoundsOption = None,
    max_rounds: MaxRoundsOption = None,
    tolerance: ToleranceOption = None,
    no_operator: NoOperatorOption = False,
    no_address: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="This party opens no port, and dials its neighbours."),
    ] = None,
    loopback: Annotated[
        bool, Option("--loopback", help="No Docker: addresses on 127.0.0.1, to start by hand.")
    ] = False,
    port: Annotated[
        int, Option("--port", metavar="PORT", help="The parties' port; with --loopback, the first.")
    ] = 7400,
    image: Annotated[
        str | None, Option(metavar="NAME", help="Use this image, and build none.")
    ] = None,
    assignments: SetOption = None,
) -> None:
    """Write one folder a party, each with a new key, and a Compose file that runs them."""
    from .. import display
    from ..agents.methods.paper.conditions import ring_warnings
    from ..coordinator.deployment.deploy import deploy_on_loopback, deploy_with_compose
    from ..coordinator.deployment.ringfile import OPERATOR

    if loopback and image is not None:
        raise InputError("--image is for the Compose file, which --loopback does not write")
    problem = load(scenario, assignments).override(
        method=method, steps=steps, rounds=rounds, max_rounds=max_rounds, tolerance=tolerance
    )
    problem = problem.resolved()
    display.warn(ring_warnings(problem.settings, len(problem.agents)))
    if loopback:
        folders = deploy_on_loopback(
            problem, out, operator=not no_operator, port=port, portless=no_address or ()
        )
        commands = [
            f"proxring {'operator' if one.name == OPERATOR else 'agent'} {quote(str(one))} &"
            for one in folders
        ]
    else:
        folders = deploy_with_compose(
            problem,
            out,
            operator=not no_operator,
            port=port,
            portless=no_address or (),
            image=image,
        )
        commands = [f"cd {quote(str(out))} && docker compose up"]
    print(f"Wrote one folder a party to {out}; the method is {problem.settings.method}. Run:")
    print(*(f"  {line}" for line in commands), sep="\n")
    print(f"Each party writes its result to its own folder, such as {folders[-1] / 'result'}.")
    if any(agent.ledger and agent.ledger.is_relative_to(agent.folder) for agent in problem.agents):
        print(
            "An agent with a budget now counts what it spends in its own folder, in "
            "part.ledger.json. Keep that file, and take it along to any later deployment."
        )
