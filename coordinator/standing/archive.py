"""A party's `studies` folder: one folder a study, which is also its memory against replays."""

import json
import logging
import os
import shutil
import time
from collections.abc import Iterator
from hashlib import sha256
from pathlib import Path
from typing import Literal

import msgspec

from ...agents.errors import InputError
from ...protocol.messages import ID_BYTES, Declaration, Failure, Offer, StudyState
from ...protocol.storage import write_atomically
from ..records.workspace import slug

STUDIES_FOLDER = "studies"
_TEXT, _STATUS, _DECISION = "study.toml", "status.json", "decision.json"

log = logging.getLogger("proxring")


def study_id(offer: Offer) -> bytes:
    """Each party derives it from the text, so no approval or checkpoint can pass to another."""
    return sha256(offer.nonce + offer.text).digest()[:ID_BYTES]


class Status(msgspec.Struct, kw_only=True):
    format: Literal[1] = 1
    name: str
    nonce: bytes
    members: Declaration
    # Seconds since 1970.
    received: float
    state: StudyState = "checking"
    failure: Failure | None = None
    # At an agent: how often the study's process has been started again.
    restarts: int = 0
    # At the operator: whether the agents were told to start, so that some may have paid for it.
    has_begun: bool = False


class _Decision(msgspec.Struct):
    format: Literal[1]
    accepted: bool


class StudyFolder:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            self.status = msgspec.json.decode((path / _STATUS).read_bytes(), type=Status)
            self.id = bytes.fromhex(path.name.rpartition("-")[2])
        except (OSError, ValueError, msgspec.DecodeError) as error:
            raise InputError(f"{path / _STATUS}: cannot be read: {error}") from None

    @property
    def text(self) -> bytes:
        return (self.path / _TEXT).read_bytes()

    @property
    def decision(self) -> bool | None:
        """Whether the owner has accepted the study; None until the owner decides."""
        try:
            return msgspec.json.decode(
                (self.path / _DECISION).read_bytes(), type=_Decision
            ).accepted
        except (OSError, msgspec.DecodeError):
            return None

    def decide(self, *, accepted: bool) -> None:
        _write_json(self.path / _DECISION, _Decision(1, accepted))

    def enter(self, state: StudyState, failure: Failure | None = None) -> None:
        self.status.state, self.status.failure = state, failure
        _write_json(self.path / _STATUS, self.status)


class Archive:
    def __init__(self, party_folder: Path) -> None:
        self.path = party_folder / STUDIES_FOLDER

    def __iter__(self) -> Iterator[StudyFolder]:
        """Newest first."""
        for path in sorted(self.path.glob("[0-9]*/"), reverse=True):
            try:
                yield StudyFolder(path)
            except InputError as error:
                log.warning("%s", error)

    def open(self, offer: Offer) -> StudyFolder:
        """Return the study's folder, which is made if the study is new."""
        suffix = study_id(offer).hex()
        for name in os.listdir(self.path):  # noqa: PTH208
            if name.endswith(suffix):
                return StudyFolder(self.path / name)
        now, draft = time.time(), self.path / ".new"
        shutil.rmtree(draft, ignore_errors=True)
        draft.mkdir(mode=0o700)
        write_atomically(draft / _TEXT, offer.text)
        status = Status(name=offer.name, nonce=offer.nonce, members=offer.members, received=now)
        _write_json(draft / _STATUS, status)
        stamp = time.strftime("%Y%m%d-%H%M%S", time.gmtime(now))
        return StudyFolder(draft.rename(self.path / f"{stamp}-{slug(offer.name)}-{suffix}"))


def _write_json(path: Path, content: msgspec.Struct) -> None:
    write_atomically(path, json.dumps(msgspec.to_builtins(content), indent=2).encode(), b"\n")
