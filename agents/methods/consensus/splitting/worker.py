"""One agent's rows of the iteration."""

from collections.abc import Callable

import numpy as np

from .....protocol.errors import RemoteError
from .....protocol.fixedpoint import LARGEST
from ....arrays import Array, State
from ....local.part import Part
from ....settings import Settings
from ...base import DENSE_LIMIT
from . import certificates, metric, ops
from .blocks import Planes, make_blocks
from .rows import Rows

_SAVED = ("spans", "v", "worth", "firmness", "t", "age", "first_residual")
_ORDERS = len(ops.Orders._fields)


class Worker:
    """Holds v, and y = prox(v) with the step t / (worth · weight) in each row.

    Vectors over the variables are summed in multiples of `spans`, their natural sizes.
    """

    def __init__(self, settings: Settings, part: Part) -> None:
        self._part, self._size, self._tolerance = part, settings.size, settings.stop.tolerance
        self._first_point = self.start = np.asarray(settings.first_point, float)
        self._arrange(False)
        empty = np.empty(0)
        self.spans = self.first_weights = self.weights = empty
        self._steps: list[Array] = []
        self._unit, self._factors = 1.0, empty
        self.v = self.y = self.anchor = self.anchor_y = empty
        self.worth = self.firmness = self.t = 1.0
        # Rounds since the last restart, and ‖G‖² in the first of them.
        self.age, self.first_residual = 0, 0.0
        self._coupled, self._sent = np.empty(0, np.intp), b""
        size = self._size
        # For each op: its handler, and the number of its values where that is fixed.
        self._setup: dict[str, tuple[Callable[[Array], Array], int | None]] = {
            ops.SURVEY: (self._survey, 1),
            ops.SCALE: (lambda spans: metric.imbalance(self._rows, spans), size),
            ops.GAUGE: (lambda pair: metric.gauge(self._rows, *pair.reshape(2, -1)), 2 * size),
            ops.WEIGH: (lambda pair: metric.weigh(self._rows, *pair.reshape(2, -1)), 2 * size),
            ops.BEGIN: (self._begin, 2 * size + 2),
        }
        self._handlers = self._setup | {
            ops.MATRIX: (self._matrix, None),
            ops.WHITEN: (self._whiten, None),
            ops.PRODUCT: (self._product, size),
            ops.STEP: (self._step, size + _ORDERS),
            ops.REWEIGH: (self._reweigh, size + 2),
            ops.CONFIRM: (self._confirm, size + _ORDERS),
            ops.MEASURE: (self._measure, size),
            ops.SEPARATE: (self._separate, size + 1),
            ops.RECEDE: (self._recede, size),
        }

    def answer(self, op: str, round: int, values: Array) -> Array:
        handler, length = (self._handlers if self.spans.size else self._setup).get(op, (None, None))
        if handler is None:
            raise RemoteError("a request that consensus lacks, or that comes before its set-up")
        if length not in (None, values.size):
            raise RemoteError("values of the wrong length")
        return handler(values)

    def state(self) -> State:
        """Leave out what follows from the rest: a checkpoint sets a large agent's peak memory."""
        state = {name: getattr(self, name) for name in _SAVED}
        if self.start is not self._first_point:
            state["start"] = self.start
        if self.weights is not self.first_weights:
            state["weights"] = self.weights
        state |= {"anchor": self.anchor} if self.age else {"y": self.y}
        return state | {"planes_as_rows": self._planes_as_rows}

    def restore(self, state: State) -> None:
        if state["planes_as_rows"] != self._planes_as_rows:
            self._arrange(state["planes_as_rows"])
        for name in _SAVED:
            setattr(self, name, state[name])
        self.start = state.get("start", self._first_point)
        self.first_weights = self._first_weights() if self.spans.size else np.empty(0)
        self.weights = state.get("weights", self.first_weights)
        self._set_steps()
        if self.age:
            self.anchor = state["anchor"]
            self.y, self.anchor_y = (self._rows.prox(v, self._steps) for v in (self.v, self.anchor))
        else:
            self.anchor = self.v
            self.y = self.anchor_y = state["y"]

    def _first_weights(self) -> Array:
        return metric.first_weights(self._rows, self.spans, self.start, self.worth, self.firmness)

    def _set_steps(self) -> None:
        # The unit for which spans / unit is at hand.
        self._unit, self._factors = 1.0, self.spans
        self._steps = self._rows.by_block(self.t / (self.worth * self.weights))

    def _arrange(self, planes_as_rows: bool) -> None:
        self._planes_as_rows = planes_as_rows
        self._rows = Rows(self._size, make_blocks(self._part, planes_as_rows=planes_as_rows))

    def _survey(self, values: Array) -> Array:
        self.spans = np.empty(0)
        if bool(values[0]) != self._planes_as_rows:
            self._arrange(bool(values[0]))
        rows = self._rows
        masses = rows.column_sums(np.ones(rows.count), 1, matrices_only=True)
        projects = any(isinstance(block, Planes) for block, _ in rows.blocks)
        return np.concatenate((masses, rows.coupled(), [projects]))

    def _begin(self, values: Array) -> Array:
        (spans, x), (worth, firmness) = values[:-2].reshape(2, -1), values[-2:].tolist()
        _positive(min(spans.min(), worth, firmness))
        self.spans, self.worth, self.t, self.age = spans.copy(), worth, 1.0, 0
        self.start = self._first_point if np.array_equal(x, self._first_point) else x.copy()
        self.firmness = firmness
        self.weights = self.first_weights = self._first_weights()
        self._set_steps()
        self.v = self.y = self.anchor = self.anchor_y = self._rows.residual(x)
        return np.empty(0)

    def _matrix(self, values: Array) -> Array:
        ordered = np.diff(values, prepend=-1, append=self._size) > 0
        if values.size > DENSE_LIMIT or not ordered.all() or (values % 1).any():
            raise RemoteError("a list of variables that is too long or out of order")
        self._coupled = values.astype(np.intp)
        diagonal = self._rows.column_sums(self.weights, 2) * self.spans**2
        if not values.size:
            return diagonal
        gram = self._rows.gram(self.weights, self.spans, self._coupled, None)
        return np.concatenate((diagonal, gram[np.triu_indices(values.size, 1)]))

    def _whiten(self, values: Array) -> Array:
        size = self._coupled.size
        if not 0 < values.size == size**2:
            raise RemoteError("values of the wrong length")
        gram = self._rows.gram(self.weights, self.spans, self._coupled, values.reshape(size, size))
        return gram[np.triu_indices(size)]

    def _product(self, direction: Array) -> Array:
        rows = self._rows
        return self.spans * rows.adjoint(self.weights * rows.apply(self.spans * direction))

    def _orders(self, values: Array) -> tuple[Array, ops.Orders]:
        # They change in few rounds, and are parsed only then.
        sent = values[self._size :].tobytes()
        if sent != self._sent:
            orders = ops.Orders._make(values[self._size :].tolist())
            _positive(min(orders.t, orders.unit))
            self._sent, self._parsed = sent, orders
        return values[: self._size], self._parsed

    def _step(self, values: Array) -> Array:
        """Finish a round with its x, and begin the next: return AᵀW(2y − v − r)."""
        x, orders = self._orders(values)
        rows = self._rows
        r = rows.residual(x)
        check = None
        if orders.restart:
            self._settle(r)
            # The multiplier (v − y) / t is kept.
            self.v = self.anchor = self.y + (self.v - self.y) * (orders.t / self.t)
            self.t, self.age = orders.t, 0
            self._set_steps()
            self.y = self.anchor_y = rows.prox(self.v, self._steps)
        else:
            v = r - self.y
            if not self.age:
                self.first_residual = _square(v, self.weights)
            if orders.check:
                check = self._check(x, r, orders)
            self.age += 1
            # v₀ + (v + 2G − v₀) j / (j + 1), in place.
            v += v
            v += self.v
            v -= self.anchor
            v *= self.age / (self.age + 1)
            v += self.anchor
            self.v, self.y = v, rows.prox(v, self._steps)
        np.subtract(self.y, r, out=r)
        r += self.y - self.v
        r *= self.weights
        total = rows.adjoint(r)
        if orders.unit != self._unit:
            self._unit, self._factors = orders.unit, self.spans / orders.unit
        total *= self._factors
        return total if check is None else np.concatenate((total, *check))

    def _settle(self, r: Array) -> None:
        """Take half a step, v + G, which ends the swing of the reflections."""
        if self.age:
            self.v = self.v + (r - self.y)
            self.y, self.age = self._rows.prox(self.v, self._steps), 0

    def _rounding(self, x: Array, orders: ops.Orders) -> tuple[Array, Array]:
        """Each row's rounding error with what spreads from other rows, and without."""
        own = orders.noise * (self._rows.row_sums(np.abs(x), 1) + np.abs(self._rows.offset))
        return own + orders.floor / np.sqrt(self.first_weights), own

    def _check(self, x: Array, r: Array, orders: ops.Orders) -> tuple[Array, tuple[float, float]]:
        """Return the fields of ops.Check: its sums, then the objective's two."""
        weights, first = self.weights, self.first_weights
        move = self.y - self.anchor_y
        sums = [_square(r - self.y, weights), self.first_residual, _square(move, weights)]
        sums.append(_square(self.v - self.anchor - move, weights))
        del move
        error = costly = np.abs(r - self.y)
        if orders.noise:
            error, costly = (np.maximum(error - part, 0.0) for part in self._rounding(x, orders))
        sums += [_square(error, first), _square(self.y, first)]
        dual = weights if weights is first else weights * (weights / first)
        sums += [_square(error, dual), _square(self.v - self.y, dual)]
        del dual
        costly *= weights
        sums.append(float(costly.dot(np.abs(self.v - self.y)) + costly.dot(np.abs(r))))
        return np.array(sums) / orders.unit**2, _in_range(self._rows.value(r) / self.worth)

    def _reweigh(self, values: Array) -> Array:
        x, lowest, highest = values[:-2], _positive(values[-2]), values[-1]
        self._settle(self._rows.residual(x))
        primal_move = self.y - self.anchor_y
        dual_move = self.v - self.anchor - primal_move
        weights = metric.adapted_weights(self._rows, self.weights, primal_move, dual_move)
        del primal_move, dual_move
        np.maximum(weights, lowest * self.first_weights, out=weights)
        np.minimum(weights, np.maximum(self.weights, highest * self.first_weights), out=weights)
        self.v = self.y + (self.v - self.y) * (self.weights / weights)
        self.weights = weights
        return np.empty(0)

    def _confirm(self, values: Array) -> Array:
        """Return Aᵀu, what each entry of it may be, and how far f(x) is from the sum of g(y)."""
        x, orders = self._orders(values)
        rows, scale = self._rows, self.spans / orders.unit
        r, slack = rows.residual(x), self.v - self.y
        rounding, own = self._rounding(x, orders)
        middle, allowance = slack, min(100 * self._tolerance, 0.1) * np.abs(slack)
        if orders.noise:
            middle, half = certificates.slack_range(rows, self._steps, self.v, slack, rounding, own)
            allowance += half
        # A multiplier that is on its way to 0 leaves an imbalance no larger than its last move.
        allowance += np.abs(slack - (self.anchor - self.anchor_y))
        near = np.clip(r, self.y - own, self.y + own)
        disagreement = _in_range(abs(rows.value(r) - rows.value(near)) / self.worth)
        blur = float((self.weights * np.abs(slack)) @ own) / self.t
        imbalance = scale * rows.adjoint(self.weights * middle)
        allowed = scale * rows.column_sums(self.weights * allowance, 1)
        return np.concatenate((imbalance, allowed, disagreement, [min(blur, LARGEST / 2)]))

    def _measure(self, x: Array) -> Array:
        squares, relative = self._part.violation(x)
        objective = _in_range(float(self._part.value(x)) / self.worth)
        violated = not relative <= self._tolerance
        return np.array(ops.Measurement(*objective, min(float(squares), LARGEST / 2), violated))

    def _separate(self, values: Array) -> Array:
        x, unit = values[:-1], _positive(values[-1])
        push, sums = certificates.separation(self._rows, self.weights, self.worth, self.v, x)
        return np.concatenate((self.spans * push / unit, sums / unit**2))

    def _recede(self, direction: Array) -> Array:
        rows = self._rows
        return np.array(certificates.recession(rows, self.first_weights, self.worth, direction))


def _square(vector: Array, weights: Array) -> float:
    return float((weights * vector).dot(vector))


def _positive(scale: float) -> float:
    if scale <= 0:
        raise RemoteError("a scale that is not positive")
    return scale


def _in_range(value: float) -> tuple[float, float]:
    """Return the value and 0, or 0 and 1 where a ring sum cannot hold it."""
    return (value, 0.0) if abs(value) < LARGEST else (0.0, 1.0)
