"""`proxring audit`."""

import json
import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from .options import JsonOption, MethodOption, ScenarioArgument, SetOption, StepsOption, load


def command(
    scenario: ScenarioArgument,
    victim: Annotated[str, Option(metavar="NAME", help="The agent whose secrets are sought.")],
    method: MethodOption = None,
    steps: StepsOption = None,
    rounds: Annotated[
        int | None, Option(metavar="N", help="Listen to exactly this many rounds.")
    ] = None,
    honest: Annotated[
        bool, Option("--honest", help="Observers only listen; none chooses points.")
    ] = False,
    fail_on_leak: Annotated[
        bool,
        Option(
            "--fail-on-leak",
            help="Exit 1 on a leak, or if the measured ε exceeds the promised one.",
        ),
    ] = False,
    against: Annotated[
        list[str] | None,
        Option(
            metavar="OBSERVER",
            help='Count this observer alone: a role such as "both neighbours", or parties\' names '
            "with commas between them. May be repeated. Default: any short of all other agents.",
        ),
    ] = None,
    membership_runs: Annotated[
        int | None,
        Option(metavar="N", help="Runs with a planted row, and as many without; 0 for none."),
    ] = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="Write the findings to DIR/audit.html as well.")
    ] = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a scenario on loopback, and measure what each observer recovers of one agent."""
    from .. import display
    from ..agents.methods.paper.conditions import ring_warnings
    from ..coordinator.records.result import EXIT_CODES
    from ..privacy.examination import RunFailedError, examine
    from ..privacy.recording.setup import prepare
    from ..privacy.text import render
    from ..report.audit import audit_page
    from ..report.output import check_page, write_html

    setup = prepare(load(scenario, assignments).override(steps=steps), victim, method, rounds)
    display.warn(ring_warnings(setup.public.settings, len(setup.names)))
    page = out and out / "audit.html"
    if page:
        check_page(page)
    try:
        audit = examine(
            setup,
            dishonest=not honest,
            against=against or (),
            membership_runs=membership_runs,
            announce=lambda text: print(text, file=sys.stderr),
        )
    except RunFailedError as error:
        print(f"failed: {error}", file=sys.stderr)
        sys.exit(EXIT_CODES["failed"])
    print(json.dumps(audit.to_json(), allow_nan=False) if as_json else render(audit))
    if page:
        write_html(audit_page(audit), page)
        print(f"The page is {page}", file=sys.stderr)
    sys.exit(int(fail_on_leak and audit.has_leak))
