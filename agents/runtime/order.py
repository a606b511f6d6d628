"""The order of the agents on the ring."""

from collections.abc import Sequence
from hashlib import sha256
from typing import TypeVar

from ..settings import Settings

_Member = TypeVar("_Member")


def ring_order(members: Sequence[_Member], settings: Settings) -> list[_Member]:
    """Return the members as listed or, when shuffled, sorted by SHA-256 of "seed:position".

    A hash, unlike a library's shuffle, gives the same order on every host and in every language.
    """
    positions = list(range(len(members)))
    if settings.order == "shuffled":
        positions.sort(key=lambda i: sha256(f"{settings.seed}:{i}".encode()).digest())
    return [members[i] for i in positions]
