"""The numerical example in section 5 of Iiduka's paper, drawn from a seed."""

from pathlib import Path

import numpy as np

from ...agents.arrays import Array
from ...agents.errors import InputError
from ...agents.settings import MOST_AGENTS_IN_PROCESS, Settings, Stop
from .. import values
from ..messages import at
from ..scenario import AgentSpec, Scenario

_MOST_NUMBERS = 100_000_000


def paper_scenario(
    size: int = 100, agents: int = 10, sets: int = 3, seed: int = 0, consistent: bool = True
) -> Scenario:
    """Minimize Σ_i Σ_j ω_ij |x_j − a_ij| over the unit ball's points closest to half-spaces.

    One seed gives the consistent and the inconsistent case the same objective, anchors and start.
    """
    with at("N"):
        size = values.whole(size, 1, values.MOST_VARIABLES)
    with at("I"):
        agents = values.whole(agents, 1, MOST_AGENTS_IN_PROCESS)
    with at("K"):
        sets = values.whole(sets, 1 if consistent else 2, 1000)
    with at("seed"):
        seed = values.whole(seed, 0)
    if size * agents * (sets + 3) > _MOST_NUMBERS:
        raise InputError(f"N · I · (K + 3) must be at most {_MOST_NUMBERS:,}")
    name = "paper" if consistent else "paper-inconsistent"
    random, geometry = np.random.default_rng(seed).spawn(2)
    settings = Settings(name, size, start=random.random(size), stop=Stop(max_rounds=5000))
    shared = None if consistent else _disjoint_halfspaces(geometry, size, sets)
    specs = []
    for index in range(agents):
        weights, offset = 1 - random.random(size), random.uniform(-3, 3, size)
        normals, bounds = shared or (
            _unit(geometry.normal(size=(sets, size))),
            geometry.random(sets),
        )
        halfspaces = [
            {"type": "halfspace", "normal": normal, "bound": float(bound)}
            for normal, bound in zip(normals, bounds, strict=True)
        ]
        ball = {"type": "ball", "radius": 1.0}
        private = {
            "objective": [{"type": "l1", "weights": weights, "offset": offset}],
            "constraints": [{"type": "closest", "sets": halfspaces, "within": ball}],
            "anchor": random.random(size),
            "bound": dict(ball),
        }
        specs.append(AgentSpec(f"agent-{index + 1}", private, Path(__file__).parent, name))
    return Scenario(settings, tuple(specs))


def _unit(rows: Array) -> Array:
    return np.asarray(rows / np.linalg.norm(rows, axis=-1, keepdims=True))


def _disjoint_halfspaces(
    random: "np.random.Generator", size: int, sets: int
) -> tuple[Array, Array]:
    """A positive combination of the normals is zero and every bound is negative: no x fits."""
    normals = _unit(random.normal(size=(sets, size)))
    total = normals[:-1].sum(axis=0)
    # On a line, the other normals can cancel already.
    if total.any():
        normals[-1] = _unit(-total)
    return normals, random.uniform(-0.3, -0.1, sets)
