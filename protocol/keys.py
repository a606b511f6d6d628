"""A party's keys: one secret seed, from which come a link key and a mask key (both X25519)."""

import base64
import binascii
import os
from dataclasses import dataclass, field
from functools import cached_property

from cryptography.hazmat.primitives.asymmetric.x25519 import X25519PrivateKey, X25519PublicKey
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.kdf.hkdf import HKDF

KEY_BYTES = 32
_PREFIX = "proxring1:"


def derive(secret: bytes, purpose: str, salt: bytes | None = None) -> bytes:
    """HKDF-SHA256, 32 bytes, with info "proxring 1 <purpose>"."""
    return HKDF(SHA256(), KEY_BYTES, salt, f"proxring 1 {purpose}".encode()).derive(secret)


@dataclass(frozen=True)
class PublicKey:
    link: bytes
    mask: bytes

    def __str__(self) -> str:
        return _PREFIX + base64.b64encode(self.link + self.mask).decode()

    @classmethod
    def parse(cls, text: str) -> "PublicKey":
        """Read what str() wrote. Raises ValueError."""
        try:
            raw = base64.b64decode(text.removeprefix(_PREFIX), validate=True)
        except (binascii.Error, ValueError):
            raw = b""
        if not text.startswith(_PREFIX) or len(raw) != 2 * KEY_BYTES:
            raise ValueError(f"a public key is {_PREFIX} and 88 characters, as keygen prints it")
        key = cls(raw[:KEY_BYTES], raw[KEY_BYTES:])
        try:
            SecretKey.generate().agree(key)
        except ValueError:
            raise ValueError("this public key is a weak point that keygen never makes") from None
        return key


@dataclass(frozen=True)
class SecretKey:
    seed: bytes = field(repr=False)

    @classmethod
    def generate(cls) -> "SecretKey":
        return cls(os.urandom(KEY_BYTES))

    def __reduce__(self) -> tuple[type["SecretKey"], tuple[bytes]]:
        """The cached key object cannot be pickled for a child process."""
        return SecretKey, (self.seed,)

    @property
    def link(self) -> bytes:
        return derive(self.seed, "link key")

    @property
    def public(self) -> PublicKey:
        link = X25519PrivateKey.from_private_bytes(self.link)
        return PublicKey(*(key.public_key().public_bytes_raw() for key in (link, self._mask)))

    def agree(self, partner: PublicKey) -> bytes:
        """Return the secret that only this party and the partner can compute."""
        return self._mask.exchange(X25519PublicKey.from_public_bytes(partner.mask))

    @cached_property
    def _mask(self) -> X25519PrivateKey:
        return X25519PrivateKey.from_private_bytes(derive(self.seed, "mask key"))
