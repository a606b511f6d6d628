"""What the two Newton iterations share: a model that keeps its digits, and a line search."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....arrays import Array
from ...base import Request
from . import ops
from .basis import Basis
from .design import LEAST_INVERSE_CONDITION, SMALLEST_ENTRY, inverse_root
from .ops import Asking

# Each whitening gains seven digits of the columns' conditioning.
_MOST_WHITENINGS = 3
# Below this inverse condition, the next Hessian is summed in a whitened basis from the start.
_WELL_CONDITIONED = 1e-6
# The lengths of one lap of a line search: ¼ to 32, and far shorter ones.
LENGTHS = np.exp2(np.arange(-4, 11) / 2)
_SHORT_LENGTHS = np.exp2(3.0 * np.arange(-ops.MOST_LENGTHS, 0))


class Whitened(NamedTuple):
    """A quadratic model in a basis in which its Hessian is the identity."""

    value: float
    gradient: Array
    basis: Basis
    # The basis in which to ask for the next one.
    next_basis: Basis


def whitened_model(ask: Callable[[Basis, bool], Request], basis: Basis) -> Asking[Whitened | None]:
    """Return None where the model is out of range or singular. `ask` is told if it is a repeat."""
    for attempt in range(_MOST_WHITENINGS):
        model = ops.Model.unpack((yield ask(basis, attempt > 0)), basis.size)
        if model.undefined or (model.hessian.diagonal() < SMALLEST_ENTRY).any():
            return None
        root, inverse_condition = inverse_root(model.hessian, model.hessian.diagonal())
        stays_plain = basis.mixing is None and inverse_condition >= _WELL_CONDITIONED
        basis = basis.times(root)
        if inverse_condition >= LEAST_INVERSE_CONDITION:
            following = basis.plain if stays_plain else basis
            return Whitened(model.value, model.gradient @ root, basis, following)
    return None


def line_search(
    try_lengths: Callable[[Array], Asking[ops.Trial]], first: ops.Trial | None = None
) -> Asking[float]:
    """Return a length near the minimum along a step, or 0. `first` holds the trials at LENGTHS."""
    if length := _best(LENGTHS, first or (yield from try_lengths(LENGTHS))):
        return length
    short = _best(_SHORT_LENGTHS, (yield from try_lengths(_SHORT_LENGTHS)))
    if not short:
        return 0.0
    return _best(short * LENGTHS, (yield from try_lengths(short * LENGTHS))) or short


def _best(lengths: Array, trial: ops.Trial) -> float:
    """Go by the slopes, which have far less rounding error than the values."""
    falling = (trial.undefined == 0) & (trial.slope <= 0)
    if falling.all():
        return float(lengths[-1])
    past = int(falling.argmin())
    if not past:
        return 0.0
    lower = not trial.undefined[past] and trial.value[past] <= trial.value[past - 1]
    return float(lengths[past if lower else past - 1])
