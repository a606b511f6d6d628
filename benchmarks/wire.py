"""What a round puts on the wire, and how often it waits for the network."""

import sys
from collections.abc import Iterator
from itertools import pairwise
from statistics import median

import numpy as np
from table import Row

import proxring

AGENTS = 3
# Long enough to stand out from the time that a million values take to compute.
DELAY_SECONDS = 0.5
REQUEST_BYTES_A_VALUE = 8


def medians(size: int) -> proxring.Scenario:
    """Minimize Σ ‖x − a_i‖₁."""
    points = np.random.default_rng(0).normal(size=(AGENTS, size))
    agents = [
        proxring.Agent(f"agent-{index}", [proxring.terms.l1(offset=point)])
        for index, point in enumerate(points)
    ]
    return proxring.problem(size, agents)


def run(size: int, rounds: int, method: str = "consensus", delay: float = 0.0) -> proxring.Result:
    result = proxring.solve(
        medians(size), method=method, rounds=rounds, operator=False, delay=f"{delay}s"
    )
    if result.status != "completed":
        sys.exit(f"{method} ended {result.status}: {result.message}")
    return result


def bytes_a_value(size: int) -> float:
    """Return what one link carries for each variable in a round, between rows of the history."""
    marks = run(size, 40).traffic
    return median(
        (later[2] - earlier[2]) / ((later[0] - earlier[0]) * size)
        for earlier, later in pairwise(marks)
        if later[0] > earlier[0]
    )


def delays_a_round(size: int, method: str, rounds: int = 2) -> float:
    """Return the time that the delay adds to a lap, in delays. A round is one lap.

    The laps are counted at N = 100, so that a long sum which took several would show. The pieces
    of a long sum cross the network while others are computed, which hides a part of the delay.
    """
    # The shortest delay keeps the relay, and its work, in both runs.
    quick, slow = (run(size, rounds, method, delay) for delay in (1e-6, DELAY_SECONDS))
    laps = proxring.solve(
        medians(100), method=method, rounds=rounds, operator=False, in_process=True
    ).laps
    # The seconds also hold the lap that starts the epoch.
    return (slow.seconds - quick.seconds) / (DELAY_SECONDS * (laps + 1))


def wire_rows() -> Iterator[Row]:
    total = bytes_a_value(50_000)
    # The check and the figures that follow the values add less than 0.01.
    masked = round(total - REQUEST_BYTES_A_VALUE, 1)
    yield Row(
        "bytes a masked value, in a steady `consensus` round",
        f"{masked:g}, and {REQUEST_BYTES_A_VALUE} for x on its way out",
        "",
        "",
        "≤ 16",
        masked <= 16,
    )
    # A round of psm is one sum of N values, and it has no set-up to tell apart from the rounds.
    few, many = (delays_a_round(size, "psm") for size in (100, 1_000_000))
    yield Row(
        f"network delays in a round at N = 1,000,000, {AGENTS} agents",
        f"{many:.1f}",
        f"at N = 100: {few:.1f}",
        f"{many / few:.2f}",
        "≤ 2.00",
        many <= 2 * few,
    )
