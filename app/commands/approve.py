"""`proxring approve`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, confirm


def command(
    folder: Annotated[Path, Argument(metavar="DIR", help="The standing agent's folder.")],
    accept: Annotated[
        bool | None, Option("--accept/--decline", help="Decide without being asked.")
    ] = None,
) -> None:
    """Show the study that a standing agent holds back, and accept or decline it."""
    from ..coordinator.standing.approval import WaitingStudy

    study = WaitingStudy(folder)
    print(study.describe())
    if accept is None:
        accept = confirm("Take part in this study?", default=None)
    study.decide(accepted=accept)
    print("Accepted." if accept else "Declined.")
