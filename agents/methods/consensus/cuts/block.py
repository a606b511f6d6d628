"""The block that stands for Fix(T) in the splitting: it projects onto cuts, and adds to them."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from ....arrays import Array, State
from ....errors import UserCodeError
from ....terms.custom import UserMapping
from ..blocks import Block
from .bundle import Bundle
from .oracle import Oracle, Sample, length
from .search import MOST_CALLS, find_fixed_point
from .support import GOOD_ANGLE_ERROR, NEAREST_SIGNAL, Cut, angle_error, supporting_cut

# A round adds cuts until y's error is this share of v's last move, but no more than so many.
_ACCURACY, _CUTS_A_ROUND = 0.5, 5
# A distance from Fix(T) below this share of that move is never worth a cut.
_NEGLIGIBLE = 1e-4
# A residual within this many times its noise leaves no room for a cut.
_LEAST_SIGNAL = 4 * NEAREST_SIGNAL
# A cut's angle error may be this many times the distance that it removes, relative to y.
_ANGLE_ERROR_A_DISTANCE = 100.0
# After a search that failed, the next waits twice as long, up to this many rounds, or until
# the residual has grown by this factor.
_LONGEST_WAIT, _RETRY_GROWTH = 64, 10.0
# Next to 0 no share of r is within reach. There, this share of the largest v stands in for it.
_SIZE_AT_ZERO = 1e-6
# Where all is exactly 0, what is left of the noise counts as no distance.
_NO_DISTANCE = 1e-100
# The cuts' angle errors may make up this share of the multiplier, times the root of the tolerance.
_MULTIPLIER_ERROR = 0.1
# A proof of infeasibility must survive the cuts' errors over this many times the size of y.
_CERTIFICATE_RADIUS = 10.0
# Before a verdict, T is tried at these multiples of the size of r from it, with this many calls.
_TRIAL_DISTANCES, _TRIAL_CALLS = (1e-4, 1e-2, 0.3, 3.0, 100.0), 60

_STORED = ("_v", "_y", "_steps", "_fixed", "_largest", "_wait", "_waited")
# Each attribute's key in a checkpoint.
_KEYS = {name: name for name in _STORED} | {
    "_error_bound": "_slowness",
    "_failed_residual": "_in_vain",
}


class MappingBlock(Block):
    """Its rows are r = x[on] − offset, on which T acts."""

    stateful = True

    def __init__(self, mapping: UserMapping) -> None:
        affine = mapping.affine
        on = np.arange(affine.size) if affine.on is None else affine.on
        super().__init__(on, None, np.zeros(on.size) if affine.offset is None else affine.offset)
        self._oracle, self._bundle = Oracle(mapping.image, on.size), Bundle(on.size)
        # Of the last round: v, its projection, and the metric. And the last fixed point found.
        self._v: Array | None = None
        self._y = self._fixed = self._largest = np.zeros(on.size)
        self._steps = np.ones(on.size)
        # κ in the error bound distance(y, Fix(T)) ≤ κ ‖y − Ty‖, as lately seen.
        self._error_bound = 1.0
        # Rounds to wait and rounds waited since a search failed, and the residual there.
        self._wait, self._waited, self._failed_residual = 0, 0, 0.0

    def prox(self, v: Array, steps: Array) -> Array:
        if self._v is not None and (v == self._v).all() and (steps == self._steps).all():
            return self._y
        return self._bundle.project(v, steps).point

    def refine(self, v: Array, steps: Array) -> None:
        scales = _scales(steps)
        move = 0.0 if self._v is None else length((v - self._v) / scales)
        self._bundle.loosen(self._y, self._fixed)
        nearest = self._bundle.project(v, steps)
        self._waited += 1
        for _ in range(_CUTS_A_ROUND):
            slack = length((v - nearest.point) / scales)
            cut = self._find_cut(nearest.point.copy(), scales, move, slack)
            if cut is None:
                break
            self._bundle.add(cut, nearest.multipliers)
            self._bundle.loosen(nearest.point, self._fixed)
            nearest = self._bundle.project(v, steps)
        self._bundle.age(nearest.multipliers)
        self._v, self._y, self._steps = v.copy(), nearest.point.copy(), steps
        self._largest = np.maximum(self._largest, np.abs(v))

    def _find_cut(self, y: Array, scales: Array, move: float, slack: float) -> Cut | None:
        """Return a cut that excludes y, unless y is as near to Fix(T) as this round needs."""
        oracle = self._oracle
        outside = oracle.sample(y)
        residual = length(outside.residual / scales)
        if not residual:
            self._fixed = y
        distance = self._error_bound * residual
        # With y at δ from Fix(T), it is within √(δ² + 2δ‖v − y‖) of the true projection.
        near = math.sqrt(distance * (distance + 2 * slack)) <= _ACCURACY * move
        waiting = self._waited < self._wait and residual <= _RETRY_GROWTH * self._failed_residual
        if near or waiting or distance <= _NEGLIGIBLE * move:
            return None
        # Unless this search succeeds, the next one waits.
        self._wait = min(2 * self._wait + 1, _LONGEST_WAIT)
        self._waited, self._failed_residual = 0, residual
        outside = oracle.measure_noise(outside)
        if outside.signal_to_noise <= _LEAST_SIGNAL:
            return None
        found = self._search(outside)
        distance = length((y - found.point) / scales)
        self._error_bound = max(distance / residual, self._error_bound / 2, 1.0)
        cut = supporting_cut(oracle, found, outside, scales)
        # An inexact cut slows the iteration, so it must remove a distance that matters.
        justified = _ANGLE_ERROR_A_DISTANCE * distance / (length(y / scales) + distance + residual)
        allowed_error = max(GOOD_ANGLE_ERROR, justified if distance > _ACCURACY * move else 0.0)
        if cut and angle_error(cut, scales) > allowed_error:
            cut = None
        if found.signal_to_noise <= 1:
            self._fixed = found.point
            self._wait = 0 if cut else self._wait
        return cut

    def _search(self, outside: Sample, most_calls: int = MOST_CALLS) -> Sample:
        found = find_fixed_point(self._oracle, outside, most_calls)
        self._oracle.keep(outside)
        self._oracle.keep(found)
        return found

    @contextmanager
    def _without_side_effects(self) -> Iterator[None]:
        """Keep a test for a verdict from changing the iterates, which no stopping rule may do."""
        state = self._oracle.state()
        try:
            yield
        finally:
            self._oracle.restore(state | {"calls": self._oracle.calls})

    def _fixed_point_near(self, point: Array) -> Sample | None:
        outside = self._oracle.sample(point)
        if outside.signal_to_noise > 1:
            outside = self._oracle.measure_noise(outside)
        found = self._search(outside)
        return found if found.signal_to_noise <= 1 else None

    def is_met(self, r: Array, tolerance: float) -> bool:
        """Whether r is next to a fixed point, and held there by cuts whose direction is sure."""
        if self._v is None:
            return False
        scales = _scales(self._steps)
        nearest = self._bundle.project(self._v, self._steps)
        multiplier = length((self._v - nearest.point) / self._steps * scales)
        # On a curved set an angle error costs the objective its square. Flat sets get sharper cuts.
        multiplier_error = length(nearest.multipliers @ self._bundle.errors * scales)
        if multiplier_error > _MULTIPLIER_ERROR * math.sqrt(tolerance) * multiplier:
            return False
        size = length(r / scales) + _SIZE_AT_ZERO * length(self._largest / scales)
        with self._without_side_effects():
            found = self._fixed_point_near(r)
            if found is None:
                return False
            distance = length((np.abs(r - found.point) + found.noise) / scales)
            if distance > max(tolerance * size, _NO_DISTANCE):
                return False
            self._try_around(found.point, (size or 1.0) * scales)
        return True

    def _try_around(self, centre: Array, scales: Array) -> None:
        """Raise LocalError if T shows itself not to be firm in places that the run never saw."""
        assert self._v is not None
        random = np.random.default_rng(0)
        for distance in _TRIAL_DISTANCES:
            for way in ((self._v - self._y) / scales, random.standard_normal(centre.size)):
                for side in (distance, -distance) if way.any() else ():
                    # A mapping that fails far from where it is needed is no evidence.
                    with suppress(UserCodeError):
                        point = centre + side * scales * way / length(way)
                        outside = self._oracle.measure_noise(self._oracle.sample(point))
                        self._search(outside, _TRIAL_CALLS)

    def hidden_cost(self, v: Array, steps: Array) -> float:
        """The multiplier times the way from y to Fix(T): what the cuts' slack saves."""
        y = self.prox(v, steps)
        multiplier = (v - y) / steps
        if not multiplier.any():
            return 0.0
        with self._without_side_effects():
            found = self._fixed_point_near(y)
        return math.inf if found is None else abs(float(multiplier @ (y - found.point)))

    def margin_error(self, v: Array, steps: Array) -> float:
        """What the errors of the active cuts may add to the margin, over the proof's reach."""
        nearest = self._bundle.project(v, steps)
        reach = _CERTIFICATE_RADIUS * np.abs(nearest.point)
        return length(nearest.multipliers @ self._bundle.errors * reach)

    def far_prox(self, v: Array, steps: Array) -> Array:
        """No finite number of calls shows that Fix(T) holds a ray, so none is allowed."""
        return np.zeros(v.size)

    def share(self, values: Array) -> None:
        """Cuts hold in any metric, so each variable may have a weight of its own."""

    def pull(self, r: Array, steps: Array) -> Array:
        return np.abs(self._oracle.residual(r))

    def extent(self, steps: Array) -> Array:
        return np.zeros(steps.size)

    def state(self) -> State:
        own = {key: getattr(self, name) for name, key in _KEYS.items()}
        return own | {"oracle": self._oracle.state(), "bundle": self._bundle.state()}

    def restore(self, state: State) -> None:
        for name, key in _KEYS.items():
            setattr(self, name, state[key])
        self._oracle.restore(state["oracle"])
        self._bundle.restore(state["bundle"])

    def conclude(self) -> None:
        calls, cuts = self._oracle.calls, len(self._bundle)
        logging.getLogger("proxring").info(
            "the mapping was called %d times, and ends with %d cuts", calls, cuts
        )


def _scales(steps: Array) -> Array:
    """Return the variables' sizes in the metric 1 / steps, with the largest at 1."""
    scales: Array = np.sqrt(steps / steps.max())
    return scales
