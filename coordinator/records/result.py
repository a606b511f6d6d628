"""The result of a run, as users get it."""

from dataclasses import dataclass, field
from typing import Any

from ...agents.arrays import Array
from ...agents.methods.base import Figures
from ...agents.runtime.summary import Ending
from ...agents.settings import Settings

EXIT_CODES = {
    "solved": 0,
    "settled": 0,
    "completed": 0,
    "limit": 3,
    "infeasible": 3,
    "unbounded": 3,
    "failed": 4,
}
MEANINGS = {
    "solved": "the optimality residuals and the duality gap are within the tolerance",
    "settled": "the objective has stopped changing and the constraints are met; "
    "this is no proof of optimality",
    "completed": "the rounds asked for were run; nothing is claimed about x",
    "limit": "the limit on rounds or time came first; x is the last iterate, not an answer",
    "infeasible": "no x meets all the constraints",
    "unbounded": "the objective falls without end",
    "failed": "the run broke off",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """`objective` and `violation` are taken at `x`. A figure that nobody measured is None."""

    status: str
    method: str
    x: Array | None
    variables: tuple[str, ...] = field(repr=False)
    objective: float | None
    violation: float | None
    rounds: int
    seconds: float
    # What the status means or, for `failed`, who failed and how.
    message: str
    name: str
    agents: tuple[str, ...] = field(repr=False)
    history: tuple[Figures, ...] = field(repr=False)
    # Laps of the ring, and the bytes of values and sums that one link carried in them.
    laps: int | None = field(default=None, repr=False)
    payload_bytes: int | None = field(default=None, repr=False)
    # For each recovery, the round that the ring went back to.
    recoveries: tuple[int, ...] = field(default=(), repr=False)

    @property
    def exit_code(self) -> int:
        return EXIT_CODES[self.status]

    def to_json(self) -> dict[str, Any]:
        """Return the object that `--json` prints."""
        return {
            "status": self.status,
            "method": self.method,
            "x": None if self.x is None else self.x.tolist(),
            "variables": list(self.variables),
            "objective": self.objective,
            "violation": self.violation,
            "rounds": self.rounds,
            "seconds": self.seconds,
            "message": self.message,
        }


def variable_names(settings: Settings) -> tuple[str, ...]:
    if isinstance(settings.variables, int):
        return tuple(f"x{index}" for index in range(settings.variables))
    return settings.variables


def make_result(settings: Settings, agents: tuple[str, ...], ending: Ending) -> Result:
    summary, history = ending.summary, tuple(ending.history)
    common: dict[str, Any] = {
        "method": settings.method,
        "variables": variable_names(settings),
        "name": settings.name,
        "agents": agents,
        "history": history,
    }
    if summary is None:
        last = history[-1] if history else Figures(0)
        return Result(
            status="failed",
            x=None,
            objective=None,
            violation=None,
            rounds=last.round,
            seconds=last.seconds,
            message=str(ending.failure),
            **common,
        )
    return Result(
        status=summary.status,
        x=summary.point(settings),
        objective=summary.objective,
        violation=summary.violation,
        rounds=summary.rounds,
        seconds=summary.seconds,
        message=MEANINGS[summary.status],
        laps=summary.laps or None,
        payload_bytes=summary.payload_bytes or None,
        recoveries=summary.recoveries,
        **common,
    )
