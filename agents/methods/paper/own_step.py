"""A user's own method: `step(agent, x, n)` returns the next x."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ....protocol.errors import LocalError
from ...arrays import Array, State
from ...errors import InputError, UserCodeError
from ...local.part import Part
from ...settings import Settings
from ...terms.custom import checked_point
from ..base import RELAY, Journal
from .rounds import AveragingLead, StepLead
from .stepping import AVERAGE, RoundWorker
from .steps import Steps


class StepAgent:
    """What a step may ask of the agent that runs it. Every array that it returns is a new one."""

    def __init__(self, part: Part, steps: Steps) -> None:
        self._part, self._steps = part, steps
        # Numbers and arrays by name, kept from round to round and in checkpoints.
        self.state: dict[str, Any] = {}

    def prox(self, x: ArrayLike, gamma: float) -> Array:
        """Return argmin over y of f_i(y) + ‖y − x‖² / (2 gamma)."""
        if not 0 <= gamma < math.inf:
            raise ValueError(f"prox needs a finite gamma of at least 0, got {gamma}")
        return np.array(self._part.prox(self._point(x), float(gamma)))

    def mapping(self, x: ArrayLike) -> Array:
        """Return T_i(x)."""
        return np.array(self._part.mapping(self._point(x)))

    def subgradient(self, x: ArrayLike) -> Array:
        """Return an element of ∂f_i(x)."""
        return np.array(self._part.subgradient(self._point(x)))

    def value(self, x: ArrayLike) -> float:
        """Return f_i(x)."""
        return float(self._part.value(self._point(x)))

    def confine(self, x: ArrayLike) -> Array:
        """Return the projection of x onto the agent's bound, or x where it has none."""
        return np.array(self._part.confine(self._point(x)))

    def gamma(self, n: int) -> float:
        return self._steps.gamma(n)

    def alpha(self, n: int) -> float:
        return self._steps.alpha(n)

    @property
    def anchor(self) -> Array:
        return self._part.anchor.copy()

    def _point(self, x: ArrayLike) -> Array:
        point = np.asarray(x, float)
        if point.shape != (self._part.size,):
            raise ValueError(f"x must have shape {(self._part.size,)}, got {point.shape}")
        return point


class Worker(RoundWorker):
    """Calls the step once for each start, and gives each start a state of its own."""

    def __init__(self, settings: Settings, part: Part) -> None:
        super().__init__(settings, part)
        self.op = AVERAGE if settings.pattern == "average" else RELAY
        starts = settings.first_point.size // settings.size
        self._agents = [StepAgent(part, self.steps) for _ in range(starts)]

    def advance(self, x: Array, n: int) -> Array:
        rows = zip(self._agents, x.reshape(len(self._agents), -1), strict=True)
        return np.array([self._call_step(agent, row, n) for agent, row in rows])

    def _call_step(self, agent: StepAgent, x: Array, n: int) -> Array:
        assert self.part.step is not None
        try:
            point = self.part.step(agent, x.copy(), n)
        except (InputError, LocalError, UserCodeError):
            # These come from the agent's own terms, and name their cause already.
            raise
        except (Exception, SystemExit) as error:
            cause = f"{type(error).__name__}: {error}"
            raise UserCodeError(f"the python step raised {cause}") from error
        _check_state(agent.state)
        return checked_point("step", point, x.shape)

    def state(self) -> State:
        return super().state() | {"own": [agent.state for agent in self._agents]}

    def restore(self, state: State) -> None:
        super().restore(state)
        for agent, own in zip(self._agents, state["own"], strict=True):
            agent.state = own


def _check_state(state: object) -> None:
    """Refuse at once what a checkpoint, perhaps much later, could not give back as it was."""
    if not isinstance(state, dict):
        raise UserCodeError("agent.state must stay a dict")
    for key, value in state.items():
        is_number = isinstance(value, int | float | np.ndarray | np.generic)
        if not (isinstance(key, str) and is_number and np.asarray(value).dtype.kind in "biuf"):
            raise UserCodeError(
                f"agent.state takes real numbers and NumPy arrays under names, and {key!r} holds "
                f"a {type(value).__name__}"
            )


def Lead(settings: Settings, agents: int, journal: Journal) -> StepLead:
    lead = AveragingLead if settings.pattern == "average" else StepLead
    return lead(settings, agents, journal)
