"""`proxring operator`."""

from .agent import (
    FolderArgument,
    FreshOption,
    ListenOption,
    OutOption,
    PatienceOption,
    ResumeOption,
    take_part,
)
from .options import JsonOption


def command(
    folder: FolderArgument,
    listen: ListenOption = None,
    patience: PatienceOption = None,
    out: OutOption = None,
    resume: ResumeOption = False,
    fresh: FreshOption = False,
    as_json: JsonOption = False,
) -> None:
    """Run the operator from a folder with ring.toml and secret.key."""
    from ..coordinator.deployment.party import open_party

    party = open_party(folder, is_operator=True, listen=listen, patience=patience)
    take_part(party, out=out, resume=resume, fresh=fresh, as_json=as_json)
