"""The set-up job of the repository's Compose file: fills one volume a party.

    python -m proxring.coordinator.deployment.volumes SCENARIO VOLUMES RESULTS

VOLUMES has one mount a party. The job runs as root, to hand each over to the image's user.
"""

import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path

from ...agents.errors import InputError
from ...agents.runtime.declaration import digest
from ...scenarios.loading import load_scenario
from ...scenarios.public import settings_tree
from ...scenarios.schema import LEDGER_SUFFIX
from ..launch.fingerprint import private_digest
from ..policy import RECORD_FILES
from ..records.workspace import locked
from .deploy import empty, give_away
from .image import IMAGE_USER
from .parties import PORT, folder_names, write_parties
from .party import RESULT_FOLDER, STATE_FOLDER

# Written last: says that the volume is complete, and for which scenario.
_STAMP = ".filled-1"
_DRAFT = ".draft"


def fill_volumes(source: Path, volumes: Path, results: Path) -> bool:
    """Return False where the volumes already hold this scenario, and with it a run to go on."""
    scenario = load_scenario(source)
    names = folder_names(scenario, operator=True)
    folders = [volumes / name for name in names]
    if missing := [folder.name for folder in folders if not folder.is_dir()]:
        raise InputError(f"no volume for {', '.join(missing)}; `proxring deploy` suits any ring")
    for name in names:
        _open_to_party(results / name, source.stat().st_uid)
    public = [settings_tree(scenario.settings), names]
    public += filter(None, [scenario.resolved().settings.method_digest])
    # A stamp depends on no other party's data.
    stamps = [*(digest([public, private_digest(one)]) for one in scenario.agents), digest(public)]
    files = [folder / _STAMP for folder in folders]
    if [file.exists() and file.read_text() for file in files] == stamps:
        return False
    for folder in folders:
        if (folder / STATE_FOLDER).is_dir():
            with locked(folder / STATE_FOLDER):
                pass  # Raises where a party still runs.
    for folder in folders:
        kept = map(folder.joinpath, (RESULT_FOLDER, *RECORD_FILES))
        empty(folder, keep=[*folder.glob(f"*{LEDGER_SUFFIX}"), *kept])
        folder.chmod(0o700)
    drafts = [folder / _DRAFT for folder in folders]
    write_parties(scenario, drafts, [f"{name}:{PORT}" for name in names])
    for draft in drafts:
        for path in list(draft.iterdir()):
            # A volume's own ledger knows of more than the scenario's.
            if not (draft.parent / path.name).exists():
                path.rename(draft.parent / path.name)
        shutil.rmtree(draft)
    for file, stamp in zip(files, stamps, strict=True):
        give_away(file.parent, IMAGE_USER)
        file.write_text(stamp)
    return True


def _open_to_party(folder: Path, user: int) -> None:
    """The user owns the folder, and so can delete it; the party writes as its group."""
    folder.mkdir(exist_ok=True)
    # Some hosts' shared folders have no owners, and are open anyway.
    with suppress(PermissionError):
        os.chown(folder.parent, user, -1)
        os.chown(folder, user, IMAGE_USER[1])
        folder.chmod(0o775)


if __name__ == "__main__":
    try:
        is_new = fill_volumes(*map(Path, sys.argv[1:]))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
    print(
        "made new keys and filled one volume a party"
        if is_new
        else "the volumes hold this run already; `docker compose down -v` drops it"
    )
