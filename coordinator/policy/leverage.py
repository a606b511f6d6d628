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

_BLOCK_ROWS = 4096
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
    """The number of columns of Z: the variables, the outcomes and a constant."""
    return len(extract.variables) + len(extract.outcomes) + 1


def find_outlier(extract: Extract) -> Outlier:
    """Return the row of the largest leverage. The extract has a matrix, and a row."""
    # Keeps squares in range: I(1e-200 * rare) must not pass for a column of zeros.
    largest = np.max([np.abs(block).max(axis=0) for block in _blocks(extract, 1.0)], axis=0)
    units = np.where(largest > 0, largest, 1.0)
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
    shares = np.abs(basis @ whitened * lengths)[:-1]
    names = [*extract.variables, *extract.outcomes]
    named = [names[j] for j in np.argsort(-shares) if shares[j] >= _NAMED * shares.max()]
    columns = [name for name in named if name != "intercept"] or named
    return Outlier(min(best, 1.0), int(extract.file_rows[index]), columns)


def _blocks(extract: Extract, units: Array | float) -> Iterator[Array]:
    """Yield the rows of Z, each times the root of its weight, without a copy of the whole."""
    assert extract.matrix is not None
    for top in range(0, len(extract.matrix), _BLOCK_ROWS):
        rows = slice(top, top + _BLOCK_ROWS)
        design = extract.matrix[rows]
        outcomes = [values[rows] for values in extract.outcomes.values()]
        block = np.column_stack([design, *outcomes, np.ones(len(design))])
        if extract.weights is not None:
            block *= np.sqrt(extract.weights[rows] / extract.weights.max())[:, None]
        block /= units
        yield block
