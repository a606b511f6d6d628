"""The figures of the live page, for Prometheus."""

import math
from collections.abc import Iterator

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from .state import RunState

# By their names in a row of the history.
_FIGURES = {
    "objective": "The objective, as last measured.",
    "residual": "The relative primal residual, or the fixed-point residual of the paper's methods.",
    "dual_residual": "The relative dual residual.",
    "gap": "The relative duality gap.",
    "violation": "The distance from the constraint sets.",
    "seconds": "The time of the run so far.",
}


class _RunCollector(Collector):
    def __init__(self, state: RunState) -> None:
        self._state = state

    def collect(self) -> Iterator[GaugeMetricFamily]:
        """All are gauges: a recovery takes even the counts back to a checkpoint."""
        now = self._state.snapshot
        laps, payload_bytes = now.traffic
        plain = [
            ("round", "The round under way.", now.round),
            ("agents", "The agents on the ring.", len(self._state.agents)),
            ("laps", "Laps of the ring.", laps),
            ("payload_bytes", "Bytes of values and sums on one link.", payload_bytes),
            ("recoveries", "Returns to a checkpoint.", len(now.recovery_rounds)),
            *((name, text, getattr(now.latest, name, None)) for name, text in _FIGURES.items()),
        ]
        for name, text, value in plain:
            if value is not None:
                yield GaugeMetricFamily(f"proxring_{name}", text, value)
        lost = [name for recovery in now.recoveries.values() for name in recovery.lost]
        restarts = {name: lost.count(name) for name in lost}
        unmet = {name: math.nan if value is None else value for name, value, _ in now.unmet}
        for name, label, text, values in (
            ("status", "status", "1 for the status of the run.", {now.status: 1}),
            ("restarts", "agent", "How often an agent was lost and came back.", restarts),
            ("unmet", "test", "The value of a test that the last check did not pass.", unmet),
        ):
            family = GaugeMetricFamily(f"proxring_{name}", text, labels=[label])
            for key, number in values.items():
                family.add_metric([key], number)
            yield family


def exposition(state: RunState) -> bytes:
    registry = CollectorRegistry()
    registry.register(_RunCollector(state))
    return generate_latest(registry)
