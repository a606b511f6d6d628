"""The discrete Gaussian and its accounting, both from OpenDP.

Privacy is counted as ρ of zero-concentrated differential privacy, which adds up over answers.
"""

import math
from dataclasses import replace
from functools import cache, lru_cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import InputError
from ...settings import Privacy
from .ops import PORTIONS

Integers = NDArray[np.int64]

# From this scale on, a sum of discrete Gaussians is as private as a single one, to within
# 10 · agents · exp(−π² scale²) < 1e-1000 (Kairouz, Liu and Steinke 2021, arXiv:2102.06387).
LEAST_SCALE = 16.0
# Widens the noise by far more than that remainder and all rounding in the scale.
_MARGIN = 1 + 1e-9
# Outside, the noise would not fit the integers of a ring sum, or protect nothing.
_LEAST_RHO, _MOST_RHO = 1e-11, 1e4
_RHO_PRECISION = 1e-5


@cache
def _opendp() -> Any:
    try:
        import opendp.combinators
        import opendp.domains
        import opendp.measurements
        import opendp.metrics
        import opendp.mod
    except ImportError:
        raise InputError(
            "[privacy] needs OpenDP for its noise: pip install 'proxring[privacy]'"
        ) from None
    opendp.mod.enable_features("contrib")
    return opendp


@lru_cache(maxsize=256)
def _gaussian(scale: float) -> Any:
    opendp = _opendp()
    vectors = opendp.domains.vector_domain(opendp.domains.atom_domain(T="i64"))
    return opendp.measurements.make_gaussian(vectors, opendp.metrics.l2_distance(T="f64"), scale)


def add_noise(exact: Integers, scale: float) -> Integers:
    """Add an exact discrete Gaussian to each entry. OpenDP takes no seed: the system seeds it."""
    return np.array(_gaussian(scale)(exact), np.int64)


def shared_among(privacy: Privacy, agents: int) -> Privacy:
    """Return the privacy with `honest` below the number of agents, where there are several.

    An agent knows its own noise, so only the others' can protect a row from it.
    """
    return replace(privacy, honest=max(min(privacy.honest, agents - 1), 1))


def noise_scale(privacy: Privacy, portions: int, sensitivity: float) -> float:
    """Return one agent's σ. That of `honest` agents together costs ρ = sensitivity² / (2 σ²)."""
    cost = rho_for(privacy.epsilon, privacy.delta) * portions / PORTIONS
    return max(_MARGIN * sensitivity / math.sqrt(2 * cost * privacy.honest), LEAST_SCALE)


def epsilon_for(rho: float, delta: float) -> float:
    """Return the ε that ρ guarantees at δ."""
    profiles = _opendp().combinators.make_zCDP_to_approxDP(_gaussian(1.0))
    return float(profiles.map(math.sqrt(2 * rho)).epsilon(delta))


@cache
def rho_for(epsilon: float, delta: float) -> float:
    """Return the largest ρ that guarantees (ε, δ), from below."""
    # ε ≤ ρ + 2 √(ρ log(1/δ)) (Bun and Steinke 2016) is looser than OpenDP's bound.
    log_odds = -math.log(delta)
    low = min((epsilon / (math.sqrt(log_odds + epsilon) + math.sqrt(log_odds))) ** 2, _MOST_RHO)
    if low < _LEAST_RHO or epsilon_for(low, delta) > epsilon:
        raise InputError(f"epsilon = {epsilon:g} is too small: the answers would be all noise")
    high = 2 * low
    while low < _MOST_RHO and epsilon_for(high, delta) <= epsilon:
        low, high = high, 2 * high
    while low < _MOST_RHO and high - low > _RHO_PRECISION * low:
        middle = (low + high) / 2
        low, high = (middle, high) if epsilon_for(middle, delta) <= epsilon else (low, middle)
    return min(low, _MOST_RHO)
