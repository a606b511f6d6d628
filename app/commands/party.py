"""`proxring agent` and `proxring operator`."""

import logging
import sys
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path
from typing import Annotated

from typer import Argument, Context, Option

from ..agents.errors import InputError
from .options import DashboardOption, JsonOption

HELP = {
    "agent": "Run one agent from a folder with ring.toml, secret.key and part.toml.",
    "operator": "Run the operator from a folder with ring.toml and secret.key.",
}

FolderArgument = Annotated[Path, Argument(metavar="DIR", help="This party's folder.")]
ListenOption = Annotated[
    str | None,
    Option(metavar="[IP:]PORT", help="Listen here, and not on the port in the ring file."),
]
PatienceOption = Annotated[
    float | None, Option(metavar="SECONDS", help="Give up on a neighbour that is silent this long.")
]
OutOption = Annotated[
    Path | None, Option(metavar="FOLDER", help="Write the result here, and not to DIR/result.")
]
ResumeOption = Annotated[
    bool, Option("--resume", help="Continue the run that DIR holds. This is the default.")
]
FreshOption = Annotated[bool, Option("--fresh", help="Drop the checkpoints, and start anew.")]
ServeOption = Annotated[
    bool, Option("--serve", help="Stay up as an agent, and answer the operator's studies.")
]


def command(
    context: Context,
    folder: FolderArgument,
    listen: ListenOption = None,
    patience: PatienceOption = None,
    out: OutOption = None,
    resume: ResumeOption = False,
    fresh: FreshOption = False,
    dashboard: DashboardOption = None,
    as_json: JsonOption = False,
    serve: ServeOption = False,
) -> None:
    from .. import display
    from ..agents.methods.paper.conditions import ring_warnings
    from ..coordinator.deployment.party import RESULT_FOLDER, open_party, run_party
    from ..coordinator.records.files import PRIVATE_FILE
    from ..dashboard import live_page

    if resume and fresh:
        raise InputError("give --resume or --fresh, not both")
    is_operator = context.info_name == "operator"
    if dashboard and not is_operator:
        raise InputError("--dashboard is for the operator, who is told how the run is going")
    if serve:
        from ..coordinator.standing import service

        if is_operator:
            raise InputError("only agents serve; the operator runs `proxring submit`")
        if out or fresh or as_json:
            raise InputError("--serve keeps results in DIR/studies; drop --out, --fresh and --json")
        logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
        service.serve(folder, listen=listen, patience=patience)
    party = open_party(folder, is_operator=is_operator, listen=listen, patience=patience)
    display.warn(ring_warnings(party.ring.settings, len(party.ring.agents)))
    # Only the first agent and the operator learn how the run is going.
    is_told = party.seat.position in (0, None)
    names = [agent.name for agent in party.ring.agents]
    with live_page(dashboard, party.ring.settings, names) as page:
        with display.progress() if is_told else nullcontext(display.Progress(None)) as watcher:
            # In here, so that on a terminal the log goes above the line of progress.
            logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
            result = run_party(party, watcher.progress, watch=page.watch, out=out, fresh=fresh)
        page.finish(result)
        footer = ""
        if (result.private or result.multipliers) and not as_json:
            file = (out or folder / RESULT_FOLDER) / PRIVATE_FILE
            footer = f"This agent's own values are in {file}"
            # Compose, for one, gathers all parties' output in one log.
            if not sys.stdout.isatty():
                result = replace(result, private=None, multipliers=None)
        display.conclude(result, as_json, footer)
