"""The worker of a problem with private variables or couplings.

Requests and answers range over the public unknowns (x, s, λ). Each handler puts this agent's z
between x and s, does what a plain worker does, and takes z out again.
"""

import logging

import numpy as np

from ......protocol.fixedpoint import LARGEST
from .....arrays import Array, State
from .....local.part import Part
from .....settings import Settings
from .....terms.checks import Indices
from .....terms.functions import SumSquares
from ....base import OwnResult, positive
from ...blocks import Block, FunctionBlock
from .. import ops
from . import certificates, metric, pattern, snapping
from .answers import Handlers, Worker
from .contributions import Contributions, coarsely
from .elimination import PrivateSystem
from .iterate import Iterate
from .rows import StackedRows

log = logging.getLogger("proxring")
# The fields of the state that hold z, as an affine function of the unknowns, and its past.
_STORED = ("z", "z_at", "z_anchor", "z_before")


class PrivateWorker(Worker):
    def __init__(self, settings: Settings, part: Part) -> None:
        self._unknowns = unknowns = ops.Unknowns.of(settings)
        self._couplings = Contributions(settings, part)
        self._own = slice(unknowns.shared, part.size)
        self._variables = np.r_[: unknowns.shared, self._couplings.means]
        count = part.size - unknowns.shared
        self._own_spans = self._balanced_spans = np.ones(count)
        self._move = self._downhill = np.zeros(count)
        self._elimination: PrivateSystem | None = None
        self._measured: Array | None = None
        self._outward: Array | None = None
        # From SNAP to the next MEASURE: the exact values of z, with NaN where it has none.
        self._exact: Array | None = None
        super().__init__(settings, part)

    def _layout(self, settings: Settings) -> tuple[int, Handlers, Handlers]:
        variables, size = self._variables.size, self._unknowns.size
        setup: Handlers = {
            ops.SURVEY: (self._survey, 1),
            ops.SCALE: (self._scale, variables),
            ops.GAUGE: (self._gauge, 2 * variables),
            ops.WEIGH: (self._weigh, 2 * variables + 1),
            ops.BEGIN: (self._begin, 2 * size + 2),
        }
        running: Handlers = {
            ops.PATTERN: (self._pattern, None),
            ops.ENTRIES: (self._entries, None),
            ops.STEP: (self._step, size + ops.ORDERS),
            ops.REWEIGH: (self._reweigh, size + 2),
            ops.CONFIRM: (self._confirm, size + ops.ORDERS),
            ops.MEASURE: (self._measure, size),
            ops.SEPARATE: (self._separate, size + 1),
            ops.DRIFT: (self._drift, size + 1),
            ops.RECEDE: (self._recede, size + 2),
        }
        return self._couplings.means.stop, setup, running

    def conclude(self, status: str) -> OwnResult | None:
        super().conclude(status)
        if status == "infeasible" and self._outward is not None:
            labels = [label for label, n in self._rows.by_label(self._outward).items() if n.any()]
            if labels:
                log.warning("its constraints in the proof of infeasibility: %s", ", ".join(labels))
        if status in ("infeasible", "unbounded") or self._measured is None:
            return None
        names, multipliers = self._part.private.names, self._iterate.multipliers()
        values = {name: _listed(self._measured[where]) for name, where in names.items()}
        labelled = self._rows.by_label(multipliers)
        return OwnResult(values, {label: np.ravel(u).tolist() for label, u in labelled.items()})

    def state(self) -> State:
        own = {name: getattr(self, f"_{name}") for name in _STORED if self._begun}
        return super().state() | own | {"own_spans": self._own_spans}

    def restore(self, state: State) -> None:
        super().restore(state)
        self._own_spans = state["own_spans"]
        for name in _STORED if self._begun else ():
            setattr(self, f"_{name}", state[name])

    # The set-up.

    def _blocks(self, planes_as_rows: bool) -> list[Block]:
        blocks, couplings = super()._blocks(planes_as_rows), self._couplings
        blocks += [couplings.senses()] if couplings.size else []
        # The elimination needs a weight on each variable that only a row outside K_zz holds.
        rows = StackedRows(self._size, blocks)
        outside = abs(couplings.links).sum(axis=0) + abs(rows.select(rows.long(self._own))).sum(0)
        loose = np.flatnonzero((outside > 0) & (rows.on_picked(np.ones(rows.count)) == 0))
        if loose.size:
            flat = SumSquares(loose.size, weights=0.0)
            blocks.append(FunctionBlock(flat, loose, None, np.zeros(loose.size)))
        self._scaling_rows = StackedRows(
            self._size, [*blocks, couplings.equation()] if couplings.size else blocks
        )
        return blocks

    def _with_own(self, public: Array, own: Array | float) -> Array:
        whole = np.empty(self._size)
        whole[self._variables], whole[self._own] = public[: self._variables.size], own
        return whole

    def _survey(self, values: Array) -> Array:
        projects = super()._survey(values)[-1]
        masses = metric.masses(self._scaling_rows)
        self._balanced_spans = ops.first_spans(masses[self._own])
        return np.concatenate((masses[self._variables], np.ones(self._variables.size), [projects]))

    def _scale(self, spans: Array) -> Array:
        whole = self._with_own(spans, self._balanced_spans)
        sums = metric.imbalance(self._scaling_rows, whole).reshape(2, -1)
        self._balanced_spans, balanced = ops.rebalanced(self._balanced_spans, *sums[:, self._own])
        return np.append(sums[:, self._variables], not balanced)

    def _gauge(self, values: Array) -> Array:
        spans, x = values.reshape(2, self._variables.size)
        whole = self._with_own(spans, self._balanced_spans)
        pairs = metric.gauge(self._scaling_rows, whole, self._with_own(x, 0.0)).reshape(2, 2)
        return np.concatenate([_with_coarse_count(*pair) for pair in pairs])

    def _weigh(self, values: Array) -> Array:
        spans, x = values[:-1].reshape(2, self._variables.size)
        self._own_spans = self._balanced_spans * positive(values[-1])
        whole = self._with_own(spans, self._own_spans)
        change, in_functions, in_sets = metric.weigh(self._rows, whole, self._with_own(x, 0.0))
        counts = coarsely(np.array([in_sets, self._own_spans.size]), 2.0)
        squares = coarsely(self._couplings.natural_squares(whole), 2.0)
        return np.concatenate((_with_coarse_count(change, in_functions), counts, squares))

    def _begin(self, values: Array) -> Array:
        spans, self._z_at = values[:-2].reshape(2, self._unknowns.size).copy()
        self._z = self._z_anchor = self._z_before = np.zeros(self._own_spans.size)
        whole = (self._with_own(spans, self._own_spans), self._with_own(self._z_at, 0.0))
        return super()._begin(np.concatenate((*whole, values[-2:])))

    def _make_iterate(self, cost_unit: float, set_weight: float, v: Array) -> Iterate:
        self._public_spans = self._unknowns.spans(self._spans[self._variables])
        self._elimination = self._exact = None
        return super()._make_iterate(cost_unit, set_weight, v)

    # The linear system.

    @property
    def _system(self) -> PrivateSystem:
        if self._elimination is None:
            links, weights = self._couplings.links, self._iterate.weights
            self._elimination = PrivateSystem(self._rows, weights, links, self._own)
        return self._elimination

    def _own_cells(self, most: int, short: bool) -> tuple[Indices | None, int]:
        return self._system.cells(most), self._unknowns.size

    def _entries(self, values: Array, *, short: bool = False) -> Array:
        spans = self._public_spans
        cells = pattern.checked_cells(values, spans.size)
        pivots, entries, whole = self._system.entries(cells)
        rows, columns = np.divmod(cells, max(spans.size, 1))
        entries *= spans[rows] * spans[columns]
        return np.concatenate((pivots * spans**2, entries, whole * spans**2))

    def _reduce(self, on_variables: Array, on_multipliers: Array) -> tuple[Array, Array]:
        public = np.concatenate((on_variables[self._variables], on_multipliers))
        return self._system.reduce(public, on_variables[self._own])

    def _point(self, unknowns: Array) -> Array:
        """The agent's variables, with the z that the last round gives for these unknowns."""
        return self._with_own(unknowns, self._z + self._system.response(unknowns - self._z_at))

    # The iteration.

    def _step(self, values: Array) -> Array:
        unknowns, orders = self._orders(values)
        x, couplings = self._point(unknowns), self._couplings
        z = self._z_before = x[self._own]
        if not (self._iterate.age or orders.restart):
            self._z_anchor = z
        pull, check = self._advance(x, orders)
        pull -= couplings.transpose @ unknowns[self._variables.size :]
        total, move = self._reduce(pull, -couplings.residual(x))
        self._z, self._z_at = z + move, unknowns.copy()
        total *= self._public_spans / orders.unit
        if check is None:
            return total
        size, travel = (
            z**2 @ self._system.diagonal / orders.unit**2,
            np.sum((z / self._own_spans) ** 2),
        )
        own = check._replace(private_size=_capped(size), private_travel=_capped(travel))
        return np.concatenate((total, own))

    def _reweigh(self, values: Array) -> Array:
        x = self._point(values[:-2])
        self._z, self._z_at, self._elimination = x[self._own], values[:-2].copy(), None
        return super()._reweigh(np.concatenate((x, values[-2:])))

    # The verdicts. The multipliers of the rows s ∈ K stand for λ, since they have its exact signs.

    def _confirm(self, values: Array) -> Array:
        unknowns, orders = self._orders(values)
        x, couplings, own = self._point(unknowns), self._couplings, self._own
        imbalance, allowed, sums = self._balance(x, orders)
        imbalance += couplings.transpose @ imbalance[couplings.means]
        allowed += abs(couplings.transpose) @ allowed[couplings.means]
        unbalanced = np.abs(imbalance[own]) > allowed[own]
        self._downhill = -np.sign(imbalance[own]) * unbalanced * self._own_spans
        moved = (x[own] - self._z_before) ** 2 @ self._system.diagonal / orders.unit**2
        shared = np.array([imbalance, allowed])[:, : own.start] * self._spans[: own.start]
        return np.concatenate(
            (shared.ravel() / orders.unit, sums, [float(unbalanced.any()), _capped(moved)])
        )

    def _measure(self, values: Array) -> Array:
        x = self._measured = self._point(values)
        if self._exact is not None:
            np.copyto(x[self._own], self._exact, where=~np.isnan(self._exact))
            self._exact = None
        means, iterate = self._couplings.means, self._iterate
        prices = self._rows.on_picked(iterate.multipliers())[means] / iterate.cost_unit
        shares = (*self._couplings.measure(x), prices * self._spans[means])
        return np.concatenate((super()._measure(x), *shares))

    def _snap(self, values: Array) -> Array:
        x, shared = self._point(values), slice(self._own.start)
        exact = snapping.exact_values(self._iterate, x)
        moves = snapping.moves(exact[shared], x[shared], self._spans[shared])
        self._exact = exact[self._own]
        return np.append(moves, (np.abs(self._exact - x[self._own]) > 0).any())

    def _separate(self, values: Array) -> Array:
        x, unit, couplings = self._point(values[:-1]), positive(values[-1]), self._couplings
        normal, sums = certificates.separation(self._iterate, x)
        self._outward = certificates.main_part(self._iterate, normal, unit)
        push = self._rows.adjoint(normal)
        prices = push[couplings.means].copy()
        push += couplings.transpose @ prices
        total, move = self._reduce(push, np.zeros(couplings.size))
        sums = np.append(sums, push[self._own] @ move)
        sums[1] += prices @ couplings.residual(x)
        vectors = np.concatenate(
            (self._public_spans * total, self._spans[couplings.means] * prices)
        )
        return np.concatenate((vectors / unit, sums / unit**2))

    def _drift(self, values: Array) -> Array:
        """Choose z's part of a direction, and return its squared length."""
        z = self._point(values[:-1])[self._own]
        moves = {ops.SINCE_RESTART: z - self._z_anchor, ops.SINCE_START: z}
        self._move = moves.get(values[-1], self._downhill)
        return np.array([_capped(self._move**2 @ self._system.diagonal)])

    def _recede(self, values: Array) -> Array:
        factor, least = values[-2:].tolist()
        main = np.abs(self._move) * np.sqrt(self._system.diagonal) > least
        direction, means = self._with_own(values, factor * self._move * main), self._couplings.means
        direction[means] = 0
        totals = self._couplings.links @ direction / self._spans[means]
        return np.concatenate((super()._recede(direction), totals))


def _with_coarse_count(total: float, count: float) -> Array:
    """A sum and its count, both rescaled, so that only the count's order of magnitude shows."""
    coarse = float(coarsely(np.array(count), 2.0))
    return np.array([total * coarse / max(count, 1), coarse])


def _listed(value: Array) -> float | list[float]:
    """A matrix is listed row by row."""
    return value.ravel().tolist() if value.ndim else float(value)


def _capped(square: float) -> float:
    return min(float(square), LARGEST / 2)
