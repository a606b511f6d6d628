"""How a run divides its privacy, from the noisy number of rows.

The constants here and in the descent were chosen on real and simulated tables of 500 to 20,000
rows and 2 to 31 variables, over all the losses. benchmarks/noise.py measures the result.
"""

from dataclasses import dataclass

# The signals from which a second and a third pass refine the metric.
_FURTHER_PASSES = (60.0, 480.0)
# The number of steps and the clip have these values at this signal, and grow as these powers.
_USUAL_SIGNAL = 35.0
_STEPS, _STEPS_POWER, _FEWEST_STEPS, _MOST_STEPS = 26, 0.3, 8, 60
_CLIP, _CLIP_POWER, _LEAST_CLIP = 1.45, 0.4, 1.0
# Slopes without a bound have longer tails.
_CLIP_IF_UNSTEADY = 1.5
# Above this signal the last steps must be shorter than the first ones.
_COARSE_SIGNAL = 10.0


@dataclass(frozen=True)
class Plan:
    rows: float
    # The number of variables that some table has.
    size: int
    # Of a total that spends the whole run's privacy, in multiples of what one row can add.
    noise: float
    # Whether the size of the slopes is known beforehand.
    steady: bool

    @property
    def signal(self) -> float:
        """The rows for each variable and unit of noise. The error of x falls as its inverse."""
        return self.rows / (self.size * self.noise)

    @property
    def passes(self) -> int:
        return 1 + sum(self.signal > threshold for threshold in _FURTHER_PASSES)

    @property
    def steps(self) -> int:
        steps = round(_STEPS * (self.signal / _USUAL_SIGNAL) ** _STEPS_POWER)
        return int(min(max(steps, _FEWEST_STEPS), _MOST_STEPS))

    @property
    def clip(self) -> float:
        """In multiples of a row's usual gradient. A wider clip has less bias, and more noise."""
        clip = max(_CLIP * (self.signal / _USUAL_SIGNAL) ** _CLIP_POWER, _LEAST_CLIP)
        return float(clip if self.steady else _CLIP_IF_UNSTEADY * clip)

    def longest_move(self, step: int) -> float:
        """As a share of the first step's. It falls, so that a loss with kinks cannot cycle."""
        return float(min(_COARSE_SIGNAL / self.signal, 1.0) ** (step / self.steps))
