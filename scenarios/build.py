"""Build one agent's functions and sets. Only that agent's process reads its files."""

from collections.abc import Callable

from ..agents.local.closest import Closest
from ..agents.local.part import Constraint, Part
from ..agents.settings import Settings
from ..agents.terms.atoms import ConvexSet, Function
from ..agents.terms.custom import UserFunction, UserMapping
from ..agents.terms.functions import FUNCTIONS
from ..agents.terms.sets import SETS
from ..agents.terms.term import Affine, Term
from .messages import at
from .operands import Operands, count, read_operands, read_point
from .scenario import AgentSpec
from .usercode import UserCode


def build_part(spec: AgentSpec, settings: Settings) -> Part:
    """Read the agent's files, import its code, and return its part of the problem."""
    variables = settings.variables
    size, private, code = count(variables), spec.private, UserCode(spec.folder)
    objective, constraints, anchor, bound = [], [], None, None
    with at(spec.place):
        for index, term in enumerate(private.get("objective", ())):
            with at(f"objective[{index}]"):
                objective.append(_function(read_operands(term, variables, spec.folder), size, code))
        for index, term in enumerate(private.get("constraints", ())):
            with at(f"constraints[{index}]"):
                operands = read_operands(term, variables, spec.folder)
                constraints.append(_constraint(operands, size, code))
        if "anchor" in private:
            with at("anchor"):
                anchor = read_point(private["anchor"], variables, spec.folder)
        if "bound" in private:
            with at("bound"):
                bound = _set(read_operands(private["bound"], variables, spec.folder), size)
        return Part(size, objective, constraints, anchor, bound)


def _affine(term: Operands, size: int) -> Affine:
    return Affine(size, on=term.on, matrix=term.matrix, offset=term.offset)


def _function(term: Operands, size: int, code: UserCode) -> Term:
    if term.kind == "python":
        own = code.load(term.keys["object"])
        atom = UserFunction(own, term.size, scale=term.keys.get("scale", 1.0))
        return Term(atom, _affine(term, size))
    function: Callable[..., Function] = FUNCTIONS[term.kind]
    return Term(function(term.size, **term.keys), _affine(term, size))


def _set(term: Operands, size: int) -> Term:
    convex_set: Callable[..., ConvexSet] = SETS[term.kind]
    return Term(convex_set(term.size, **term.keys), _affine(term, size))


def _constraint(term: Operands, size: int, code: UserCode) -> Constraint:
    if term.kind == "python":
        return UserMapping(code.load(term.keys["object"]), _affine(term, size))
    if term.kind != "closest":
        return _set(term, size)
    sets, within = [], None
    for index, inner in enumerate(term.keys["sets"]):
        with at(f"sets[{index}]"):
            sets.append(_set(inner, size))
    if "within" in term.keys:
        with at("within"):
            within = _set(term.keys["within"], size)
    return Closest(sets, term.keys.get("weights"), within)
