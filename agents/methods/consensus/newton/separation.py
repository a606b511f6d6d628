"""The lead's search for a direction along which a likelihood improves for ever.

The barrier of cone.py is self-concordant. So a Newton decrement below 1 proves that it has a
minimum, and that no such direction exists. Otherwise its steps grow into one, which the agents
check row by row.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ...base import Request
from . import ops
from .basis import Basis
from .design import Columns, find_design, measure_columns
from .ops import Asking
from .steps import LENGTHS, line_search, whitened_model

_MOST_STEPS = 100
# A long step overshoots in the rows that are not separated. Plain steps settle them again.
_LONG_STEP_EVERY = 4
# The squared decrement is at least 1 wherever the data are separated.
_PROOF_OF_A_MINIMUM = 0.5
# A variable takes part in a direction above this share of the largest entry.
_LEAST_SHARE = 1e-9
# The sizes of the sets of variables that are tried as a shorter explanation.
_FEW = (1, 2, 4)


class Separation(NamedTuple):
    """What a search found."""

    decided: bool
    # The number of rows that the direction fits perfectly in the limit; 0 if there is none.
    rows: int = 0
    # The shared variables in the direction, the largest share first.
    variables: tuple[int, ...] = ()


def find_separation(size: int, has_other_terms: bool, round: int) -> Asking[Separation]:
    """Constraints can only remove directions, so their rows are not summed unless they matter."""
    for rows in (
        (ops.RowChoice.DATA, ops.RowChoice.ALL) if has_other_terms else (ops.RowChoice.DATA,)
    ):
        columns = yield from measure_columns(rows, round)
        found = yield from _search(columns.basis(columns.used & ~columns.held), size, round)
        if found.decided and not found.rows:
            break
    return (yield from _shortened(found, columns, size, round))


def _shortened(found: Separation, columns: Columns, size: int, round: int) -> Asking[Separation]:
    """Where all rows are separated, any variable can join in. Name only those that are needed."""
    for count in _FEW:
        if count < len(found.variables):
            chosen = np.isin(np.arange(size), found.variables[:count])
            shorter = yield from _search(columns.basis(chosen), size, round)
            if shorter.rows >= found.rows:
                return shorter
    return found


def _search(plain: Basis | None, size: int, round: int) -> Asking[Separation]:
    design = None if plain is None else (yield from find_design(plain, size, round))
    if design is None:
        return Separation(False)
    basis = design.basis.plain if design.well_conditioned else design.basis
    point, step, length = np.zeros(size), np.zeros(size), 0.0

    def ask(basis: Basis, repeated: bool) -> Request:
        return Request(ops.BARRIER, round, np.append(0.0 if repeated else length, basis.pack()))

    def probe(lengths: Array) -> Asking[tuple[ops.Trial, Array]]:
        totals = yield Request(ops.PROBE, round, np.append(step, lengths))
        trials, movements = np.split(totals, [len(ops.Trial._fields) * lengths.size])
        return ops.Trial._make(trials.reshape(-1, lengths.size)), movements.reshape(2, -1)

    def try_lengths(lengths: Array) -> Asking[ops.Trial]:
        return (yield from probe(lengths))[0]

    for count in range(_MOST_STEPS):
        model = yield from whitened_model(ask, basis)
        if model is None:
            break
        if model.value + model.gradient @ model.gradient < _PROOF_OF_A_MINIMUM:
            return Separation(True)
        step, basis = model.basis.expand(-model.gradient, size), model.next_basis
        trial, movements = yield from probe(LENGTHS)
        of_step, of_end = map(ops.Movement._make, movements.tolist())
        for moved, direction in (of_step, step), (of_end, point + step):
            if moved.separated and not moved.wrong:
                return Separation(True, int(moved.separated), _variables(direction, basis))
        if of_step.slack and not of_step.wrong:
            # Only constraints recede. A separated row would have moved with them.
            return Separation(True)
        if not (length := (yield from line_search(try_lengths, trial))):
            break
        length = min(length, 1.0) if count % _LONG_STEP_EVERY else length
        point = point + length * step
    return Separation(False)


def _variables(direction: Array, basis: Basis) -> tuple[int, ...]:
    shares = np.abs(direction[basis.variables]) / basis.scales
    count = np.count_nonzero(shares > max(ops.NEGLIGIBLE, _LEAST_SHARE * shares.max(initial=0.0)))
    return tuple(basis.variables[np.argsort(-shares, kind="stable")[:count]].tolist())
