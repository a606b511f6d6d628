"""Reads the sums of Newton's method, and of the check of the design, in the user's units."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...agents.arrays import Array
from ...agents.methods.base import Request
from ...agents.methods.consensus.newton import ops
from ...agents.methods.consensus.newton.basis import Basis
from ...agents.methods.study.ops import ON_LOSS
from .view import View

# A study's check of its sites sums the derivatives of the loss alone, whatever else is in the fit.
_WITH_LOSS = (ops.NEWTON, ON_LOSS + ops.NEWTON)


class Derivatives(NamedTuple):
    """Of the sum of the objectives of the agents in `among`, at x."""

    x: Array
    gradient: Array
    hessian: Array
    among: tuple[int, ...]


def request(x: Array, unit: float, scales: Array, *, of_loss: bool = False) -> Request:
    """Ask for the value over `unit`, and for the Hessian with its columns times `scales`."""
    basis = Basis(np.arange(x.size), scales)
    return Request(_WITH_LOSS[of_loss], 0, np.concatenate((x, [unit], basis.pack())))


def ran(view: View) -> bool:
    return any(each.op == ops.NEWTON for each in view.sums)


def has_hessians(view: View) -> bool:
    return any(each.op in _WITH_LOSS for each in view.sums)


def derivatives(view: View, *, of_loss_too: bool = False) -> Iterator[Derivatives]:
    size = view.public.settings.size
    for each in view.sums:
        is_read = each.op in _WITH_LOSS if of_loss_too else each.op == ops.NEWTON
        if is_read and each.share is not None and not each.share[0]:
            x, unit = each.values[:size], each.values[size]
            basis = Basis.unpack(each.values[size + 1 :], size)
            model, back = ops.Model.unpack(each.share, basis.size), _inverse(basis, size)
            gradient = np.sqrt(unit) * model.gradient @ back
            yield Derivatives(x, gradient, back.T @ model.hessian @ back, each.among)


def first_design(view: View) -> Array | None:
    """Return the share in the first Gram matrix of the rows, each with a weight of its own."""
    size = view.public.settings.size
    for each in view.sums:
        if each.op == ops.DESIGN and each.share is not None and not each.share[0]:
            basis = Basis.unpack(each.values, size)
            back = _inverse(basis, size)
            return back.T @ ops.symmetric(each.share[1 + basis.size :], basis.size) @ back
    return None


def _inverse(basis: Basis, size: int) -> Array:
    """Return the matrix that takes x to the coordinates of the basis."""
    mixing = np.eye(basis.size) if basis.mixing is None else np.linalg.pinv(basis.mixing)
    inverse = np.zeros((basis.size, size))
    inverse[:, basis.variables] = mixing / basis.scales
    return inverse
