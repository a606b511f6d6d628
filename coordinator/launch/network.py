"""A simulated network for a local ring: slow links, and parties that crash."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...agents.errors import InputError
from ...scenarios.messages import at, shown, unknown

_QUANTITY = re.compile(r"\s*((?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?)\s*(\S*)\s*", re.ASCII)
_SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6}
_BYTES_A_SECOND = {
    prefix + unit: size * share
    for prefix, size in {"": 1.0, "k": 1e3, "K": 1e3, "M": 1e6, "G": 1e9}.items()
    for unit, share in {"bit": 1 / 8, "bit/s": 1 / 8, "bps": 1 / 8, "B": 1.0, "B/s": 1.0}.items()
} | {"mbit": 1e6 / 8, "gbit": 1e9 / 8}
_LONGEST_DELAY = 60.0
_LEAST_BYTES_A_SECOND = 125.0


@dataclass(frozen=True)
class Network:
    # Seconds, one way, on every link.
    delay: float = 0.0
    # Bytes a second, in each direction of every link.
    bandwidth: float | None = None
    # (party, round): the party is killed when the ring first gets there.
    crashes: tuple[tuple[str, int], ...] = ()

    @property
    def is_slow(self) -> bool:
        return bool(self.delay or self.bandwidth)

    def crashes_of(self, name: str) -> tuple[int, ...]:
        return tuple(sorted({round for party, round in self.crashes if party == name}))

    def check(self, parties: Sequence[str]) -> None:
        for name, _ in self.crashes:
            if name not in parties:
                raise InputError(f"--crash: {unknown('party', name, parties)}")

    def description(self) -> dict[str, Any]:
        """Return what the run record says of it."""
        entries = {
            "delay_seconds": self.delay,
            "bytes_a_second": self.bandwidth,
            "crashes": [f"{name}@{round}" for name, round in self.crashes],
        }
        return {key: value for key, value in entries.items() if value}


def parse_network(
    delay: str | None, bandwidth: str | None, crashes: Iterable[str] | None
) -> Network:
    """Read options such as "25ms", "10Mbit" and ["north@40"]."""
    seconds, rate = 0.0, None
    if delay is not None:
        with at("--delay"):
            seconds = _quantity(delay, _SECONDS, "25ms or 0.5s")
            if seconds > _LONGEST_DELAY:
                raise InputError(f"at most {_LONGEST_DELAY:g}s, got {shown(delay)}")
    if bandwidth is not None:
        with at("--bandwidth"):
            rate = _quantity(bandwidth, _BYTES_A_SECOND, "10Mbit or 100kB (a second)")
            if rate < _LEAST_BYTES_A_SECOND:
                raise InputError(f"at least 1kbit, got {shown(bandwidth)}")
    listed = [crashes] if isinstance(crashes, str) else crashes or ()
    return Network(seconds, rate, tuple(map(_crash, listed)))


def _quantity(text: object, units: Mapping[str, float], example: str) -> float:
    match = _QUANTITY.fullmatch(str(text)[:100])
    # Zero is the same in every unit.
    if not match or (match[2] not in units and (match[2] or float(match[1]))):
        raise InputError(f"expected a number with its unit, such as {example}, got {shown(text)}")
    return float(match[1]) * units.get(match[2], 0.0)


def _crash(text: object) -> tuple[str, int]:
    match = re.fullmatch(r"(.+)@([0-9]{1,18})", str(text))
    if not match:
        raise InputError(f"--crash: expected NAME@ROUND, such as north@40, got {shown(text)}")
    return match[1], int(match[2])
