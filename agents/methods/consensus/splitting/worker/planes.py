"""Constraints that are single rows: halfspaces, hyperplanes, and the dense rows of a box."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from .....arrays import Array
from .....terms.checks import Indices, is_sparse
from .....terms.sets import Box
from .....terms.sets.polyhedra import Plane
from .....terms.term import Term
from .....terms.vectors import clip
from ...blocks import Block, SetBlock, map_of, on_bounds

# Takes the multipliers of a block's rows to those of the constraints that the owner wrote.
Labelling = Callable[[Array], dict[str, Array]]


class Slabs(NamedTuple):
    """lower[k] ≤ ⟨normals[k], x[ons[k]]⟩ ≤ upper[k]."""

    ons: list[Indices]
    normals: list[Array]
    lower: Array
    upper: Array
    by_label: Labelling


def slabs_of_planes(terms: Sequence[Term]) -> Slabs:
    ons, normals, lower, upper, lengths = [], [], [], [], []
    for term in terms:
        plane, (on, matrix, offset) = term.atom, map_of(term)
        assert isinstance(plane, Plane)
        normal = plane.unit if matrix is None else plane.unit @ matrix
        used = np.flatnonzero(normal) if normal.any() else np.arange(1)
        ons.append(on[used])
        normals.append(normal[used])
        upper.append(plane.level + plane.unit @ offset)
        lower.append(upper[-1] if plane.floor < 0 else -np.inf)
        lengths.append(plane.unit @ plane.normal)

    def by_label(along_units: Array) -> dict[str, Array]:
        own = (t.by_label(u) for t, u in zip(terms, (along_units / lengths)[:, None], strict=True))
        return {label: u for labelled in own for label, u in labelled.items()}

    return Slabs(ons, normals, np.array(lower), np.array(upper), by_label)


def split_box(term: Term, dense: Indices) -> list[Block]:
    """Return the blocks of a box with a matrix, in which the rows `dense` are projected onto."""
    box, (on, matrix, offset) = term.atom, map_of(term)
    assert isinstance(box, Box)
    matrix = matrix.tocsr() if is_sparse(matrix) else matrix
    whole = matrix[dense].toarray() if is_sparse(matrix) else matrix[dense]
    lengths, used = np.linalg.norm(whole, axis=1), [np.flatnonzero(row) for row in whole]

    def labelling(rows: Indices, factors: Array | float) -> Labelling:
        return lambda u: term.by_label(np.bincount(rows, factors * u, box.size).astype(float))

    normals = [row[own] / length for row, own, length in zip(whole, used, lengths, strict=True)]
    lower, upper = ((bound[dense] + offset[dense]) / lengths for bound in (box.lower, box.upper))
    slabs = Slabs([on[own] for own in used], normals, lower, upper, labelling(dense, 1 / lengths))
    blocks: list[Block] = [Planes(slabs)]
    if (rest := np.setdiff1d(np.arange(box.size), dense)).size:
        smaller = Box(rest.size, lower=box.lower[rest], upper=box.upper[rest])
        blocks.append(SetBlock(smaller, on, matrix[rest], offset[rest], labelling(rest, 1.0)))
    return blocks


def plane_rows(slabs: Slabs) -> SetBlock:
    """Return the slabs as one row of a matrix each."""
    on, columns = np.unique(np.concatenate(slabs.ons), return_inverse=True)
    count, entries = len(slabs.ons), np.concatenate(slabs.normals)
    rows = np.arange(count).repeat([normal.size for normal in slabs.normals])
    # A small or full matrix stays dense, which spares the agent SciPy.
    if count * on.size <= max(10 * entries.size, 2**16):
        matrix = np.zeros((count, on.size))
        matrix[rows, columns] = entries
    else:
        from scipy.sparse import csr_array

        matrix = csr_array((entries, (rows, columns)), shape=(count, on.size))
    box = Box(count, lower=slabs.lower, upper=slabs.upper)
    return SetBlock(box, on, matrix, np.zeros(count), slabs.by_label)


class Planes(Block):
    """Slabs with normals of length 1, each on its own copy of the variables that it uses.

    This keeps the normals out of the summed matrix.
    """

    def __init__(self, slabs: Slabs) -> None:
        self._lower, self._upper, self._by_label = slabs.lower, slabs.upper, slabs.by_label
        self._normals = np.concatenate(slabs.normals)
        self._lengths = np.array([on.size for on in slabs.ons])
        self._starts = self._lengths.cumsum() - self._lengths
        # The way back to each plane for a unit of excess, kept while the steps stay the same.
        self._steps = self._path = np.empty(0)
        super().__init__(np.concatenate(slabs.ons), None, np.zeros(self._normals.size))

    def _along(self, v: Array) -> Array:
        return np.add.reduceat(self._normals * v, self._starts)

    def prox(self, v: Array, steps: Array) -> Array:
        if steps is not self._steps:
            path = self._normals * steps
            self._steps, self._path = steps, path / self._along(path).repeat(self._lengths)
        excess = self._along(v)
        excess -= clip(excess, self._lower, self._upper)
        if not np.count_nonzero(excess):
            return v
        shift = excess.repeat(self._lengths)
        shift *= self._path
        return np.subtract(v, shift, out=shift)

    def by_label(self, multipliers: Array) -> dict[str, Array]:
        return self._by_label(self._along(multipliers))

    def exact_values(self, y: Array, error: Array) -> Array:
        """A slab in one variable is a bound."""
        bounds = on_bounds(self._along(y), error[self._starts], self._lower, self._upper)
        values = np.where(self._lengths > 1, np.nan, bounds)
        return values.repeat(self._lengths) / self._normals

    def pool(self, values: Array) -> None:
        values[:] = (np.add.reduceat(values, self._starts) / self._lengths).repeat(self._lengths)

    def share(self, values: Array) -> None:
        pass

    def extent(self, steps: Array) -> Array:
        ends = np.abs([self._lower, self._upper])
        levels = np.where(np.isfinite(ends), ends, 0.0).max(axis=0)
        return np.asarray(levels.repeat(self._lengths) * np.abs(self._normals))
