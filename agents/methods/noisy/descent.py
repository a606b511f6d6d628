"""Proximal gradient steps on the mean loss, with a step size and a clip that find themselves."""

import math

import numpy as np

from ...arrays import Array
from . import ops
from .plan import Plan
from .releases import Asking, Releases

# The step size changes by up to e to these powers, as two gradients in a row agree or oppose.
_GROWTH, _DECAY = 0.7, 1.1
# Gradients count as noise, and leave the step size alone, up to this many times its variance.
_NOISE_FLOOR = 3.0
# The most that the clip shrinks or grows in one step.
_CLIP_CHANGE = (0.3, 2.0)
# The share of the points, from the first on, that the average leaves out.
_BURN_IN = 0.4


class Descent:
    """Gradients are means over the rows, in the metric. A step of length 1 in it moves the
    predictions by about 1, and no step moves them farther than `reach`."""

    def __init__(
        self, plan: Plan, metric: Array, x: Array, reach: float, slope: float, length: float
    ) -> None:
        self._plan, self._metric, self._reach = plan, metric, reach
        self._inverse = np.linalg.pinv(metric.T, rcond=0.0)
        self._x, self.step, self._clip = x, reach / slope, plan.clip * slope * length
        # The penalties' subgradient at x, and with the loss's gradient the way that led there.
        self._pull = self._gradient = self._way = np.zeros(len(metric))
        # The squared length below which a gradient may be all noise.
        self._floor = 0.0
        self._visited: list[tuple[Array, Array, float]] = []

    @property
    def stride(self) -> Array:
        """The S for which a step is −Sᵀ S times the gradient of the summed losses."""
        return self._metric * math.sqrt(self.step / self._plan.rows)

    def aim(self, releases: Releases, portions: int) -> Asking[Array]:
        """Ask for the gradient at x, and return where a step without penalties would lead."""
        rows, clip = self._plan.rows, self._clip
        total, squares = yield from releases.gradient(portions, self._metric / clip, self._x)
        noise = releases.noise(portions) * ops.SENSITIVITY[ops.GRADIENT] / rows
        self._gradient = total * (clip / rows)
        self._floor = _NOISE_FLOOR * total.size * (noise * clip / ops.GRADIENT_UNIT) ** 2
        self._adapt_step(self._gradient + self._pull)
        if not self._plan.steady:
            self._adapt_clip(squares / rows, noise / ops.SQUARE_UNIT)
        return self._x - self.step * self._gradient @ self._metric

    def arrive(self, x: Array, centre: Array) -> None:
        """Move to x, to which the penalties have drawn the centre that was aimed at."""
        self._x, self._pull = x, self._inverse @ (centre - x) / self.step
        self._way = self._gradient + self._pull
        self._visited.append((x, self._pull, 1 / float(self._way @ self._way + self._floor)))

    def average(self) -> Array:
        """Return a centre that the penalties draw to about the mean of the later points.

        A mean of the points themselves would lose the zeros that a penalty sets. Points weigh less
        while the gradient stands above its noise, as they are still on their way.
        """
        later = self._visited[int(_BURN_IN * len(self._visited)) :]
        points, pulls, weights = zip(*later, strict=True)
        point, pull = np.average(points, 0, weights), np.average(pulls, 0, weights)
        return np.asarray(point + self.step * pull @ self._metric)

    def _adapt_step(self, gradient: Array) -> None:
        """Kesten's rule, with growth: opposed gradients mean that the last step overshot."""
        now, before = gradient @ gradient + self._floor, self._way @ self._way + self._floor
        product = float(gradient @ self._way)
        if product > 0:
            # Growth fades, or the flat side of a kink would undo each decay on the steep one.
            growth = _GROWTH * (1 - len(self._visited) / self._plan.steps)
            self.step *= math.exp(growth * 2 * product / (now + before))
        else:
            # The cosine counts a reversal in full, even where one side of a kink is much steeper.
            self.step *= math.exp(_DECAY * product / math.sqrt(now * before))
        longest = self._reach * self._plan.longest_move(len(self._visited))
        if self.step * (length := float(np.linalg.norm(gradient))) > longest:
            self.step = longest / length

    def _adapt_clip(self, mean_square: float, noise: float) -> None:
        """Aim at plan.clip times the root mean square gradient, as far as the noise shows it."""
        change = math.sqrt((max(mean_square, 0.0) + noise) / (self._plan.clip**-2 + noise))
        self._clip *= min(max(change, _CLIP_CHANGE[0]), _CLIP_CHANGE[1])
