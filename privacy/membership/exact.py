"""The test against a method that adds no noise."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import islice

import numpy as np

from ...agents.arrays import Array
from ...agents.local.part import Part
from ...agents.settings import Settings
from .rings import RepeatedRing

# A row that has changed nothing within this many laps is taken to be hidden.
_MOST_LAPS = 20
# A cheater starts this far out, where a row that is idle near 0 has a slope.
_FAR = 10.0


class ExactGame:
    """The first agent works out both runs beforehand, up to the first lap in which they differ.

    It then sees which of the two the real run is nearer to.
    """

    def __init__(
        self, settings: Settings, without: Sequence[Part], with_row: Sequence[Part], *, cheats: bool
    ) -> None:
        self._rings = RepeatedRing(settings, without), RepeatedRing(settings, with_row)
        self._settings = settings
        if cheats:
            self._settings = replace(settings, start=settings.first_point + _FAR)
        self._laps, self._expected = 0, (np.empty(0), np.empty(0))
        both = zip(*(ring.run(self._settings) for ring in self._rings), strict=False)
        for self._laps, self._expected in enumerate(islice(both, _MOST_LAPS), 1):
            if not np.array_equal(*self._expected):
                break

    def score(self, planted: bool) -> float:
        *_, seen = np.empty(0), *islice(self._rings[planted].run(self._settings), self._laps)
        without, with_row = (_distance(seen, expected) for expected in self._expected)
        return float(without > with_row) - float(without < with_row)


def _distance(seen: Array, expected: Array) -> float:
    return float(np.linalg.norm(seen - expected)) if seen.shape == expected.shape else np.inf
