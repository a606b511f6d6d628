"""The metric and the step sizes of a run, as every agent knows them."""

from dataclasses import replace

from ....protocol.errors import RemoteError
from ...arrays import Array, State
from ...settings import Settings
from .conditions import chooses_steps, default_steps

# The ops of steps = "auto". docs/reference/methods.md gives their values and totals.
OUTLINE, GRAM, METRIC, SLOPE, SCALE = "outline", "gram", "metric", "slope", "scale"
DERIVATIVES = "derivatives"
# A metric is a dense matrix, and makes every term dense. Above this size the plain one is kept.
MOST_METRIC_VARIABLES = 500


class Steps:
    """γ_n, α_n and the metric ‖root · x‖, which under steps = "auto" follow the lead's requests."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        # Each gives way to a schedule that the scenario sets.
        self.defaults = default_steps(settings)
        # None in the plain metric.
        self.root: Array | None = None

    def gamma(self, n: int) -> float:
        return (self._settings.gamma or self.defaults[0]).at(n)

    def alpha(self, n: int) -> float:
        return (self._settings.alpha or self.defaults[1]).at(n)

    def apply(self, op: str, values: Array) -> bool:
        """Take a METRIC or a SCALE, and return whether the request was one."""
        size = self._settings.size
        if not chooses_steps(self._settings):
            return False
        if op == METRIC and values.size == size**2 and size <= MOST_METRIC_VARIABLES:
            self.root = values.reshape(size, size).copy()
            return True
        if op == SCALE and values.size == 2:
            gamma, alpha = values.tolist()
            if not (gamma > 0 and 0 <= alpha <= 1):
                raise RemoteError("a step size out of range")
            self._rescale(gamma, alpha)
            return True
        return False

    def _rescale(self, gamma: float, alpha: float) -> None:
        gammas, alphas = self.defaults
        self.defaults = replace(gammas, scale=gamma), replace(alphas, scale=alpha)

    def state(self) -> State:
        return {"root": self.root, "scales": [schedule.scale for schedule in self.defaults]}

    def restore(self, state: State) -> None:
        self.root = state["root"]
        self._rescale(*state["scales"])
