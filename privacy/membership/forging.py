"""A first agent that forges the fields of its messages, to see more than the honest agents' sum.

The proof needs the masks to show nothing but sums. So each forgery is sent to two honest agents
twice: once with their noisy answers replaced by 0 and 0, and once by d and −d. Whatever the
cheater can tell apart then is a leak, however rarely it would show in a game of membership.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from msgspec.structs import replace

from ...agents.arrays import Array, State
from ...agents.local.part import Part
from ...agents.methods.base import RELAY, Worker
from ...agents.methods.noisy import ops
from ...agents.runtime.checkpoints import Checkpoints
from ...agents.runtime.roles import CONCLUDE, WIDER, AgentRole
from ...agents.runtime.seating import seated_worker
from ...agents.settings import Settings
from ...protocol import fixedpoint
from ...protocol.codec import pack_floats
from ...protocol.errors import LocalError, RemoteError
from ...protocol.keys import SecretKey
from ...protocol.messages import ID_BYTES, MORE, Ask, Lap
from ...protocol.storage import Shelf
from ...protocol.sums import MaskedSums

_EPOCH, _OTHER = b"\1" * ID_BYTES, b"\2" * ID_BYTES
# Far beyond what a narrow value holds.
_SPLIT = 2.0**40
_OPS = (*ops.SENSITIVITY, ops.ENROL, ops.MODEL, RELAY, CONCLUDE, MORE, WIDER)


def exposing_fields(settings: Settings, parts: Sequence[Part], honest: Sequence[int]) -> list[str]:
    """Return the fields by which the first agent sees more than the sum of the `honest` agents."""
    if len(honest) < 2:
        # The promise then holds even against one who sees the single answer.
        return []
    with TemporaryDirectory(prefix="proxring-audit-") as scratch:
        ring = _Ring(settings, parts, honest[:2], Path(scratch))
        found = [
            field
            for field, forged in _forgeries(ring.release)
            if any(ring.view(*trial, 0.0) != ring.view(*trial, _SPLIT) for trial in forged)
        ]
    return sorted(set(found))


# For each of the two, the lap that follows an honest release, and the salt of the epoch; and
# whether asks go ahead of the laps.
_Trial = tuple[tuple[Lap, Lap], tuple[bytes, bytes], bool]


def _forgeries(release: Callable[[int, int], Lap]) -> Iterator[tuple[str, list[_Trial]]]:
    """Vary each field of a new release, a repeated one and `wider`, for one agent and for both."""
    laps = release(2, 2), release(2, 1), replace(release(2, 1), op=WIDER, values=b"")
    for field, lap in product(Lap.__struct_fields__, laps):
        forged = [replace(lap, **{field: other}) for other in _others(field, getattr(lap, field))]
        pairs = [pair for other in forged for pair in ((other, other), (other, lap))]
        yield field, [(pair, (_EPOCH, _EPOCH), asked) for pair in pairs for asked in (False, True)]
    # The epoch, the nonces and the checkpoint of a Start all go into the salt.
    yield "nonces", [((lap, lap), (_EPOCH, _OTHER), False) for lap in laps]


def _others(field: str, value: Any) -> Sequence[Any]:
    if field == "op":
        return _OPS
    if field == "values":
        more = pack_floats(np.array([2.0]))
        return b"", value + more, value[: -len(more)] + more
    if isinstance(value, bytes):
        return (_OTHER,) if field == "epoch" else (b"", b"\xff" * 2 * fixedpoint.BYTES_PER_VALUE)
    return (not value,) if isinstance(value, bool) else (0, value + 1, 2**20)


class _Split:
    """A real worker, with its refusals, whose noisy answers are replaced by a known number."""

    def __init__(self, worker: Worker) -> None:
        self._worker, self.number = worker, 0.0
        self.state: Callable[[], State] = worker.state
        self.restore: Callable[[State], None] = worker.restore

    def answer(self, op: str, round: int, values: Array) -> Array:
        answer = self._worker.answer(op, round, values)
        # Answers of different rounds must not cancel.
        return np.full(answer.size, self.number * round) if op in ops.SENSITIVITY else answer


class _Ring:
    """Two honest agents' roles and masks. The cheater has place 0 and stands for all the rest."""

    def __init__(
        self, settings: Settings, parts: Sequence[Part], places: Sequence[int], folder: Path
    ) -> None:
        assert settings.privacy
        self._settings, self._shelf = settings, Shelf(folder, durable=False)
        self._workers = [
            _Split(seated_worker(settings, parts[place], place, len(parts), None))
            for place in places
        ]
        enrolled = sum(worker.answer(ops.ENROL, 0, np.empty(0)) for worker in self._workers)
        self._heading = ops.heading(settings.privacy, np.asarray(enrolled)[-len(parts) :])
        self._secrets = [SecretKey.generate() for _ in range(3)]
        self._keys = [secret.public for secret in self._secrets]
        self._sums: dict[int, MaskedSums] = {}
        self._roles = [self._role(place) for place in (1, 2)]

    def _role(self, place: int) -> AgentRole:
        def make_sums(salt: bytes) -> MaskedSums:
            self._sums[place] = MaskedSums(place, self._secrets[place], self._keys, salt)
            return self._sums[place]

        store = Checkpoints(self._shelf, "")
        return AgentRole(self._settings, self._workers[place - 1], store, make_sums, "")

    def release(self, number: int, round: int) -> Lap:
        values = pack_floats(np.append(self._heading, 1.0))
        return Lap(_EPOCH, number, ops.COUNT, round, values, b"", False)

    def view(
        self, laps: tuple[Lap, Lap], salts: tuple[bytes, bytes], asked: bool, split: float
    ) -> list[float] | str:
        """Return what the cheater can read from the answers to two forged laps."""
        shares = []
        for place, role, lap, salt in zip((1, 2), self._roles, laps, salts, strict=True):
            self._workers[place - 1].number = split if place == 1 else -split
            role.begin(_EPOCH, salt, None)
            self._share(place, self.release(1, 1), asked)
            with suppress(LocalError, RemoteError):
                shares.append(self._share(place, lap, asked))
        if len(shares) < 2 or shares[0].shape != shares[1].shape:
            return f"{len(shares)} answers that do not add up"
        totals = fixedpoint.decode(shares[0] + shares[1], laps[0].narrow)
        return "noise" if totals[-1] else list(totals)

    def _share(self, place: int, lap: Lap, asked: bool) -> fixedpoint.Digits:
        """Return an agent's share, less the partial sum and the mask that the cheater knows."""
        role = self._roles[place - 1]
        if asked:
            role.prepare(Ask(*(getattr(lap, field) for field in Ask.__struct_fields__)))
        # An empty partial sum stands for zeros of the right length.
        answered = role.turn(lap if lap.partial else replace(lap, partial=None))
        if not isinstance(answered, Lap) or not answered.partial or lap.op in (RELAY, CONCLUDE):
            raise RemoteError("no sum")
        digits = fixedpoint.from_bytes(answered.partial, lap.narrow).astype(np.int64)
        if lap.partial:
            digits -= fixedpoint.from_bytes(lap.partial, lap.narrow)
        return digits + self._sums[place].shared_with(0)
