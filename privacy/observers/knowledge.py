"""What the audit lets every observer know: the settings, the ring's order and the terms' shapes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from ...agents.arrays import Array
from ...agents.local.closest import Closest
from ...agents.local.part import Part
from ...agents.settings import Settings
from ...agents.terms.functions import FUNCTIONS
from ...agents.terms.functions.cox import Cox
from ...agents.terms.sets import SETS
from ...agents.terms.term import Term

RELAYING = ("halpern", "km", "ism")
_OWN_RELAY = ("python", "relay")
LIKELIHOODS = ("logistic", "poisson")
PLANES = ("halfspace", "hyperplane")
_KINDS = {kind: name for name, kind in (FUNCTIONS | SETS | {Cox.name: Cox}).items()}


@dataclass(frozen=True, eq=False)
class Shape:
    """A term without its numbers."""

    kind: str
    on: NDArray[np.intp]
    rows: int
    has_matrix: bool
    has_offset: bool
    # How many weights the term has; 0 where all are the default, 1.
    weights: int


@dataclass(frozen=True, eq=False)
class Outline:
    """An agent without its numbers. `sets` includes the bound and the members of `closest`."""

    name: str
    objective: tuple[Shape, ...]
    sets: tuple[Shape, ...]
    # How many variables of its own follow the shared ones, and the places of those with a name.
    private: int = 0
    named: tuple[int, ...] = ()
    # The entries of the couplings, counted through all of them, to which it contributes.
    entries: tuple[int, ...] = ()
    # (entry, variable, sign), wherever its contribution to an entry has just one variable.
    links: tuple[tuple[int, int, int], ...] = ()
    # Whether some function or mapping is the user's code.
    has_own_code: bool = False

    @property
    def has_likelihood(self) -> bool:
        return any(shape.kind in LIKELIHOODS and shape.has_matrix for shape in self.objective)


@dataclass(frozen=True, eq=False)
class Public:
    settings: Settings
    # In ring order.
    agents: tuple[Outline, ...]
    # The victim's place in `agents`.
    place: int

    @property
    def victim(self) -> Outline:
        return self.agents[self.place]

    @property
    def relays(self) -> bool:
        """Whether the method passes the iterate from agent to agent."""
        settings = self.settings
        return settings.method in RELAYING or (settings.method, settings.pattern) == _OWN_RELAY

    @property
    def is_partitioned(self) -> bool:
        return bool(self.settings.private_variables or self.settings.couplings)

    @property
    def has_steps(self) -> bool:
        """Whether a round is one step from x by each agent, as in the paper's methods."""
        return self.settings.method in (*RELAYING, "psm", "python")

    @cached_property
    def touches(self) -> NDArray[np.bool_]:
        """For each agent and variable, whether the objective depends on it."""
        table = np.zeros((len(self.agents), self.settings.size), bool)
        for row, agent in zip(table, self.agents, strict=True):
            for shape in agent.objective:
                row[shape.on[shape.on < self.settings.size]] = True
        return table

    def sharers(self, among: Iterable[int]) -> Array:
        """Count the objectives among these agents that touch each of the victim's variables.

        A variable that the victim's objective leaves out counts NaN.
        """
        counts = self.touches[list(among)].sum(axis=0)
        return np.where(self.touches[self.place], counts, np.nan)

    def terms_by_variable(self) -> list[list[Shape]]:
        """For each variable, the terms of the victim's objective that touch it."""
        shapes: list[list[Shape]] = [[] for _ in range(self.settings.size)]
        for shape in self.victim.objective:
            for index in shape.on:
                shapes[index].append(shape)
        return shapes


def kind_of(term: Term) -> str:
    return _KINDS.get(type(term.atom), "python")


def weights_of(term: Term) -> Array:
    """Return scale · weights, a linear term's scale · coefficients, or the scale alone."""
    atom = term.atom
    scale = getattr(atom, "scale", 1.0)
    own = getattr(atom, "weights", getattr(atom, "coefficients", 1.0))
    factors: Array = np.atleast_1d(scale * own).astype(float)
    return np.empty(0) if (factors == 1).all() else factors


def sets_of(part: Part) -> Iterator[Term]:
    """Yield the sets as the user wrote them. A mapping of the user's own is none."""
    for member in (*part.constraints, part.bound):
        if isinstance(member, Closest):
            yield from member.sets
            yield from filter(None, [member.within])
        elif isinstance(member, Term):
            yield member


def outline(name: str, part: Part, settings: Settings) -> Outline:
    objective, sets = tuple(map(_shape, part.objective)), tuple(map(_shape, sets_of(part)))
    has_own_code = bool(part.user_mappings) or any(shape.kind == "python" for shape in objective)
    places = np.arange(part.size)
    named = [int(k) for where in part.private.names.values() for k in np.ravel(places[where])]
    entries = {int(k) for each in part.contributions for k in entries_of(each.coupling, settings)}
    return Outline(
        name,
        objective,
        sets,
        private=part.private.count,
        named=tuple(named),
        entries=tuple(sorted(entries)),
        links=tuple(_links(part, settings)),
        has_own_code=has_own_code,
    )


def entries_of(coupling: str, settings: Settings) -> NDArray[np.intp]:
    """Return the places of a coupling's entries among those of all couplings."""
    names = [each.name for each in settings.couplings for _ in range(each.size)]
    return np.flatnonzero([name == coupling for name in names])


def _links(part: Part, settings: Settings) -> Iterator[tuple[int, int, int]]:
    for each in part.contributions:
        if each.linear is None:
            continue
        for entry, unit in zip(
            entries_of(each.coupling, settings), np.eye(each.linear.rows), strict=True
        ):
            row = each.linear.adjoint(unit)
            if (used := np.flatnonzero(row)).size == 1:
                yield int(entry), int(used[0]), int(np.sign(row[used[0]]))


def _shape(term: Term) -> Shape:
    affine = term.affine
    return Shape(
        kind_of(term),
        np.arange(affine.size) if affine.on is None else affine.on,
        affine.rows,
        affine.matrix is not None,
        affine.offset is not None,
        weights_of(term).size,
    )
