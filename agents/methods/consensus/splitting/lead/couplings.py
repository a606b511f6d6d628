"""What the lead makes of the totals over the couplings' entries."""

from collections.abc import Iterator

import numpy as np

from .....arrays import Array
from .....settings import Settings

# An entry below this share of the largest takes no part in a certificate.
_IN_CERTIFICATE = 1e-6
_MOST_NAMED_ENTRIES = 12


def excess(settings: Settings, totals: Array) -> Array:
    """By how much each entry of Σ contributions misses its sense."""
    misses = np.abs(totals)
    for coupling, own in zip(settings.couplings, _slices(settings), strict=True):
        if coupling.sense == "<=":
            misses[own] = np.maximum(totals[own], 0.0)
    return misses


def by_name(settings: Settings, values: Array) -> dict[str, list[float]]:
    pairs = zip(settings.couplings, _slices(settings), strict=True)
    return {coupling.name: values[own].tolist() for coupling, own in pairs}


def explain_infeasibility(settings: Settings, shares: Array) -> str:
    """Name the entries with a share in the certificate, whose whole length is 1."""
    named = []
    for name, own in by_name(settings, np.abs(shares)).items():
        entries = [str(k) for k, share in enumerate(own) if share > _IN_CERTIFICATE]
        listed, more = ", ".join(entries[:_MOST_NAMED_ENTRIES]), len(entries) - _MOST_NAMED_ENTRIES
        listed += f" and {more} more" if more > 0 else ""
        if entries:
            named.append(f"{name!r} ({'entry' if len(entries) == 1 else 'entries'} {listed})")
    cause = f"The proof uses the coupling{'s' * (len(named) > 1)} {', '.join(named)}."
    if not named:
        cause = "The proof uses no coupling." if settings.couplings else ""
    return f"{cause} Each agent's own log names its constraints in the proof.".strip()


def _slices(settings: Settings) -> Iterator[slice]:
    first = 0
    for coupling in settings.couplings:
        yield slice(first, first + coupling.size)
        first += coupling.size
