"""Finds the entries that some agent's matrix has, by masked sums that do not tell whose they are.

The matrix is cut into squares. Each lap counts the agents with an entry in each quarter of the
squares that are left, and the quarters that nobody has are dropped.
"""

import numpy as np

from .....arrays import Array
from ....base import Request
from .. import ops
from .normal import Asking

# The first lap asks for at most 2^this squares along each side.
_FIRST_SPLITS = 5


def find_pattern(op: str, size: int, most: int, round: int) -> Asking[Array | None]:
    """Return the cells i · size + j with i < j, rising; None if there are more than `most`."""
    level = max((size - 1).bit_length() - _FIRST_SPLITS, 1)
    rows, columns = np.triu_indices(((size - 1) >> level) + 1)
    squares = rows * size + columns
    while level:
        totals = yield Request(op, round, np.concatenate(([level, most], squares)))
        counts = totals[:-1].astype(np.int64)
        rows, columns = np.divmod(squares, size)
        quarters = []
        for quarter in range(4):
            used = (counts >> ops.BITS_A_COUNT * quarter) % 2**ops.BITS_A_COUNT > 0
            quarters.append(
                (2 * rows[used] + quarter // 2) * size + 2 * columns[used] + quarter % 2
            )
        squares, level = np.sort(np.concatenate(quarters)), level - 1
        if totals[-1] or squares.size > most:
            return None
    return squares.astype(float)


def full_pattern(size: int) -> Array:
    rows, columns = np.triu_indices(size, 1)
    return np.asarray(rows * size + columns, float)
