"""What a party and the relay say to each other before any bytes are copied.

relay → party   a challenge: the version, and the public half of a new X25519 key
party → relay   a proof, and the end of a link that the party claims
relay → party   ADMITTED, and JOINED once the other end is there too
"""

import hmac
from typing import NamedTuple

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey

from ..errors import RemoteError
from ..keys import KEY_BYTES, SecretKey, derive

_GREETING = b"proxring relay 1"
ADMITTED, JOINED, KEEPALIVE = b"admitted", b"joined", b""
LONGEST_MESSAGE = 2**16
LONGEST_LINE = 16
# Often enough for the proxies that close a quiet connection after half a minute.
KEEPALIVE_SECONDS = 5.0

# WebSocket close codes, and what the party then tells its owner.
UNKNOWN_KEY, UNKNOWN_PEER, TOO_MANY, REPLACED = 4001, 4002, 4003, 4004
REFUSALS = {
    UNKNOWN_KEY: "the relay refused the key; compare its ring file with this one",
    UNKNOWN_PEER: "the relay's ring file lacks the other party's key",
    TOO_MANY: "the relay allows this key no more connections",
    REPLACED: "another process with the same key took this place at the relay",
}


class End(NamedTuple):
    """One end of a link. The keys are the parties' link keys."""

    own: bytes
    peer: bytes
    calls: bool
    # Tells apart the links between the same two parties.
    line: bytes

    @property
    def opposite(self) -> "End":
        return End(self.peer, self.own, not self.calls, self.line)


class Challenge:
    """Serves one connection, so that a proof is worth nothing on another."""

    def __init__(self) -> None:
        self._secret = X25519PrivateKey.generate()
        self.message = _GREETING + self._secret.public_key().public_bytes_raw()

    def verify(self, answer: bytes) -> End:
        """Return the end whose own key the answer proves. Raises RemoteError."""
        proof, claim = answer[:KEY_BYTES], answer[KEY_BYTES:]
        own, peer = claim[:KEY_BYTES], claim[KEY_BYTES : 2 * KEY_BYTES]
        side, line = claim[2 * KEY_BYTES :][:1], claim[2 * KEY_BYTES + 1 :]
        if side not in (b"\0", b"\1") or len(line) > LONGEST_LINE:
            raise RemoteError("no answer to the challenge")
        if not hmac.compare_digest(proof, _proof(self._secret, own, self.message + claim)):
            raise RemoteError("a wrong proof of its key")
        return End(own, peer, side == b"\1", line)


def answer(challenge: bytes, secret: SecretKey, end: End) -> bytes:
    if not challenge.startswith(_GREETING):
        raise RemoteError("what answers there is no relay of this version")
    claim = end.own + end.peer + bytes([end.calls]) + end.line
    own = X25519PrivateKey.from_private_bytes(secret.link)
    return _proof(own, challenge.removeprefix(_GREETING), challenge + claim) + claim


def _proof(secret: X25519PrivateKey, public: bytes, transcript: bytes) -> bytes:
    """KDF(X25519(secret, public), "relay admission", salt = transcript)."""
    try:
        shared = secret.exchange(X25519PublicKey.from_public_bytes(public))
    except ValueError:
        raise RemoteError("an invalid key") from None
    return derive(shared, "relay admission", transcript)
