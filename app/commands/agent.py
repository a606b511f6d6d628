"""`proxring agent`, and what `proxring operator` shares with it."""

import logging
from contextlib import nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from ..agents.errors import InputError
from .options import JsonOption

if TYPE_CHECKING:
    from ..coordinator.deployment.party import Party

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
FreshOption = Annotated[
    bool, Option("--fresh", help="Drop the checkpoints and the result, and start anew.")
]


def command(
    folder: FolderArgument,
    listen: ListenOption = None,
    patience: PatienceOption = None,
    out: OutOption = None,
    resume: ResumeOption = False,
    fresh: FreshOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run one agent from a folder with ring.toml, secret.key and part.toml."""
    from ..coordinator.deployment.party import open_party

    party = open_party(folder, is_operator=False, listen=listen, patience=patience)
    take_part(party, out=out, resume=resume, fresh=fresh, as_json=as_json)


def take_part(
    party: "Party", *, out: Path | None, resume: bool, fresh: bool, as_json: bool
) -> None:
    from .. import display
    from ..agents.methods.paper.conditions import ring_warnings
    from ..coordinator.deployment.party import run_party

    if resume and fresh:
        raise InputError("give --resume or --fresh, not both")
    display.warn(ring_warnings(party.ring.settings, len(party.ring.agents)))
    # Only the first agent and the operator learn how the run is going.
    is_told = party.seat.position in (0, None)
    with display.progress() if is_told else nullcontext(display.Progress(None)) as watcher:
        # In here, so that on a terminal the log goes above the line of progress.
        logging.basicConfig(format="%(asctime)s %(message)s", level=logging.INFO)
        result = run_party(party, watcher.progress, out=out, fresh=fresh)
    display.conclude(result, as_json)
