"""`submit`: run one study from the operator's folder, or continue it."""

import logging
import os
from collections.abc import Callable
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from ...agents.errors import InputError
from ...agents.methods.base import Figures
from ...agents.runtime.declaration import frame_limit
from ...agents.runtime.process import Observer, Watch
from ...agents.runtime.summary import Ending
from ...protocol.errors import LocalError
from ...protocol.links import Switchboard
from ...protocol.messages import ID_BYTES, Offer, declare_members
from ..deployment.party import RESULT_FOLDER, Party
from ..deployment.recorder import Recorder, as_stored
from ..deployment.ringfile import RING_FILE, Ring
from ..launch.descriptors import enough_descriptors
from ..records.result import Result
from ..records.workspace import claim_run_folder, locked
from .archive import Archive, StudyFolder
from .conducting import Conductor, Refused
from .membership import BEAT_SECONDS, open_membership
from .study import read_study

# How long a site may be down before the start, unless --patience says otherwise.
PATIENCE_AT_THE_START = 15.0
# An agent runs one study, and that is among the latest.
_MOST_ABANDONED = 32
# Through a relay a link has its sockets, a connection to the relay, and a monitor.
_DESCRIPTORS_A_SITE = 10

log = logging.getLogger("proxring")


@dataclass(frozen=True)
class Submission:
    party: Party
    text: bytes
    patience: float | None

    @property
    def ring(self) -> Ring:
        return self.party.ring


def open_submission(
    file: Path, folder: Path, *, listen: str | None = None, patience: float | None = None
) -> Submission:
    own = open_membership(folder, is_operator=True, listen=listen, patience=patience)
    text, ring = read_study(file, own.members)
    return Submission(own.seat(ring), text, patience)


def submit(
    submission: Submission,
    progress: Callable[[int, Figures | None], None],
    *,
    watch: Watch = lambda progress, rows: None,
    out: Path | None = None,
    fresh: bool = False,
) -> Result:
    """Raises InputError for bad input, and where a site refuses."""
    party, archive = submission.party, Archive(submission.party.folder)
    with enough_descriptors(_DESCRIPTORS_A_SITE * len(party.ring.agents)), ExitStack() as stack:
        turn = "another study is being submitted from this folder, so this one waits its turn"
        stack.enter_context(locked(archive.path, waiting=lambda: log.warning(turn)))
        stack.enter_context(claim_run_folder(out, resume=False))
        try:
            study, offer = _find_study(submission, archive, fresh=fresh)
            observer = Observer(progress, watch=watch)
            ending, was_stored = _conduct(submission, study, offer, observer)
            for folder in (study.path / RESULT_FOLDER, *([out] if out else [])):
                recorder = Recorder(party.ring, party.member.name, folder)
                recorder.record(ending)
                result = recorder.result()
            # Last: until then, the same command fetches this result and starts no other study.
            study.enter("failed" if ending.failure else "finished", ending.failure)
        except LocalError as error:
            raise InputError(f"{error}; check {RING_FILE}, or give --listen") from None
        except OSError as error:
            cause = str(error.strerror).lower()
            raise InputError(f"{error.filename or archive.path}: {cause}") from None
    if was_stored:
        return as_stored(result, study.status.received, "submit it again for a new one")
    return result


def _find_study(submission: Submission, archive: Archive, fresh: bool) -> tuple[StudyFolder, Offer]:
    """The same text continues its unfinished study, which the agents then charge only once."""
    earlier = [study for study in archive if study.status.state not in ("finished", "refused")]
    for study in earlier if fresh else ():
        if study.status.state != "withdrawn":
            study.enter("withdrawn")
    nonce = os.urandom(ID_BYTES)
    abandoned = [one.id for one in earlier if one.status.state in ("failed", "withdrawn")]
    for study in earlier:
        if study.status.state != "withdrawn" and study.text == submission.text:
            log.info("continuing the study in %s; --fresh begins a new one", study.path)
            nonce = study.status.nonce
            break
    ring = submission.ring
    members, abandoned = declare_members(ring.agents), abandoned[:_MOST_ABANDONED]
    offer = Offer(nonce, ring.settings.name, submission.text, members, "check", abandoned)
    return archive.open(offer), offer


def _conduct(
    submission: Submission, study: StudyFolder, offer: Offer, observer: Observer
) -> tuple[Ending, bool]:
    party, settings = submission.party, submission.ring.settings
    patience = submission.patience or PATIENCE_AT_THE_START
    if study.status.state == "running":
        # The ring may be waiting for the same site, and giving up here would stop it.
        patience = settings.recovery.patience

    def before_start() -> None:
        study.status.has_begun = True
        study.enter("running")

    board = Switchboard(party.seat.secret, frame_limit(settings), BEAT_SECONDS, fragments=True)
    with closing(board):
        conductor = Conductor(board, party, offer, observer, patience, before_start)
        try:
            return conductor.run(), conductor.was_stored
        except Refused as refusal:
            if not study.status.has_begun:
                study.enter("refused")
                raise
            study.enter("failed")
            raise InputError(
                f"{refusal}. If data have changed since this study began, give --fresh"
            ) from None
