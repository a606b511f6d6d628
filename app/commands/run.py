"""`proxring run`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from ..agents.errors import InputError
from .options import (
    BandwidthOption,
    CrashOption,
    DashboardOption,
    DelayOption,
    InProcessOption,
    JsonOption,
    MaxRoundsOption,
    MethodOption,
    NoOperatorOption,
    ResumeOption,
    RoundsOption,
    ScenarioArgument,
    SetOption,
    StepsOption,
    ToleranceOption,
    load,
)


def command(
    scenario: ScenarioArgument,
    method: MethodOption = None,
    steps: StepsOption = None,
    rounds: RoundsOption = None,
    max_rounds: MaxRoundsOption = None,
    tolerance: ToleranceOption = None,
    no_operator: NoOperatorOption = False,
    in_process: InProcessOption = False,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Keep the result, history and checkpoints here.")
    ] = None,
    resume: ResumeOption = False,
    delay: DelayOption = None,
    bandwidth: BandwidthOption = None,
    crash: CrashOption = None,
    dashboard: DashboardOption = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Solve a scenario on a ring of local processes, one for each agent."""
    from .. import display
    from ..agents.methods.paper.conditions import ring_warnings
    from ..coordinator.launch.network import parse_network
    from ..coordinator.launch.options import Launch
    from ..dashboard import live_page

    if dashboard and (no_operator or in_process):
        raise InputError(
            "--dashboard shows what the operator of a ring knows; "
            "leave out --no-operator and --in-process"
        )
    launch = Launch(
        not no_operator, in_process, out, resume, parse_network(delay, bandwidth, crash)
    )
    problem = launch.resolve(
        load(scenario, assignments),
        method=method,
        steps=steps,
        rounds=rounds,
        max_rounds=max_rounds,
        tolerance=tolerance,
    )
    display.warn(ring_warnings(problem.settings, len(problem.agents)))
    with live_page(dashboard, problem.settings, [agent.name for agent in problem.agents]) as page:
        with display.progress(page.watch) as watcher:
            result = launch.run(problem, watcher)
        page.finish(result)
        display.conclude(result, as_json)
