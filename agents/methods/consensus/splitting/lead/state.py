"""All that the lead knows of a run, and how a checkpoint holds it."""

import copy
import math
from dataclasses import dataclass, field, fields
from enum import StrEnum, auto
from typing import Any

import msgspec
import numpy as np

from .....arrays import Array, State
from .....settings import Settings
from ....base import Unmet
from ...tolerances import Tolerances
from .. import ops
from .normal import NormalEquations
from .restarts import Restarts
from .scales import Scales
from .sparse import SparseEquations


class Phase(StrEnum):
    ORDINARY = auto()
    # A remedy has started the iteration anew, and is undone unless it pays.
    TRIAL = auto()
    # A long step looks for a slope that a short one may have lost.
    LONG_STEP = auto()
    # The residual has stalled at rounding level.
    PRECISION = auto()
    # The objective is known to fall without end: what remains is to find a feasible x.
    FEASIBILITY = auto()


@dataclass(eq=False)
class Progress:
    # All the unknowns: with couplings, s and λ follow the shared variables.
    x: Array
    # x at the last restart.
    anchor: Array
    round: int = 0
    next_adaptation: int = 0
    phase: Phase = Phase.ORDINARY
    # Of the last check.
    unmet: tuple[Unmet, ...] = ()
    # 1 / θ, once it has failed the test of conditioning.
    condition: float = 0.0
    # The remedies that have been on trial. During a trial: the state before it, how far that was
    # from passing its tests, and the trial's last round.
    tried: list[str] = field(default_factory=list)
    snapshot: State | None = None
    error_before_trial: float = 0.0
    trial_ends: int = 0


class LeadState:
    # These three exist once the ring is set up.
    scales: Scales
    normal: NormalEquations | SparseEquations
    restarts: Restarts

    def __init__(self, settings: Settings, agents: int, rounds_before: int) -> None:
        self.settings, self.stop, self.agents = settings, settings.stop, agents
        self.rounds_before, self.tolerances = rounds_before, Tolerances(settings.stop.tolerance)
        self.unknowns = ops.Unknowns.of(settings)
        self.start = np.append(settings.first_point, np.zeros(2 * self.unknowns.entries))
        self.load({})

    @property
    def age(self) -> int:
        """The rounds since the iteration began, or began anew."""
        return self.progress.round - self.restarts.origin

    @property
    def shown_round(self) -> int:
        return self.rounds_before + self.progress.round

    def stored(self) -> State:
        if not self.ready:
            return {}
        parts = [_fields_of(p) for p in (self.progress, self.scales, self.normal, self.restarts)]
        unmet = msgspec.to_builtins(self.progress.unmet)
        parts[0] |= {"phase": self.progress.phase.value, "unmet": unmet}
        return {"parts": parts}

    def copied(self) -> State:
        return copy.deepcopy(self.stored())

    def load(self, state: State) -> None:
        self.progress, self.ready = Progress(self.start, self.start), bool(state)
        if state:
            progress, scales, normal, restarts = state["parts"]
            self.progress, self.scales = _made_of(Progress, progress), _made_of(Scales, scales)
            equations = NormalEquations if self.scales.cells is None else SparseEquations
            self.normal, self.restarts = _made_of(equations, normal), _made_of(Restarts, restarts)
            self.progress.phase = Phase(progress.get("phase") or _phase_of(progress | restarts))
            self.progress.unmet = tuple(Unmet(**test) for test in progress.get("unmet", ()))

    def magnitude(self, check: ops.Check) -> float:
        """The size of the numbers from which the residual is computed."""
        scaled = self.progress.x / self.scales.spans
        own = self.restarts.unit**2 * (check.primal_size + check.private_size)
        return math.sqrt(scaled**2 @ self.normal.diagonal + own)

    def travelled(self, check: ops.Check) -> float:
        """The most natural moves that a variable has made from the start."""
        moves = np.abs((self.progress.x - self.start) / self.scales.spans)
        return float(moves[: self.unknowns.means.stop].max(initial=math.sqrt(check.private_travel)))


def _phase_of(flags: State) -> Phase:
    """Checkpoints of proxring 0.1 and 0.2 hold flags in place of the phase."""
    phases = {"receding": Phase.FEASIBILITY, "short_t": Phase.LONG_STEP, "stuck": Phase.PRECISION}
    return next((phase for flag, phase in phases.items() if flags.get(flag)), Phase.ORDINARY)


def _fields_of(part: Any) -> State:
    return {entry.name: getattr(part, entry.name) for entry in fields(part)}


def _made_of(kind: Any, stored: State) -> Any:
    values = ops.with_present_keys(stored)
    return kind(
        **{entry.name: values[entry.name] for entry in fields(kind) if entry.name in values}
    )
