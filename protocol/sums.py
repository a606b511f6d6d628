"""Masked ring sums.

Two partners derive one stream; the earlier adds it and the later subtracts it. The first agent
adds one more that only it can remove, so nobody else sees even the total. Every agent appends a
zero, the *check*, whose total is noise unless all masks cancel.
"""

import os
from collections import deque
from collections.abc import Sequence
from hashlib import sha256
from typing import NamedTuple

import numpy as np
from cryptography.hazmat.primitives.ciphers import Cipher, CipherContext, algorithms, modes

from . import fixedpoint
from .errors import RemoteError
from .fixedpoint import Digits, Floats
from .keys import KEY_BYTES, PublicKey, SecretKey, derive

PARTNERS_EACH_SIDE = 8
# A longer sum travels in pieces, which bounds the size of a frame.
MOST_VALUES_A_LAP = 2**15


def partners(position: int, size: int) -> list[int]:
    """Return the agents within PARTNERS_EACH_SIDE places: everybody, in a ring of up to 17."""
    reach = range(-PARTNERS_EACH_SIDE, PARTNERS_EACH_SIDE + 1)
    return sorted({(position + offset) % size for offset in reach} - {position})


def _stream(key: bytes) -> CipherContext:
    return Cipher(algorithms.AES(key), modes.CTR(bytes(16))).encryptor()


class _Piece(NamedTuple):
    """What the masks of one lap depend on."""

    counter: bytes
    shape: tuple[int, ...]
    length: int
    narrow: int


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
        # The first agent's pieces that are on their way round, oldest first.
        self._in_flight: deque[_Piece] = deque()

    def share(self, values: Floats, told: bytes, narrow: int = 0) -> Digits:
        """Return values + masks, of which the first `narrow` are narrow.

        The masks depend on all that this agent has been told, so none is used twice, and agents
        who were told different things produce noise.
        """
        self._transcript = sha256(self._transcript + told).digest()
        narrow = min(narrow, values.size)
        if not narrow or fixedpoint.fits_narrow(values[:narrow]):
            digits = fixedpoint.encode(values, narrow, zeros=1)
        else:
            # Noise spoils the check, and shows neither who overflowed, nor where, nor how many did.
            fixedpoint.require_in_range(values)
            digits = fixedpoint.encode(np.zeros(values.size), narrow, zeros=1)
            digits += fixedpoint.from_bytes(os.urandom(4 * digits.size), narrow)
        self._latest = piece = _Piece(self._transcript[:16], digits.shape, 4 * digits.size, narrow)
        if self._own:
            self._in_flight.append(piece)
        digits += self._noise(piece, self._added, self._subtracted)
        return digits

    def add(self, partial: bytes | None, share: Digits) -> bytes:
        """Return partial + share, for the latest share. The first agent passes None."""
        if partial is not None:
            # A sum of mixed types is slower than a cast and a plain sum.
            share += _digits(partial, self._latest).astype(np.int64)
        return fixedpoint.to_bytes(share)

    def unmask(self, digits: Digits) -> None:
        digits -= self._noise(self._in_flight[0], self._own)

    def shared_with(self, partner: int) -> Digits:
        """Return the latest share's mask that a partner knows too, for the privacy audit."""
        if partner not in self._streams:
            return np.zeros(self._latest.shape, np.int64)
        return self._noise(self._latest, [self._streams[partner]])

    def total(self, partial: bytes) -> Floats | None:
        """Return the totals of the oldest piece in flight, or None where it must be made wider."""
        piece = self._in_flight[0]
        digits = _digits(partial, piece).astype(np.int64)
        self.unmask(digits)
        self._in_flight.popleft()
        totals = fixedpoint.decode(digits, piece.narrow)
        if not totals[-1]:
            return totals[:-1]
        if piece.narrow:
            return None
        raise RemoteError("a sum whose masks do not cancel: some agent was told something else")

    def _noise(
        self,
        piece: _Piece,
        added: Sequence[CipherContext],
        subtracted: Sequence[CipherContext] = (),
    ) -> Digits:
        """Encrypting ones gives a stream's complement, −mask − 1, so one sum serves both signs."""
        counter, masks = piece.counter, []
        for streams, filler in ((added, b"\0"), (subtracted, b"\xff")):
            plain = filler * piece.length
            for stream in streams:
                stream.reset_nonce(counter)
                masks.append(stream.update(plain))
        words = np.ndarray((len(masks), *piece.shape), "<u4", b"".join(masks))
        noise: Digits = np.add.reduce(words, dtype=np.int64)
        noise[0] += len(subtracted)
        return noise


def _digits(partial: bytes, piece: _Piece) -> np.ndarray:
    if len(partial) != piece.length:
        raise RemoteError("a partial sum of the wrong length")
    return np.ndarray(piece.shape, "<u4", partial)
