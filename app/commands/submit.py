"""`proxring submit`."""

import logging
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from .options import DashboardOption, JsonOption
from .party import ListenOption


def command(
    study: Annotated[Path, Argument(metavar="STUDY.toml", help="A scenario's public settings.")],
    folder: Annotated[Path, Argument(metavar="DIR", help="The operator's folder.")],
    out: Annotated[
        Path | None, Option(metavar="FOLDER", help="Write the result here, as well as to DIR.")
    ] = None,
    listen: ListenOption = None,
    patience: Annotated[
        float | None, Option(metavar="SECONDS", help="Give up on a site that is down this long.")
    ] = None,
    fresh: Annotated[
        bool, Option("--fresh", help="Give up all unfinished studies, and begin a new one.")
    ] = False,
    dashboard: DashboardOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run a study on a standing ring, from the operator's folder."""
    from .. import display
    from ..agents.methods.paper.conditions import ring_warnings
    from ..coordinator.standing.submission import open_submission, submit
    from ..dashboard import live_page

    submission = open_submission(study, folder, listen=listen, patience=patience)
    settings, names = submission.ring.settings, [agent.name for agent in submission.ring.agents]
    display.warn(ring_warnings(settings, len(names)))
    with live_page(dashboard, settings, names) as page:
        with display.progress() as watcher:
            # In here, so that on a terminal the log goes above the line of progress.
            logging.basicConfig(format="%(message)s", level=logging.INFO)
            result = submit(submission, watcher.progress, watch=page.watch, out=out, fresh=fresh)
        page.finish(result)
        display.conclude(result, as_json)
