"""Who is on the ring, and where one party sits."""

from dataclasses import dataclass
from hashlib import sha256

import msgspec

from .keys import PublicKey, SecretKey


@dataclass(frozen=True)
class Member:
    name: str
    key: PublicKey
    # host:port to dial; None for a party that opens no port and dials its peers itself.
    address: str | None


@dataclass(frozen=True)
class Roster:
    # In ring order.
    agents: tuple[Member, ...]
    operator: Member | None = None
    # The ws:// or wss:// URL at which two parties meet if neither has an address.
    relay: str | None = None

    def digest(self) -> str:
        """Covers the agents' names, keys and order. Addresses may differ from host to host."""
        listing = [(member.name, str(member.key)) for member in self.agents]
        return sha256(msgspec.msgpack.encode(listing)).hexdigest()[:32]


@dataclass(frozen=True)
class Seat:
    roster: Roster
    # Index into roster.agents, or None for the operator.
    position: int | None
    secret: SecretKey
    # host:port to listen on, the descriptor of a socket that already listens, or None for no port.
    listen: str | int | None
