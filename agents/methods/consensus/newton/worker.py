"""An agent's answers to the requests of ops.py."""

import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .....protocol.errors import RemoteError
from .....protocol.fixedpoint import LARGEST
from ....arrays import Array
from ....local.part import Part
from ....settings import LOSSES_WITH_ERRORS, Settings
from ...base import positive
from . import ops, screening
from .basis import Basis
from .cone import RecessionCone
from .losses import TableLoss, goodness
from .objective import SmoothObjective
from .rows import RowBlock, function_rows, functions_of, other_rows


class FitWorker:
    """Keeps nothing for a checkpoint: a search that is cut short starts again."""

    def __init__(self, settings: Settings, part: Part) -> None:
        self._part, self._size, self._settings = part, settings.size, settings
        self._cone: RecessionCone | None = None
        self._rows = ops.RowChoice.WEIGHTED
        self._modelled = False
        self.handlers: dict[str, Callable[[Array], Array]] = {
            ops.SCREEN: self._screen,
            ops.COLUMNS: self._columns,
            ops.DESIGN: self._design,
            ops.MOVED_ROWS: self._moved_rows,
            ops.NEWTON: self._newton,
            ops.TRIAL: self._trial,
            ops.BARRIER: self._barrier,
            ops.PROBE: self._probe,
            ops.ADMIT: self._admit,
            ops.PINNED: self._pinned,
        }
        if settings.capabilities.fit_figures and settings.inference:
            self.handlers[ops.GOODNESS] = self._goodness
        if settings.fit and settings.fit.errors == "robust":
            self.handlers[ops.MEAT] = self._meat

    @cached_property
    def _blocks(self) -> list[RowBlock]:
        return function_rows(self._part)

    @cached_property
    def objective(self) -> SmoothObjective:
        part = self._part
        if part.size != self._size or not all(map(screening.has_hessian, functions_of(part))):
            raise RemoteError("a Newton step on a problem that has none")
        return SmoothObjective(part, self._blocks)

    def _screen(self, values: Array) -> Array:
        split_values(values, most=0)
        return screening.screen(self._part, self._settings)

    def _columns(self, values: Array) -> Array:
        """Choose the rows of the requests that follow. The last two totals size the objective."""
        (code,), _ = split_values(values, 1, most=0)
        if code not in list(ops.RowChoice):
            raise RemoteError("a request about rows that do not exist")
        self._rows, part = ops.RowChoice(int(code)), self._part
        blocks = self._blocks + (list(other_rows(part)) if self._rows == ops.RowChoice.ALL else [])
        weighted = self._rows == ops.RowChoice.WEIGHTED
        self._cone = RecessionCone(blocks, part.size, self._size, weighted=weighted)
        self._modelled, size = False, 0.0
        if weighted and all(map(screening.has_hessian, functions_of(part))):
            size = abs(float(part.value(np.zeros(part.size))))
        return np.append(self._cone.columns(), [size > 0, math.frexp(size)[1]])

    def _chosen(self, ready: bool = True) -> RecessionCone:
        if self._cone is None or not ready:
            raise RemoteError("a request that comes before its set-up")
        return self._cone

    def _design(self, values: Array) -> Array:
        share = self._chosen().design(Basis.unpack(values, self._size))
        self._modelled = True
        return _flagged(np.append(0.0, share))

    def _moved_rows(self, values: Array) -> Array:
        direction, _ = split_values(values, self._size, most=0)
        return np.array([self._chosen(self._modelled).moved_rows(direction)], float)

    def _newton(self, values: Array) -> Array:
        x, (unit,), rest = split_values(values, self._size, 1)
        basis = Basis.unpack(rest, self._size)
        return _flagged(self.objective.model(x, positive(unit), basis).pack())

    def _trial(self, values: Array) -> Array:
        x, step, (unit,), lengths = split_values(
            values, self._size, self._size, 1, most=ops.MOST_LENGTHS
        )
        figures, moved = self.objective.along(x, step, positive(unit), lengths)
        return np.append(_trials(figures), moved)

    def _barrier(self, values: Array) -> Array:
        (length,), rest = split_values(values, 1)
        cone = self._chosen(self._modelled and self._rows != ops.RowChoice.WEIGHTED)
        return _flagged(cone.model(length, Basis.unpack(rest, self._size)).pack())

    def _probe(self, values: Array) -> Array:
        step, lengths = split_values(values, self._size, most=ops.MOST_LENGTHS)
        cone = self._chosen(self._modelled and self._rows != ops.RowChoice.WEIGHTED)
        figures, movements = cone.probe(step, lengths)
        return np.append(_trials(figures), movements)

    def _goodness(self, values: Array) -> Array:
        x, losses = self._point(values), screening.losses_of(self._part)
        if not all(term.atom.name in LOSSES_WITH_ERRORS for term in losses):
            raise RemoteError("a likelihood under a loss that has none")
        shares = [ops.Goodness(), *(goodness(term, x) for term in losses)]
        return _flagged(np.append(0.0, np.sum(shares, axis=0)))

    def _meat(self, values: Array) -> Array:
        """Return a flag, the number of clusters, and the triangle of Σ s sᵀ / unit."""
        x, (unit,), rest = split_values(values, self._size, 1)
        basis, loss = Basis.unpack(rest, self._size), TableLoss.of(self._part)
        scores = loss.scores(self._point(x), basis) if loss else np.zeros((0, basis.size))
        meat = ops.triangle(scores.T @ scores) / positive(unit)
        return _flagged(np.append([0.0, loss.cluster_count() if loss else 0], meat))

    def _admit(self, values: Array) -> Array:
        return np.array([self._part.violation(self._point(values))[0] != 0], float)

    def _pinned(self, values: Array) -> Array:
        return screening.pinned(self._part, self._point(values))

    def _point(self, values: Array) -> Array:
        if not values.size == self._size == self._part.size:
            raise RemoteError("values of the wrong length")
        return values


def split_values(values: Array, *lengths: int, most: float = math.inf) -> list[Array]:
    """Return pieces of the given lengths, and a rest of at most `most` values."""
    if not 0 <= values.size - sum(lengths) <= most:
        raise RemoteError("values of the wrong length")
    return np.split(values, np.cumsum(lengths, dtype=int))


def _flagged(share: Array) -> Array:
    """Return the share, or a 1 and zeros where a ring sum cannot hold it."""
    return share if (np.abs(share) < LARGEST).all() else np.eye(1, share.size)[0]


def _trials(figures: Array) -> Array:
    defined = (np.abs(figures) < LARGEST).all(axis=0)
    return np.append(~defined, np.where(defined, figures, 0.0))
