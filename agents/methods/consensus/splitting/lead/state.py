"""All that the lead knows of a run, and how a checkpoint holds it."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .....arrays import Array, State
from .....settings import Settings
from .. import ops
from .normal import NormalEquations
from .pace import Pace
from .scales import Scales
from .sparse import SparseEquations

# Fields that checkpoints hold under another key.
_STORED_AS = {"cost_unit": "worth", "set_weight": "firmness"}


@dataclass(eq=False)
class Progress:
    # All the unknowns: with couplings, s and λ follow the shared variables.
    x: Array
    # x at the last restart.
    anchor: Array
    round: int = 0
    next_adaptation: int = 0
    # Whether some row may weigh less than it did at first.
    lightened: bool = False
    # Set once the objective is known to fall without end: what remains is to find a feasible x.
    receding: bool = False
    # Set once the sets have been made lighter, so that x can follow nearly collinear columns.
    softened: bool = False


class LeadState:
    # These three exist once the ring is set up.
    scales: Scales
    normal: NormalEquations | SparseEquations
    pace: Pace

    def __init__(self, settings: Settings, agents: int) -> None:
        self.settings, self.stop, self.agents = settings, settings.stop, agents
        self.unknowns = ops.Unknowns.of(settings)
        self.start = np.append(settings.first_point, np.zeros(2 * self.unknowns.entries))
        self.progress = Progress(self.start, self.start)
        self.ready = False

    def stored(self) -> State:
        parts = (self.progress, self.scales, self.normal, self.pace) if self.ready else ()
        return {"parts": [_fields_of(part) for part in parts]} if parts else {}

    def load(self, state: State) -> None:
        if state:
            progress, scales, normal, pace = state["parts"]
            self.progress, self.scales = _made_of(Progress, progress), _made_of(Scales, scales)
            equations = NormalEquations if self.scales.cells is None else SparseEquations
            self.normal, self.pace = _made_of(equations, normal), _made_of(Pace, pace)
            self.ready = True

    def magnitude(self, check: ops.Check) -> float:
        """The size of the numbers from which the residual is computed."""
        scaled = self.progress.x / self.scales.spans
        own = self.pace.unit**2 * (check.primal_size + check.private_size)
        return math.sqrt(scaled**2 @ self.normal.diagonal + own)

    def travelled(self, check: ops.Check) -> float:
        """The most natural moves that a variable has made from the start."""
        moves = np.abs((self.progress.x - self.start) / self.scales.spans)
        return float(moves[: self.unknowns.means.stop].max(initial=math.sqrt(check.private_travel)))


def _fields_of(part: Any) -> State:
    names = (field.name for field in fields(part))
    return {_STORED_AS.get(name, name): getattr(part, name) for name in names}


def _made_of(kind: Any, stored: State) -> Any:
    names = {key: name for name, key in _STORED_AS.items()}
    return kind(**{names.get(key, key): value for key, value in stored.items()})
