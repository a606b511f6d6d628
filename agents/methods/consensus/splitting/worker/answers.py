"""Checks each request of the lead, and answers it from this agent's rows."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np

from ......protocol.errors import RemoteError
from ......protocol.fixedpoint import LARGEST
from .....arrays import Array, State
from .....local.part import Part
from .....settings import Settings
from .....terms.checks import Indices
from ....base import DENSE_LIMIT, OwnResult, positive
from ...blocks import Block
from ...tolerances import Tolerances
from .. import ops
from . import certificates, conditioning, figures, metric, pattern, snapping
from .arrangement import make_blocks, mapping_blocks
from .iterate import Iterate
from .planes import Planes
from .rows import StackedRows

# For each op: its handler, and the number of its values where that is fixed.
Handlers = dict[str, tuple[Callable[[Array], Array], int | None]]


class Worker:
    """Vectors over the variables are summed in multiples of `spans`, their natural sizes."""

    # It exists once the worker has begun.
    _iterate: Iterate
    _spans: Array

    def __init__(self, settings: Settings, part: Part) -> None:
        self._part, self._capabilities = part, settings.capabilities
        self._tolerances = Tolerances(settings.stop.tolerance)
        self._size, self._setup, running = self._layout(settings)
        if settings.capabilities.snapshots:
            running[ops.SNAPSHOT] = (self._handle_snapshot, 1)
        if settings.capabilities.snapping:
            running[ops.SNAP] = (self._snap, ops.Unknowns.of(settings).size)
        self._handlers, self._figures = self._setup | running, ops.check_length(settings)
        self._first_point = self._start = np.asarray(settings.first_point, float)
        # They keep their cuts when the rows are arranged anew.
        self._mapping_blocks = mapping_blocks(part)
        self._arrange(False)
        self._begun, self._coupled, self._sent = False, np.empty(0, np.intp), b""
        self._snapshot: State | None = None

    def _layout(self, settings: Settings) -> tuple[int, Handlers, Handlers]:
        """Return the number of variables, the ops of the set-up, and the ops after it."""
        size = settings.size
        setup: Handlers = {
            ops.SURVEY: (self._survey, 1),
            ops.SCALE: (lambda spans: metric.imbalance(self._rows, spans), size),
            ops.GAUGE: (lambda pair: metric.gauge(self._rows, *pair.reshape(2, -1)), 2 * size),
            ops.WEIGH: (lambda pair: metric.weigh(self._rows, *pair.reshape(2, -1)), 2 * size),
            ops.BEGIN: (self._begin, 2 * size + 2),
        }
        running: Handlers = {
            ops.MATRIX: (self._matrix, None),
            ops.WHITEN: (self._whiten, None),
            ops.PRODUCT: (self._product, size),
            ops.STEP: (self._step, size + ops.ORDERS),
            ops.REWEIGH: (self._reweigh, size + 2),
            ops.CONFIRM: (self._confirm, size + ops.ORDERS),
            ops.MEASURE: (self._measure, size),
            ops.SEPARATE: (self._separate, size + 1),
            ops.RECEDE: (self._recede, size),
        }
        if settings.capabilities.sparse_matrix:
            running |= {ops.PATTERN: (self._pattern, None), ops.ENTRIES: (self._entries, None)}
        if settings.capabilities.low_rank_sums:
            running[ops.SHORT_PATTERN] = (partial(self._pattern, short=True), None)
            running[ops.SHORT_ENTRIES] = (partial(self._entries, short=True), None)
            running[ops.LONG_PRODUCT] = (self._long_product, None)
        return size, setup, running

    def answer(self, op: str, round: int, values: Array) -> Array:
        handlers = self._handlers if self._begun else self._setup
        handler, length = handlers.get(op, (None, None))
        if handler is None:
            raise RemoteError("a request that consensus lacks, or that comes before its set-up")
        if length not in (None, values.size):
            raise RemoteError("values of the wrong length")
        return handler(values)

    def conclude(self, status: str) -> OwnResult | None:
        for block, _ in self._rows.stateful:
            block.conclude()
        return None

    def state(self) -> State:
        """Leave out what follows from the rest: a checkpoint sets a large agent's peak memory."""
        state: State = {"planes_as_rows": self._planes_as_rows, "spans": np.empty(0)}
        if self._rows.stateful:
            state["blocks"] = [block.state() for block, _ in self._rows.stateful]
        if self._snapshot:
            state["snapshot"] = self._snapshot
        if not self._begun:
            return state
        it, state["spans"] = self._iterate, self._spans
        state |= {"cost_unit": it.cost_unit, "set_weight": self._set_weight, "v": it.v, "t": it.t}
        if self._is_undamped:
            state["undamped"] = True
        state |= {"age": it.age, "first_residual": it.first_residual}
        if self._start is not self._first_point:
            state["start"] = self._start
        if it.weights is not it.first_weights:
            state["weights"] = it.weights
        if it.age:
            state["anchor"] = it.anchor
        if not it.age or self._rows.stateful:
            state["y"] = it.y
        if it.age and self._rows.stateful:
            state["anchor_y"] = it.anchor_y
        return state

    def restore(self, state: State) -> None:
        state = ops.with_present_keys(state)
        self._snapshot = state.get("snapshot")
        if state["planes_as_rows"] != self._planes_as_rows:
            self._arrange(state["planes_as_rows"])
        for (block, _), own in zip(self._rows.stateful, state.get("blocks", ()), strict=True):
            block.restore(own)
        self._spans, self._begun = state["spans"], bool(state["spans"].size)
        if not self._begun:
            return
        self._start = state.get("start", self._first_point)
        it = self._make_iterate(state["cost_unit"], state["set_weight"], state["v"])
        self._is_undamped = "undamped" in state
        it.weights, it.anchor = state.get("weights", it.weights), state.get("anchor", it.v)
        it.age, it.first_residual = state["age"], state["first_residual"]
        it.set_step(state["t"])
        it.y = it.anchor_y = state["y"] if "y" in state else it.rows.prox(it.v, it.steps)
        if it.age:
            stored = state.get("anchor_y")
            it.anchor_y = it.rows.prox(it.anchor, it.steps) if stored is None else stored

    def _handle_snapshot(self, values: Array) -> Array:
        snapshot, self._snapshot = self._snapshot, None
        if values[0] == ops.TAKE:
            self._snapshot = copy.deepcopy(self.state())
        elif values[0] == ops.RESTORE and snapshot:
            self.restore(snapshot)
        elif values[0] != ops.DROP:
            raise RemoteError("a request to restore a snapshot that it has not taken")
        return np.empty(0)

    def _arrange(self, planes_as_rows: bool) -> None:
        self._planes_as_rows = planes_as_rows
        self._rows = StackedRows(self._size, self._blocks(planes_as_rows))

    def _blocks(self, planes_as_rows: bool) -> list[Block]:
        dense = self._capabilities.presolve
        own = make_blocks(self._part, planes_as_rows=planes_as_rows, project_dense_rows=dense)
        return own + self._mapping_blocks

    def _make_iterate(self, cost_unit: float, set_weight: float, v: Array) -> Iterate:
        weights = metric.first_weights(self._rows, self._spans, self._start, cost_unit, set_weight)
        self._iterate, self._set_weight = Iterate(self._rows, weights, cost_unit, v), set_weight
        self._conditioning: conditioning.Conditioning | None = None
        # The x of the last round, and whether this agent's functions are known to move it freely.
        self._last_x, self._is_undamped = self._start, False
        self._cells: dict[bool, tuple[Indices | None, int]] = {}
        # The unit for which spans / unit is at hand.
        self._unit, self._factors = 1.0, self._spans
        return self._iterate

    def _survey(self, values: Array) -> Array:
        self._begun = False
        if bool(values[0]) != self._planes_as_rows:
            self._arrange(bool(values[0]))
        rows = self._rows
        masses = metric.masses(rows)
        projects = any(isinstance(block, Planes) for block, _ in rows.blocks)
        return np.concatenate((masses, rows.coupled(), [projects]))

    def _begin(self, values: Array) -> Array:
        (spans, x), (cost_unit, set_weight) = (
            values[:-2].reshape(2, self._size),
            values[-2:].tolist(),
        )
        positive(min(spans.min(initial=1), cost_unit, set_weight))
        self._spans, self._begun = spans.copy(), True
        self._start = self._first_point if np.array_equal(x, self._first_point) else x.copy()
        self._make_iterate(cost_unit, set_weight, self._rows.residual(x))
        return np.empty(0)

    def _matrix(self, values: Array) -> Array:
        ordered = np.diff(values, prepend=-1, append=self._size) > 0
        if values.size > DENSE_LIMIT or not ordered.all() or (values % 1).any():
            raise RemoteError("a list of variables that is too long or out of order")
        self._is_undamped = False
        self._coupled, weights = values.astype(np.intp), self._iterate.weights
        diagonal = self._rows.column_sums(weights, 2) * self._spans**2
        if not values.size:
            return diagonal
        gram = self._rows.gram(weights, self._spans, self._coupled, None)
        return np.concatenate((diagonal, gram[np.triu_indices(values.size, 1)]))

    def _whiten(self, values: Array) -> Array:
        size = self._coupled.size
        if not 0 < values.size == size**2:
            raise RemoteError("values of the wrong length")
        basis = values.reshape(size, size)
        if not self._capabilities.conditioning_tests:
            self._is_undamped = conditioning.is_undamped(
                self._iterate, self._spans, self._start, self._coupled, basis
            )
        gram = self._rows.gram(self._iterate.weights, self._spans, self._coupled, basis)
        return gram[np.triu_indices(size)]

    def _pattern(self, values: Array, *, short: bool = False) -> Array:
        if values.size < 2 or not 0 <= values[1] <= ops.MOST_CELLS:
            raise RemoteError("a request for a pattern without its limit")
        if short not in self._cells:
            self._cells[short] = self._own_cells(int(values[1]), short)
        return pattern.quarters_used(*self._cells[short], values[0], values[2:])

    def _own_cells(self, most: int, short: bool) -> tuple[Indices | None, int]:
        """Return the cells of this agent's matrix, or None for more than `most`, and its size."""
        return pattern.cells_of(self._rows, most, short=short), self._size

    def _entries(self, values: Array, *, short: bool = False) -> Array:
        cells, spans = pattern.checked_cells(values, self._size), self._spans
        weights = self._iterate.weights * pattern.summed_rows(self._rows, short=short)
        gram, self._cells = self._rows.sparse_gram(weights), {}
        entries = pattern.entries_in(cells, *pattern.upper_cells(gram))
        entries *= spans[cells // self._size] * spans[cells % self._size]
        return np.concatenate((gram.diagonal() * spans**2, entries))

    def _long_product(self, values: Array) -> Array:
        return pattern.long_product(self._rows, self._iterate.weights, self._spans, values)

    def _product(self, direction: Array) -> Array:
        rows, spans = self._rows, self._spans
        return spans * rows.adjoint(self._iterate.weights * rows.apply(spans * direction))

    def _orders(self, values: Array) -> tuple[Array, ops.Orders]:
        # They change in few rounds, and are parsed only then.
        sent = values[-ops.ORDERS :].tobytes()
        if sent != self._sent:
            orders = ops.Orders._make(values[-ops.ORDERS :].tolist())
            positive(min(orders.t, orders.unit))
            self._sent, self._parsed = sent, orders
        return values[: -ops.ORDERS], self._parsed

    def _step(self, values: Array) -> Array:
        """Finish a round with its x, and begin the next."""
        x, orders = self._orders(values)
        total, check = self._advance(x, orders)
        self._last_x = x
        if orders.unit != self._unit:
            self._unit, self._factors = orders.unit, self._spans / orders.unit
        total *= self._factors
        return total if check is None else np.concatenate((total, check[: self._figures]))

    def _advance(self, x: Array, orders: ops.Orders) -> tuple[Array, ops.Check | None]:
        iterate, r, check = self._iterate, self._rows.residual(x), None
        if orders.restart:
            iterate.restart(r, orders.t)
        else:
            check = figures.check(iterate, x, r, orders) if orders.check else None
            iterate.advance(r)
        return iterate.pull(r), check

    def _reweigh(self, values: Array) -> Array:
        x, lowest, highest = values[:-2], positive(values[-2]), values[-1]
        self._iterate.settle(self._rows.residual(x))
        self._iterate.reweigh(metric.adapted_weights(self._iterate, lowest, highest))
        return np.empty(0)

    def _confirm(self, values: Array) -> Array:
        x, orders = self._orders(values)
        imbalance, allowed, sums = self._balance(x, orders)
        scale = self._spans / orders.unit
        return np.concatenate((scale * imbalance, scale * allowed, sums))

    def _balance(self, x: Array, orders: ops.Orders) -> tuple[Array, Array, list[float]]:
        iterate, spans = self._iterate, self._spans
        imbalance, allowed, sums = certificates.balance(iterate, x, orders, self._tolerances)
        own = self._conditioning or conditioning.assess(iterate, spans, self._start)
        self._conditioning = own
        if self._capabilities.conditioning_tests:
            return imbalance, allowed, [*sums, *own]
        # Every first agent heeds `prox_error` and `undefined`, that of proxring 0.1 too.
        objective = abs(self._rows.value(self._rows.residual(x))) / iterate.cost_unit
        sums[1] += own.negligible_cost > self._tolerances.relative * objective
        if not self._is_undamped:
            move, set_weights = x - self._last_x, self._set_weight / spans**2
            sums[0] += conditioning.hidden_gain(iterate, own.condition, move, set_weights)
        return imbalance, allowed, sums

    def _measure(self, x: Array) -> Array:
        own, tolerance = x[: self._part.size], self._tolerances.relative
        squares, relative = self._part.violation(own)
        objective = figures.in_range(float(self._part.value(own)) / self._iterate.cost_unit)
        met = relative <= tolerance and self._rows.are_met(x, tolerance)
        return np.array(ops.Measurement(*objective, min(float(squares), LARGEST / 2), not met))

    def _snap(self, x: Array) -> Array:
        return snapping.moves(snapping.exact_values(self._iterate, x), x, self._spans)

    def _separate(self, values: Array) -> Array:
        x, unit = values[:-1], positive(values[-1])
        normal, sums = certificates.separation(self._iterate, x)
        return np.concatenate((self._spans * self._rows.adjoint(normal) / unit, sums / unit**2))

    def _recede(self, direction: Array) -> Array:
        return np.array(certificates.recession(self._iterate, direction))
