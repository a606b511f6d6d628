"""Finds the row that some combination of a table's columns comes nearest to singling out.

The leverage of row z is h = zᵀ (ZᵀZ)⁺ z: the largest share of ‖Zc‖² that it holds for any c. It is
1 where some combination is nonzero in this row alone. More rows can only lower it, so a site's own
leverages bound those in the pooled table.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...agents.arrays import Array
from .extracts import Extract

_BLOCK_ROWS = 1024
# Sums of squares stay in range for numbers from 1e-100 to 1e100.
_MOST_DECADES = 100
# An eigenvalue of ZᵀZ below this share of the largest has too few digits, and is measured again.
_COARSE = 1e-10
# A combination of unit columns that is shorter than this is the rounding error of a dependence.
_ROUNDING = 1e-13
# A column is named if it has this share of the combination's largest coefficient.
_NAMED = 0.1


class Outlier(NamedTuple):
    leverage: float
    # Its number in the file, and the columns that single it out.
    row: int
    columns: list[str]


def width(extract: Extract) -> int:
    """Z has the variables, the outcomes and a constant."""
    return len(extract.variables) + len(_others(extract))


def find_outlier(extract: Extract) -> Outlier:
    """Return the row of the largest leverage. The extract has a matrix, and a row."""
    units = _units(extract)
    gram = np.asarray(sum(block.T @ block for block in _blocks(extract, units)))
    lengths = np.sqrt(np.diag(gram))
    lengths[lengths == 0] = 1.0
    values, vectors = np.linalg.eigh(gram / np.outer(lengths, lengths))
    floor = _COARSE * values[-1]
    basis = vectors / lengths[:, None] / np.sqrt(np.maximum(values, floor))
    if values[0] < floor:
        # Two columns may differ in one row by a billionth, which ZᵀZ rounds away.
        turned = (block @ basis for block in _blocks(extract, units))
        values, vectors = np.linalg.eigh(sum(block.T @ block for block in turned))
        real = values > max(_ROUNDING**2 / floor, len(values) * np.finfo(float).eps)
        basis = basis @ vectors[:, real] / np.sqrt(values[real])
    best, index, whitened, top = -1.0, 0, np.empty(0), 0
    for block in _blocks(extract, units):
        rows = block @ basis
        leverages = np.einsum("ij,ij->i", rows, rows)
        if leverages[place := int(leverages.argmax())] > best:
            best, index, whitened = float(leverages[place]), top + place, rows[place]
        top += len(block)
    names = [*extract.variables, *extract.outcomes]
    shares = np.abs(basis @ whitened * lengths)[: len(names)]
    named = [names[j] for j in np.argsort(-shares) if shares[j] >= _NAMED * shares.max()]
    columns = [name for name in named if name != "intercept"] or named
    return Outlier(min(best, 1.0), int(extract.file_rows[index]), columns)


def _others(extract: Extract) -> list[Array]:
    """Return the columns of Z beside the matrix. A second constant would cost another pass."""
    constant = [] if "intercept" in extract.variables else [np.ones(len(extract.file_rows))]
    return [*extract.outcomes.values(), *constant]


def _units(extract: Extract) -> Array | None:
    """Return a divisor for each column, if needed: the squares of I(1e-200 * rare) are all 0."""
    assert extract.matrix is not None
    sizes = np.maximum(extract.matrix.max(axis=0), -extract.matrix.min(axis=0))
    sizes = np.append(sizes, [np.abs(column).max() for column in _others(extract)])
    sizes[sizes == 0] = 1.0
    return sizes if (np.abs(np.log10(sizes)) > _MOST_DECADES).any() else None


def _blocks(extract: Extract, units: Array | None) -> Iterator[Array]:
    """Yield the rows of Z, each times the root of its weight, without a copy of the whole."""
    assert extract.matrix is not None
    columns, weights = [extract.matrix, *_others(extract)], extract.weights
    roots = None if weights is None else np.sqrt(weights / weights.max())[:, None]
    for top in range(0, len(extract.matrix), _BLOCK_ROWS):
        rows = slice(top, top + _BLOCK_ROWS)
        block = np.column_stack([values[rows] for values in columns])
        if units is not None:
            block /= units
        yield block if roots is None else block * roots[rows]
