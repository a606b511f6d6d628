"""What one agent keeps on disk: its checkpoints, and a note of where the run stands.

Each file is two msgpack values: a header with the format and a checksum, then the body.
"""

import logging
from hashlib import sha256
from typing import Any

import msgpack
import msgspec

from ...protocol.messages import NOBODY
from ...protocol.storage import Shelf, pack_in_pieces, pack_tree, unpack_tree
from ..arrays import State
from ..errors import InputError

FORMAT = 1
NOTE_FILE = "run"
_CHECKPOINT = "checkpoint-"
_LONGEST_HEADER = 4096

log = logging.getLogger("proxring")


class Note(msgspec.Struct):
    epoch: bytes = NOBODY
    # For each epoch after the first, the round that it went back to.
    recoveries: list[int] = msgspec.field(default_factory=list)
    result: bytes | None = None
    # The first agent's history and the traffic up to each of its rows, packed.
    history: bytes = b""
    traffic: bytes = b""
    # The stopping rules under which `result` was reached.
    rules: str = ""
    # Whether the successor has the result too.
    passed_on: bool = False
    # This agent's own result, packed.
    own: bytes | None = None


class Checkpoints:
    """`problem` is a digest of the public settings and of this agent's private part."""

    def __init__(self, shelf: Shelf, problem: str) -> None:
        self._shelf, self._problem, self.folder = shelf, problem, shelf.folder
        # The checkpoint that all agents are known to hold; it is never the one to be dropped.
        self._common: bytes | None = None
        self._rounds: dict[bytes, int] = {}
        self.note = Note()
        shelf.remove_drafts()
        for name in shelf.names():
            content = (
                self._read(name) if name == NOTE_FILE or name.startswith(_CHECKPOINT) else None
            )
            if content is not None and name == NOTE_FILE:
                self.note = msgspec.convert(content, Note)
            elif content is not None:
                self._rounds[content["id"]] = content["round"]

    def write_note(self) -> None:
        self._write(NOTE_FILE, msgspec.structs.asdict(self.note))

    def ids(self, last_round: int) -> list[bytes]:
        """Return the checkpoints up to a round, newest first."""
        usable = [key for key, round in self._rounds.items() if round <= last_round]
        return sorted(usable, key=self._rounds.__getitem__, reverse=True)

    def resume(self, checkpoint: bytes | None) -> tuple[int, State | None]:
        """Return the round and state that the ring has agreed to go back to."""
        self._common = checkpoint
        if checkpoint is None:
            return 0, None
        content = self._read(_CHECKPOINT + checkpoint.hex())
        if content is None:
            raise OSError("a checkpoint was damaged while the run went on")
        return content["round"], content["state"]

    def save(self, checkpoint: bytes, round: int, state: State) -> None:
        """The ring asks for a checkpoint only after the one before it has come back."""
        self._write(
            _CHECKPOINT + checkpoint.hex(), {"id": checkpoint, "round": round, "state": state}
        )
        self._rounds[checkpoint] = round
        for older in self._rounds.keys() - {checkpoint, self._common}:
            self._shelf.remove(_CHECKPOINT + older.hex())
            del self._rounds[older]
        self._common = checkpoint

    def _write(self, name: str, content: dict[str, Any]) -> None:
        body, checksum = list(pack_in_pieces(content)), sha256()
        for piece in body:
            checksum.update(piece)
        header = {"format": FORMAT, "problem": self._problem, "sha256": checksum.digest()}
        self._shelf.write(name, pack_tree(header), *body)

    def _read(self, name: str) -> Any:
        """Return None for a damaged file."""
        path = self._shelf.folder / name
        data = self._shelf.read(name)
        try:
            reader = msgpack.Unpacker()
            reader.feed(data[:_LONGEST_HEADER])
            stored = reader.unpack()
            version, body = stored["format"], memoryview(data)[reader.tell() :]
            whole = version != FORMAT or sha256(body).digest() == stored["sha256"]
        except Exception:  # msgpack's errors share no narrower class
            whole = False
        if not whole:
            log.warning("%s is damaged and is not used", path)
            return None
        if version != FORMAT:
            raise InputError(f"{path}: format {version} needs a newer proxring")
        if stored.get("problem") != self._problem:
            raise InputError(
                f"{path}: this checkpoint belongs to another problem; the agents, variables, "
                "method, step sizes or this agent's data have changed since it was written"
            )
        return unpack_tree(body)
