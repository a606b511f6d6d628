"""The planted row: one that stands out as far as the table's bounds let it."""

from dataclasses import replace
from typing import Any

import numpy as np

from ...agents.arrays import Array
from ...agents.local.part import Part
from ...agents.terms.checks import is_sparse
from ...agents.terms.functions.base import Weighted
from ...agents.terms.term import Affine, Term


def table_of(part: Part) -> Term | None:
    """Return the part's first loss over the rows of a table."""
    for term in part.objective:
        atom = term.atom
        is_loss = isinstance(atom, Weighted) and atom.name != "neg_log" and atom.factors.any()
        if is_loss and term.affine.matrix is not None:
            return term
    return None


def with_planted_row(part: Part, x: Array) -> Part:
    """Return the part with one more row in its table, which the fit x gets wrong."""
    table = table_of(part)
    objective = [_planted(term, x) if term is table else term for term in part.objective]
    return Part(
        part.size,
        objective,
        part.constraints,
        part.anchor,
        part.bound,
        private=part.private,
        contributions=part.contributions,
        step=part.step,
    )


def _planted(term: Term, x: Array) -> Term:
    affine, atom = term.affine, term.atom
    assert isinstance(atom, Weighted)
    row = _outlying_row(term)
    fitted = float(row @ (x if affine.on is None else x[affine.on]))
    # The row takes its weight, exposure and trials from the heaviest row.
    rows = np.append(np.arange(affine.rows), atom.factors.argmax())
    keys: dict[str, Any] = {name: getattr(atom, name) for name in type(atom).keys()}  # noqa: SIM118
    keys = {name: value[rows] if np.ndim(value) else value for name, value in keys.items()}
    offset = None if affine.offset is None else affine.offset[rows]
    if "trials" in keys:
        keys["labels"] = np.append(vars(atom)["successes"], keys["trials"][-1] * (fitted < 0))
    elif "labels" in keys:
        keys["labels"][-1] = 1.0 if fitted < 0 else -1.0
    elif "counts" in keys:
        mean = keys["exposure"][-1] * np.exp(min(fitted, 700.0))
        keys["counts"][-1] = _farthest_target(term, keys["counts"], mean)
    elif offset is not None:
        offset[-1] = _farthest_target(term, offset, fitted)
    if is_sparse(affine.matrix):
        from scipy import sparse

        matrix = sparse.vstack([affine.matrix, sparse.csr_array(row[None])], format="csr")
    else:
        matrix = np.vstack([affine.matrix, row])
    longer = Affine(affine.size, on=affine.on, matrix=matrix, offset=offset)
    return replace(term, atom=type(atom)(rows.size, **keys), affine=longer)


def _outlying_row(term: Term) -> Array:
    """In each column, the end of its range that is farther from its mean."""
    matrix = term.affine.matrix
    if term.table and term.table.column_bounds is not None:
        lower, upper = np.transpose(term.table.column_bounds)
    else:
        ends = matrix.min(axis=0), matrix.max(axis=0)
        lower, upper = (end.toarray().ravel() if is_sparse(end) else end for end in ends)
    mean = np.ravel(matrix.mean(axis=0))
    return np.asarray(np.where(upper - mean >= mean - lower, upper, lower))


def _farthest_target(term: Term, targets: Array, fitted: float) -> float:
    ends = (term.table and term.table.target_bounds) or (targets.min(), targets.max())
    return float(max(ends, key=lambda end: abs(end - fitted)))
