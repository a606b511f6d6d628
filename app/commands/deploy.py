"""`proxring deploy`."""

from pathlib import Path
from shlex import quote
from typing import Annotated

from typer import Option

from ..agents.errors import InputError
from .options import MethodOption, ScenarioArgument, SetOption, load


def command(
    scenario: ScenarioArgument,
    out: Annotated[Path, Option(metavar="DIR", help="A new or empty folder.")],
    method: MethodOption = None,
    rounds: Annotated[int | None, Option(help="Run exactly this many rounds.")] = None,
    max_rounds: Annotated[int | None, Option(help="Give up after this many rounds.")] = None,
    tolerance: Annotated[float | None, Option(help="Relative tolerance; 1e-6 by default.")] = None,
    no_operator: Annotated[bool, Option("--no-operator", help="Leave the operator out.")] = False,
    loopback: Annotated[
        bool, Option("--loopback", help="No Docker: addresses on 127.0.0.1, to start by hand.")
    ] = False,
    port: Annotated[int, Option(help="The parties' port; with --loopback, the first.")] = 7400,
    image: Annotated[
        str | None, Option(metavar="NAME", help="Use this image, and build none.")
    ] = None,
    assignments: SetOption = None,
) -> None:
    """Write one folder a party, each with a new key, and a Compose file that runs them."""
    from .. import display
    from ..agents.methods.paper.conditions import ring_warnings
    from ..api import prepare
    from ..coordinator.deployment.deploy import deploy_on_loopback, deploy_with_compose
    from ..coordinator.deployment.ringfile import OPERATOR

    if loopback and image is not None:
        raise InputError("--image is for the Compose file, which --loopback does not write")
    problem = prepare(load(scenario, assignments), method, rounds, max_rounds, tolerance)
    display.warn(ring_warnings(problem.settings, len(problem.agents)))
    if loopback:
        folders = deploy_on_loopback(problem, out, operator=not no_operator, port=port)
        steps = [
            f"proxring {'operator' if one.name == OPERATOR else 'agent'} {quote(str(one))} &"
            for one in folders
        ]
    else:
        folders = deploy_with_compose(
            problem, out, operator=not no_operator, port=port, image=image
        )
        steps = [f"cd {quote(str(out))} && docker compose up"]
    print(f"Wrote one folder a party to {out}; the method is {problem.settings.method}. Run:")
    print(*(f"  {step}" for step in steps), sep="\n")
    print(f"Each party writes its result to its own folder, such as {folders[-1] / 'result'}.")
