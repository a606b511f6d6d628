"""Call a user's `build(x)`, and check what it returns."""

import textwrap
import traceback
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from ...agents.errors import InputError
from ...agents.settings import Coupling, Settings
from ..messages import at, shown, unknown

# Characters of an expression that a message quotes.
_LONGEST_QUOTE = 120


@dataclass(frozen=True, eq=False)
class Statement:
    """A model as its author wrote it, in CVXPY's objects."""

    # The shared variables, or None where there are none.
    x: Any
    # To be minimized: the negative of what the model maximizes.
    cost: Any
    # Each by its label or name.
    constraints: dict[str, Any]
    variables: dict[str, Any]
    # A vector for each coupling that the model takes part in.
    contributions: dict[str, Any]

    @property
    def has_inner_problem(self) -> bool:
        """Whether the cost comes from partial_optimize."""
        return any(isinstance(node, cp.Problem) for node in _nodes([self.cost]))


def state_model(build: object, settings: Settings) -> Statement:
    """Raise InputError unless the model is convex, by the DCP rules, and continuous."""
    x, problem, contributions = _call(build, settings)
    roots = [problem.objective, *problem.constraints, *contributions.values()]
    if clash := _clashing_id([*roots, x] if settings.size else roots):
        # Variables that were pickled in another process bring their ids, which CVXPY would give
        # out again here, and then take two variables for one.
        while cp.Variable().id < clash:
            pass
        x, problem, contributions = _call(build, settings)
    constraints = _distinct(
        (getattr(constraint, "label", None) or f"constraints[{index}]", constraint)
        for index, constraint in enumerate(problem.constraints)
    )
    for place, piece in [("the objective", problem.objective), *constraints.items()]:
        _require_convex(place, piece)
    pieces = [problem, *contributions.values()]
    for parameter in (found for piece in pieces for found in piece.parameters()):
        if parameter.value is None:
            raise InputError(f"the parameter {shown(parameter.name())} has no value")
    own = {found.id: found for piece in pieces for found in piece.variables() if found is not x}
    variables = _named(own[key] for key in sorted(own))
    for name, variable in variables.items():
        if variable.attributes["integer"] or variable.attributes["boolean"]:
            raise InputError(
                f"the variable {shown(name)} is integer or boolean, so the model is not convex; "
                "relax it, as with bounds=[0, 1]"
            )
    sign = -1 if isinstance(problem.objective, cp.Maximize) else 1
    return Statement(x, sign * problem.objective.expr, constraints, variables, contributions)


def _call(build: object, settings: Settings) -> tuple[Any, Any, dict[str, Any]]:
    if not callable(build):
        raise InputError(f"expected a function build(x) that returns a problem, got {shown(build)}")
    x = cp.Variable(settings.size, name="x") if settings.size else None
    try:
        built = build(x)
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)[1:2]
        place = "".join(f" at {frame.filename}, line {frame.lineno}" for frame in frames)
        hint = "" if settings.size else " (x is None, as no variable is shared)"
        raise InputError(
            f"the function failed{place}{hint}: {type(error).__name__}: {error}"
        ) from error
    problem, given = built if isinstance(built, tuple) and len(built) == 2 else (built, {})
    if not (isinstance(problem, cp.Problem) and isinstance(given, Mapping)):
        raise InputError(
            "the function must return a cvxpy.Problem, or that and a dict from couplings' names "
            f"to affine expressions; it returned a {type(built).__name__}"
        )
    couplings = {coupling.name: coupling for coupling in settings.couplings}
    contributions = {}
    for name, expression in given.items():
        if name not in couplings:
            hint = "" if couplings else "; declare it under [[couplings]]"
            raise InputError(f"{unknown('coupling', name, couplings)}{hint}")
        with at(f"the contribution to {shown(name)}"):
            contributions[name] = _contribution(expression, couplings[name])
    return x, problem, contributions


def _contribution(given: Any, coupling: Coupling) -> Any:
    if isinstance(given, list | tuple) and any(isinstance(e, cp.Expression) for e in given):
        given = cp.hstack(given)
    if not isinstance(given, cp.Expression):
        try:
            numbers = np.asarray(given, float)
        except (TypeError, ValueError, NotImplementedError):
            kind = type(given).__name__
            raise InputError(f"expected an affine expression or numbers, got a {kind}") from None
        if not np.isfinite(numbers).all():
            raise InputError("its numbers must be finite")
        given = cp.Constant(np.full(coupling.size, numbers) if numbers.ndim == 0 else numbers)
    if not given.is_affine() or given.is_complex():
        raise InputError(
            f"{_quoted(given)} is not affine and real; for a convex expression, contribute a new "
            "variable and constrain it to be at least that expression"
        )
    if given.size != coupling.size:
        raise InputError(f"it has {given.size} entries, but the coupling has {coupling.size}")
    return cp.vec(given, order="C")


def _require_convex(place: str, piece: Any) -> None:
    if isinstance(piece, cp.FiniteSet):
        raise InputError(f"{place} is a finite set, so the model is not convex")
    if piece.is_dcp():
        return
    culprit = piece
    while deeper := [argument for argument in culprit.args if not argument.is_dcp()]:
        culprit = deeper[0]
    curvatures = " and ".join(argument.curvature.lower() for argument in culprit.args)
    raise InputError(
        f"{place} does not follow the DCP rules, by which CVXPY proves convexity: "
        f"{_quoted(culprit)} cannot take what is {curvatures}"
    )


def _quoted(expression: Any) -> str:
    return f"`{textwrap.shorten(str(expression), _LONGEST_QUOTE, placeholder=' …')}`"


def _named(variables: Iterable[Any]) -> dict[str, Any]:
    # CVXPY's own names, such as var317, depend on what else the process has done.
    return _distinct(
        (f"var{place}" if variable.name() == f"var{variable.id}" else variable.name(), variable)
        for place, variable in enumerate(variables)
    )


def _distinct(pairs: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    """Keep every entry: the second with a name gets "name#2"."""
    found: dict[str, Any] = {}
    for name, entry in pairs:
        key, number = name, 1
        while key in found:
            number += 1
            key = f"{name}#{number}"
        found[key] = entry
    return found


def _clashing_id(roots: list[Any]) -> int:
    """Return the largest id if two objects share one or may come to, and otherwise 0."""
    kinds = (cp.Variable, cp.Parameter, cp.Constraint)
    ids = [node.id for node in _nodes(roots) if isinstance(node, kinds)]
    largest = max(ids, default=0)
    return int(largest) if len(set(ids)) < len(ids) or largest >= cp.Variable().id else 0


def _nodes(roots: list[Any]) -> Iterator[Any]:
    waiting, seen = list(roots), set()
    while waiting:
        if id(node := waiting.pop()) not in seen:
            seen.add(id(node))
            # Under partial_optimize stands a whole problem, with a list of constraints.
            waiting += node if isinstance(node, list) else node.args
            yield node
