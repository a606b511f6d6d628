"""An agent's smooth objective: its quadratic model at a point, and its values along a step."""

import numpy as np

from ....arrays import Array
from ....local.part import Part
from ....terms.functions.cox import Cox
from ....terms.term import Affine
from . import ops
from .basis import Basis, gram
from .rows import RowBlock, functions_of

# Along a step that moves no r further, the curvature of every likelihood is all but constant.
SHORT_MOVE = 1e-3
# A row that lies far out may move by this share of its r, as rounding in the step makes it.
_RELATIVE_MOVE = 1e-9


class SmoothObjective:
    """Values are in multiples of `unit`, and gradients in multiples of its root."""

    def __init__(self, part: Part, blocks: list[RowBlock]) -> None:
        self._terms = functions_of(part)
        curved = [term for term in self._terms if not term.function.is_linear]
        self._blocks = dict(zip(curved, blocks, strict=True))

    def model(self, x: Array, unit: float, basis: Basis) -> ops.Model:
        value, gradient, hessian = 0.0, np.zeros(x.size), np.zeros((basis.size, basis.size))
        for term in self._terms:
            atom, r = term.function, term.affine.apply(x)
            value += float(atom.value(r))
            if isinstance(atom, Cox):
                gradient += term.affine.adjoint(atom.subgradient(r))
                rows, weights = atom.hessian_rows(r, term.affine.matrix)
                if not np.isfinite(rows).all():
                    return ops.Model(0.0, np.inf, basis.reduce(gradient), hessian)
                hessian += gram(Affine(x.size, on=term.affine.on, matrix=rows), weights, basis)
                continue
            slopes, curvatures = atom.derivatives(r)
            gradient += term.affine.adjoint(slopes)
            if not atom.is_linear:
                block = self._blocks[term]
                # A quadratic's rows are those of its square root, with constant weights.
                weights = block.weights if callable(curvatures) else curvatures
                hessian += gram(block.affine, weights, basis)
        return ops.Model(0.0, value / unit, basis.reduce(gradient) / np.sqrt(unit), hessian)

    def along(self, x: Array, step: Array, unit: float, lengths: Array) -> tuple[Array, int]:
        """Return values and slopes as two rows, and how many rows the step moves far."""
        figures, moved = np.zeros((2, lengths.size)), 0
        for term in self._terms:
            atom, r, change = term.function, term.affine.apply(x), term.affine.linear(step)
            for k, length in enumerate(lengths):
                there = r + length * change
                figures[:, k] += atom.value(there), atom.subgradient(there) @ change
            if isinstance(atom, Cox) and atom.order.size:
                # A move that all rows share changes nothing.
                change = change - np.median(change[atom.order])
            if atom.own_unit:
                far = np.abs(change) > SHORT_MOVE * atom.own_unit + _RELATIVE_MOVE * np.abs(r)
                moved += int(np.count_nonzero(self._blocks[term].weights[far]))
        return figures / unit, moved
