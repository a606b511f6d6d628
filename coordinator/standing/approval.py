"""The owner's decision on a study that `approve = true` holds back."""

from pathlib import Path

from ...agents.errors import InputError
from ..deployment.party import STATE_FOLDER, open_site
from ..policy.preview import preview
from .answering import seat_in_study
from .archive import Archive
from .membership import open_membership


class WaitingStudy:
    def __init__(self, folder: Path) -> None:
        own = open_membership(folder, is_operator=False)
        waiting = (one for one in Archive(folder) if one.status.state == "waiting")
        study = next((one for one in waiting if one.decision is None), None)
        if study is None:
            raise InputError(f"{folder}: no study awaits approval")
        self._study, self._site = study, open_site(seat_in_study(own, study), study.path.name)

    def describe(self) -> str:
        """Return what `check DIR` would say, had the ring file held this study."""
        text = preview(self._site, self._study.path / STATE_FOLDER).text
        return f"This study awaits approval: {self._study.path}\n\n{text}"

    def decide(self, *, accepted: bool) -> None:
        try:
            self._study.decide(accepted=accepted)
        except OSError as error:
            raise InputError(f"{self._study.path}: cannot write there: {error.strerror}") from None
        if not accepted:
            self._site.note("refused", "approve")
