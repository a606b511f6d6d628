"""Masked ring sums.

Two partners derive one stream; the earlier adds it and the later subtracts it, modulo 2^320. The
first agent adds one more that only it can remove, so nobody else sees even the total.
"""

import os
from collections.abc import Sequence
from hashlib import sha256

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes
from numpy.typing import NDArray

from . import fixedpoint
from .errors import RemoteError
from .fixedpoint import BYTES_PER_VALUE, LIMBS, Digits
from .keys import KEY_BYTES, PublicKey, SecretKey, derive

PARTNERS_EACH_SIDE = 8
# A longer sum takes several laps, which bounds the size of a frame.
MOST_VALUES_A_LAP = 2**15
# Every agent appends a zero. Its total is noise unless all masks cancel.
_CHECK = np.zeros(1)


def partners(position: int, size: int) -> list[int]:
    """Return the agents within PARTNERS_EACH_SIDE places: everybody, in a ring of up to 17."""
    reach = range(-PARTNERS_EACH_SIDE, PARTNERS_EACH_SIDE + 1)
    return sorted({(position + offset) % size for offset in reach} - {position})


def _stream(key: bytes) -> CipherContext:
    return Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()


class MaskedSums:
    """One agent's masks for one epoch. `salt` holds fresh randomness from every agent."""

    def __init__(
        self, position: int, secret: SecretKey, keys: Sequence[PublicKey], salt: bytes
    ) -> None:
        self._streams = streams = {
            partner: _stream(derive(secret.agree(keys[partner]), "mask stream", salt))
            for partner in partners(position, len(keys))
        }
        self._own = [_stream(os.urandom(KEY_BYTES))] if position == 0 else []
        self._added = self._own + [streams[other] for other in streams if other > position]
        self._subtracted = [streams[other] for other in streams if other < position]
        self._transcript = salt
        self._length = 0

    def share(self, values: NDArray[np.float64], told: bytes) -> Digits:
        """Return values + masks.

        The masks depend on all that this agent has been told, so none is used twice, and agents
        who were told different things produce noise.
        """
        self._transcript = sha256(self._transcript + told).digest()
        self._length = (values.size + 1) * BYTES_PER_VALUE
        digits = fixedpoint.encode(np.concatenate((values, _CHECK)))
        digits += self._noise(self._added, self._subtracted)
        return digits

    def add(self, partial: bytes | None, share: Digits) -> bytes:
        """Return partial + share. The first agent passes None."""
        if partial is not None:
            share += self._digits(partial)
        return fixedpoint.to_bytes(share)

    def unmask(self, digits: Digits) -> None:
        digits -= self._noise(self._own)

    def shared_with(self, partner: int) -> Digits:
        """Return the last sum's mask that a partner knows too, for the privacy audit."""
        if partner not in self._streams:
            return np.zeros((LIMBS, self._length // BYTES_PER_VALUE), np.int64)
        return self._noise([self._streams[partner]])

    def total(self, partial: bytes) -> NDArray[np.float64]:
        """Return the totals of the sum that this, the first agent, began last."""
        digits = self._digits(partial).astype(np.int64)
        self.unmask(digits)
        totals = fixedpoint.decode(digits)
        if totals[-1]:
            raise RemoteError("a sum whose masks do not cancel: some agent was told something else")
        return totals[:-1]

    def _digits(self, partial: bytes) -> NDArray[np.uint32]:
        if len(partial) != self._length:
            raise RemoteError("a partial sum of the wrong length")
        return fixedpoint.from_bytes(partial)

    def _noise(
        self, added: Sequence[CipherContext], subtracted: Sequence[CipherContext] = ()
    ) -> Digits:
        """Encrypting ones gives a stream's complement, −mask − 1, so one sum serves both signs."""
        nonce, pieces = self._transcript[:16], []
        for streams, filler in ((added, b"\0"), (subtracted, b"\xff")):
            plain = filler * self._length
            for stream in streams:
                stream.reset_nonce(nonce)
                pieces.append(stream.update(plain))
        words = np.frombuffer(b"".join(pieces), "<u4").reshape(len(pieces), LIMBS, -1)
        noise: Digits = np.add.reduce(words, dtype=np.int64)
        noise[0] += len(subtracted)
        return noise
