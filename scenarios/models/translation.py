"""A model's conic form as ordinary terms: one for all cones of a kind and size."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import cvxpy as cp
import numpy as np
from scipy import sparse

from ...agents.arrays import Array
from ...agents.local.part import Contribution, Private
from ...agents.settings import Settings
from ...agents.terms.atoms import ConvexSet
from ...agents.terms.checks import Indices, Matrix
from ...agents.terms.functions import L1, Linear, Quadratic, SumSquares
from ...agents.terms.sets import Box, Cone, ExpCone, PowerCone, PsdCone, RotatedCone
from ...agents.terms.term import Affine, NamedRows, Term
from .conic import ConicForm, conic_form
from .presolve import Presolved, presolve
from .statement import Statement, state_model


@dataclass(frozen=True, eq=False)
class Model:
    """The arguments of a Part."""

    size: int
    private: Private
    objective: list[Term]
    constraints: list[Term]
    contributions: list[Contribution]


def build_model(build: object, settings: Settings) -> Model:
    """Call the user's function, and restate its problem in terms with sparse matrices."""
    statement = state_model(build, settings)
    form = conic_form(statement)
    objective: list[Term] = []
    constraints: list[Term] = []
    # Under an earlier format the checkpoints hold the helpers.
    if settings.capabilities.presolve:
        presolved = presolve(form, settings.size)
        form = presolved.form
        objective += _absolute_values(presolved)
        constraints += _inequalities(presolved, statement)
    size = form.c.size
    contributions = [
        Contribution(name, _affine(matrix) if matrix.nnz else None, constant)
        for name, (matrix, constant) in form.contributions.items()
    ]
    return Model(
        size,
        Private(size - settings.size, form.places),
        [*_objective(form), *objective],
        [*_constraints(form, statement), *constraints],
        contributions,
    )


def _affine(matrix: Matrix, offset: Array | None = None) -> Affine:
    """Keep only the columns in use, so that a term touches no other variable."""
    on = np.unique(matrix.indices) if matrix.nnz else np.zeros(1, np.intp)
    return Affine(matrix.shape[1], on=on, matrix=matrix[:, on], offset=offset)


def _objective(form: ConicForm) -> Iterator[Term]:
    size = form.c.size
    if form.c.any() or form.d:
        on = np.flatnonzero(form.c) if form.c.any() else np.zeros(1, np.intp)
        yield Term(Linear(on.size, coefficients=form.c[on], constant=form.d), Affine(size, on=on))
    hessian = 0.5 * (form.P + form.P.T)
    hessian.eliminate_zeros()
    diagonal = hessian.diagonal()
    coupled = np.diff(hessian.indptr) > (diagonal > 0)
    if (on := np.flatnonzero((diagonal > 0) & ~coupled)).size:
        yield Term(SumSquares(on.size, weights=diagonal[on]), Affine(size, on=on))
    if (on := np.flatnonzero(coupled)).size:
        yield Term(Quadratic(on.size, hessian=hessian[on][:, on]), Affine(size, on=on))


def _absolute_values(presolved: Presolved) -> Iterator[Term]:
    if presolved.weights.size:
        atom = L1(presolved.weights.size, weights=presolved.weights)
        yield Term(atom, _affine(presolved.matrix, presolved.offset))


def _inequalities(presolved: Presolved, statement: Statement) -> Iterator[Term]:
    form, rows = presolved.form, presolved.inequalities
    if rows.upper.size:
        box = Box(rows.upper.size, lower=rows.lower, upper=rows.upper)
        written = np.flatnonzero(np.diff(rows.origin.indptr))
        named = tuple(_named_rows(form, statement, written, 1.0))
        yield Term(box, _affine(rows.matrix), named_rows=named, origin=rows.origin[written])


