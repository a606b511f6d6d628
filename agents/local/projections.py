"""Projections onto sets of r as maps of x, and the averages that T_i is made of."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from ...protocol.errors import LocalError
from ..arrays import Array
from ..terms.atoms import ConvexSet
from ..terms.checks import Indices
from ..terms.mappings import Map
from ..terms.sets import Halfspace, Hyperplane
from ..terms.sets.polyhedra import Plane
from ..terms.term import Term
from .inner_solver import EMPTY, InnerSolver
from .proximal import on_own_variables

# The most values that planes may take up when they are stacked as one dense matrix.
STACK_LIMIT = 1 << 22


def identity(x: Array) -> Array:
    return x


def projection(term: Term, solvers: list[InnerSolver]) -> Map:
    """Return the projection onto {x: r ∈ C}. A solver that it uses is added to `solvers`."""
    on, (local,) = on_own_variables([term])
    project: Map
    if isinstance(local.atom, Plane):
        project = _plane_of_x(local)
    elif local.affine.matrix is not None:
        solvers.append(InnerSolver([local]))
        project = solvers[-1].project
    elif local.affine.offset is not None:
        project = partial(_shifted, local.set, local.affine.offset)
    else:
        project = local.set.project
    return project if on is None else partial(_on, on, project)


def _plane_in_x(term: Term) -> tuple[Array, float]:
    """Return the normal and the level of a plane of r, as a plane of x."""
    plane, affine = term.atom, term.affine
    assert isinstance(plane, Plane)
    shift = 0.0 if affine.offset is None else float(plane.unit @ affine.offset)
    return affine.adjoint(plane.unit), plane.level + shift


def _plane_of_x(term: Term) -> Map:
    normal, level = _plane_in_x(term)
    one_sided = isinstance(term.atom, Halfspace)
    if not normal.any():
        return identity if level == 0 or (one_sided and level > 0) else _empty
    if one_sided:
        return Halfspace(len(normal), normal=normal, bound=level).project
    return Hyperplane(len(normal), normal=normal, value=level).project


def _empty(x: Array) -> Array:
    raise LocalError(EMPTY)


def _shifted(convex_set: ConvexSet, offset: Array, x: Array) -> Array:
    r = x - offset
    nearest = convex_set.project(r)
    return np.where(nearest == r, x, nearest + offset)


def _on(on: Indices, project: Map, x: Array) -> Array:
    point = x.astype(float)
    point[..., on] = project(point[..., on])
    return point


class Average:
    """P_X Σ w_k T_k, for weights that add up to 1. Planes among the members form one matrix."""

    def __init__(
        self,
        members: Sequence[Term | Map],
        weights: Array,
        within: Term | None,
        solvers: list[InnerSolver],
    ) -> None:
        self._within = identity if within is None else projection(within, solvers)
        self._others: list[tuple[float, Map]] = []
        planes = []
        for member, weight in zip(members, weights.tolist(), strict=True):
            if weight == 0:
                continue
            if not isinstance(member, Term):
                self._others.append((weight, member))
                continue
            if isinstance(member.atom, Plane) and len(members) * member.affine.size <= STACK_LIMIT:
                normal, level = _plane_in_x(member)
                if length := float(np.linalg.norm(normal)):
                    planes.append((normal / length, level / length, member.atom.floor, weight))
                    continue
            self._others.append((weight, projection(member, solvers)))
        self._stacked = bool(planes)
        if planes:
            units, self._levels, self._floors, shares = map(np.array, zip(*planes, strict=True))
            self._units, self._pulls = units.T, shares[:, None] * units

    def plain(self, x: Array) -> Array:
        point = x
        if self._stacked:
            excess = np.maximum(x.dot(self._units) - self._levels, self._floors)
            if x.ndim > 1 or any(excess.tolist()):
                point = x - excess.dot(self._pulls)
        for weight, mapping in self._others:
            point = point + weight * (mapping(x) - x)
        return self._within(point)

    def firm(self, x: Array) -> Array:
        """Return ½(x + plain(x))."""
        point = x + self.plain(x)
        point *= 0.5
        return point
