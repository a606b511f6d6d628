"""Every noisy answer that an agent has given in one run. No recovery takes one back."""

import secrets
from hashlib import sha256
from pathlib import Path

import msgspec

from ....protocol.storage import write_atomically
from ...errors import InputError
from ...settings import Privacy

_NAME = "answers"
_FORMAT = 2
# A ticket travels as a double.
_TICKET_BITS = 53
_CHECKSUM_BYTES = 32


class Answer(msgspec.Struct, frozen=True):
    # The SHA-256 of the op and its values.
    request: bytes
    portions: int
    # Little-endian doubles, noise included.
    values: bytes


class _Content(msgspec.Struct):
    ticket: int
    given: list[Answer]
    format: int = 1
    # From format 2 on: the ε, δ and `honest` that set the answers' noise.
    privacy: Privacy | None = None


class Answers:
    """Kept in `folder`, or only in memory. The random `ticket` names this agent's run."""

    def __init__(self, folder: Path | None, privacy: Privacy) -> None:
        self._path, self._privacy = folder and folder / _NAME, privacy
        content = self._read() or _Content(secrets.randbits(_TICKET_BITS), [])
        self.ticket, self.given = content.ticket, content.given
        if self.given and content.privacy and content.privacy != privacy:
            raise InputError(f"{self._path}: {began_under(content.privacy)}")

    @property
    def portions(self) -> int:
        return sum(answer.portions for answer in self.given)

    def digest(self, count: int) -> str:
        """Return what identifies the first `count` answers, their noise included."""
        return sha256(msgspec.msgpack.encode(self.given[:count])).hexdigest()

    def add(self, answer: Answer) -> None:
        self._write([*self.given, answer])
        self.given.append(answer)

    def keep_ticket(self) -> None:
        if not self.given:
            self._write([])

    def _write(self, given: list[Answer]) -> None:
        if self._path:
            self._path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            body = msgspec.msgpack.encode(_Content(self.ticket, given, _FORMAT, self._privacy))
            write_atomically(self._path, sha256(body).digest(), body)

    def _read(self) -> _Content | None:
        if self._path is None or not self._path.exists():
            return None
        data = self._path.read_bytes()
        checksum, body = data[:_CHECKSUM_BYTES], data[_CHECKSUM_BYTES:]
        if sha256(body).digest() != checksum:
            raise InputError(
                f"{self._path} is damaged, so this run cannot go on without spending more "
                "privacy; start a new run at every party"
            )
        content = msgspec.msgpack.decode(body, type=_Content)
        if content.format > _FORMAT:
            raise InputError(f"{self._path}: format {content.format} needs a newer proxring")
        return content


def began_under(privacy: Privacy) -> str:
    return (
        f"this run began under epsilon = {privacy.epsilon:g}, delta = {privacy.delta:g} and "
        f"honest = {privacy.honest}, and can go on under no others; start a new run at every party"
    )