def _constraints(form: ConicForm, statement: Statement) -> Iterator[Term]:
    groups: dict[tuple[str, int], list[tuple[Indices, float]]] = defaultdict(list)
    rotated = _rotated(form)
    for kind, rows, parameter in form.cones:
        kind = "rotated" if rows[0] in rotated else kind
        groups[kind, 0 if kind == "power" else int(parameter)].append((rows, parameter))
    for (kind, dimension), members in groups.items():
        rows = np.concatenate([rows for rows, _ in members])
        # The term acts on r = mixing · (A z − b)[rows]. CVXPY's multipliers are those of A z − b.
        mixing = -sparse.eye_array(rows.size)
        atom: ConvexSet
        match kind:
            case "zero" | "nonnegative":
                upper = form.b[rows]
                atom = Box(rows.size, lower=upper if kind == "zero" else -np.inf, upper=upper)
                mixing = -mixing
            case "second-order":
                atom = Cone(rows.size, dimension=dimension)
            case "rotated":
                atom = RotatedCone(rows.size, dimension)
                turn = sparse.block_diag([[[1, 1], [1, -1]], sparse.eye_array(dimension - 2)])
                mixing = sparse.kron(sparse.eye_array(len(members)), -0.5 * turn)
            case "exponential":
                atom = ExpCone(rows.size)
            case "power":
                atom = PowerCone(rows.size, alpha=np.array([alpha for _, alpha in members]))
            case _:
                rows, factors = _whole_matrices(rows, dimension)
                mixing = sparse.diags_array(factors)
                atom = PsdCone(rows.size, order=dimension)
        matrix = sparse.csr_array(mixing @ form.A[rows])
        matrix.eliminate_zeros()
        offset = None if isinstance(atom, Box) else mixing @ form.b[rows]
        named = tuple(_named_rows(form, statement, rows, 1.0 if isinstance(atom, Box) else -1.0))
        yield Term(atom, _affine(matrix, offset), named_rows=named)


def _rotated(form: ConicForm) -> set[int]:
    """Return the first rows of the cones ‖(x − y, 2z)‖ ≤ x + y, by which CVXPY says ‖z‖² ≤ x y.

    In that form no weights can make up for an x far larger than y. Any cone may be taken for one.
    """
    written = {int(row) for rows in form.rows.values() for row in rows}
    firsts = [rows[0] for kind, rows, _ in form.cones if kind == "second-order" and rows.size > 2]
    heads = np.array([first for first in firsts if first not in written], np.intp)
    in_both = abs(form.A[heads] * form.A[heads + 1]).sum(axis=1)
    return set(heads[in_both > 0].tolist())


def _whole_matrices(rows: Indices, order: int) -> tuple[Indices, Array]:
    """Spread lower triangles, column by column and times √2 off the diagonal, over squares."""
    square = np.zeros((order, order), np.intp)
    square[np.triu_indices(order)] = np.arange(order * (order + 1) // 2)
    spread = rows.reshape(-1, square.max() + 1)[:, np.maximum(square, square.T).ravel()]
    factors = np.where(np.eye(order, dtype=bool), -1.0, -(0.5**0.5))
    return spread.ravel(), np.tile(factors.ravel(), len(spread))


def _named_rows(
    form: ConicForm, statement: Statement, rows: Indices, sign: float
) -> Iterator[NamedRows]:
    """Yield the author's constraints among the rows of a term."""
    owners = np.full(form.b.size, -1)
    for index, own in enumerate(form.rows.values()):
        owners[own] = index
    labels = list(form.rows)
    # The rows of one constraint stand together.
    indices, starts, counts = np.unique(owners[rows], return_index=True, return_counts=True)
    for index, start, count in zip(indices, starts, counts, strict=True):
        if index < 0:
            continue
        constraint, own = statement.constraints[labels[index]], np.arange(start, start + count)
        if count == np.prod(constraint.shape):
            # CVXPY lists a matrix column by column; a semidefinite one was spread row by row.
            own = own.reshape(
                constraint.shape, order="C" if isinstance(constraint, cp.PSD) else "F"
            )
        yield NamedRows(labels[index], own, sign)
