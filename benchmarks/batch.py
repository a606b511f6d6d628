"""A `km` step for one start: a hundred starts as one array, against a loop over them."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from table import Row, at_most, side_by_side

import proxring

STARTS, ROUNDS, LOOP_ROUNDS = 100, 1000, 30


def onto_ball(x: np.ndarray) -> np.ndarray:
    return x / max(1.0, np.linalg.norm(x))


def plain_step(x: np.ndarray, private: dict[str, Any], gamma: float) -> np.ndarray:
    """Algorithm 4.1 as one would write it down in NumPy."""
    (l1,), (closest,) = private["objective"], private["constraints"]
    r = x - l1["offset"]
    y = l1["offset"] + np.sign(r) * np.maximum(np.abs(r) - gamma * l1["weights"], 0.0)
    projections = [
        y - max(0.0, plane["normal"] @ y - plane["bound"]) * plane["normal"]
        for plane in closest["sets"]
    ]
    mapped = 0.5 * (y + onto_ball(np.mean(projections, axis=0)))
    return onto_ball(0.5 * x + 0.5 * mapped)


def batch_rows() -> Iterator[Row]:
    scenario = proxring.load("paper")
    starts = np.random.default_rng(0).random((STARTS, scenario.settings.size))
    scenario = replace(scenario, settings=replace(scenario.settings, start=starts))
    steps_a_round = STARTS * len(scenario.agents)

    def solve(rounds: int) -> proxring.Result:
        return proxring.solve(scenario, method="km", rounds=rounds, operator=False, in_process=True)

    def loop() -> float:
        began, ends = time.perf_counter(), []
        for x in starts:
            for n in range(LOOP_ROUNDS):
                for agent in scenario.agents:
                    x = plain_step(x, agent.private, 1e-3 / (n + 1) ** 0.125)
            ends.append(x)
        seconds = time.perf_counter() - began
        np.testing.assert_allclose(ends, solve(LOOP_ROUNDS).x, atol=1e-12)
        return seconds / (LOOP_ROUNDS * steps_a_round)

    ours, plain = side_by_side(lambda: solve(ROUNDS).seconds / (ROUNDS * steps_a_round), loop)
    yield at_most(1 / 30, "a step for one of 100 starts", ours, "a plain NumPy loop", plain)
