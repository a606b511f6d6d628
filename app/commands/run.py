"""`proxring run`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from .options import JsonOption, MethodOption, ScenarioArgument, SetOption, load


def command(
    scenario: ScenarioArgument,
    method: MethodOption = None,
    rounds: Annotated[int | None, Option(help="Run exactly this many rounds.")] = None,
    max_rounds: Annotated[int | None, Option(help="Give up after this many rounds.")] = None,
    tolerance: Annotated[float | None, Option(help="Relative tolerance; 1e-6 by default.")] = None,
    no_operator: Annotated[bool, Option("--no-operator", help="Leave the operator out.")] = False,
    in_process: Annotated[
        bool, Option("--in-process", help="The same iterates in one process, with no privacy.")
    ] = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the result, history and checkpoints here.")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Continue the run in --out.")] = False,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Solve a scenario on a ring of local processes, one for each agent."""
    from .. import display
    from ..agents.methods.paper.conditions import ring_warnings
    from ..api import prepare, run

    problem = prepare(load(scenario, assignments), method, rounds, max_rounds, tolerance)
    display.warn(ring_warnings(problem.settings, len(problem.agents)))
    with display.progress() as watcher:
        result = run(problem, not no_operator, in_process, out, resume, watcher)
    display.conclude(result, as_json)
