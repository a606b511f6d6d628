"""Build one agent's functions and sets. Only that agent's process reads its files."""

import logging
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from ..agents.errors import InputError
from ..agents.local.closest import Closest
from ..agents.local.part import Constraint, Contribution, Part, Private
from ..agents.local.reading import Reading
from ..agents.settings import Budget, Privacy, Settings
from ..agents.terms.atoms import ConvexSet, Function
from ..agents.terms.checks import EntryError
from ..agents.terms.custom import UserFunction, UserMapping
from ..agents.terms.functions import FUNCTIONS
from ..agents.terms.sets import SETS
from ..agents.terms.term import Affine, Term
from .compatibility import check_part
from .messages import at, shown, unknown
from .operands import (
    Operands,
    Scope,
    Variables,
    count,
    read_contribution,
    read_operands,
    read_point,
)
from .scenario import AgentSpec
from .tables.summary import TableSummary, bounds_warnings, summarize
from .usercode import UserCode

log = logging.getLogger("proxring")


def log_summary(agent: str, summary: TableSummary) -> None:
    log.info("%s: %s", agent, summary)
    for warning in summary.warnings:
        log.warning("warning: %s: %s: %s", agent, summary.table, warning)


def build_part(
    spec: AgentSpec,
    settings: Settings,
    tell: Callable[[str, TableSummary], None] = log_summary,
    seen: Callable[[Operands], None] = lambda term: None,
) -> Part:
    """Read the agent's files, import its code, and return its part of the problem.

    `tell` hears what each table held, which is for the agent's owner alone. `seen` is given
    each term that has `data`.
    """
    with at(spec.place):
        if spec.has_private_variables and not settings.private_variables:
            raise InputError(
                "this part has variables of its own, so every party's ring file must say "
                "format = 2 and private_variables = true"
            )
        check_part(spec.private, settings)
        builder = _Builder(spec, settings, seen)
        part = builder.part()
    for summary in builder.summaries:
        tell(spec.name, summary)
    return part


def _agent_scope(spec: AgentSpec, settings: Settings) -> Scope:
    """Return what the agent's terms can name: the shared variables, then its own."""
    with at("private"):
        variables = _joined(settings.variables, spec.private.get("private", 0))
    return Scope(
        variables, spec.folder, settings.columns, settings.privacy is not None, settings.inference
    )


def _joined(shared: Variables, own: list[str] | int) -> Variables:
    if isinstance(own, int):
        if isinstance(shared, int) or not shared:
            return count(shared) + own
        return (*shared, *[""] * own)
    if isinstance(shared, int):
        return (*[""] * shared, *own)
    if both := set(own).intersection(shared):
        raise InputError(f"{shown(min(both))} is a shared variable too; rename one")
    return (*shared, *own)


class _Builder:
    def __init__(
        self, spec: AgentSpec, settings: Settings, seen: Callable[[Operands], None]
    ) -> None:
        self._spec, self._settings, self._keys = spec, settings, spec.private
        self._seen = seen
        self._code = UserCode(spec.folder)
        self._scope = _agent_scope(spec, settings)
        self._budget = self._read_budget()
        self._size = count(self._scope.variables)
        self.summaries: list[TableSummary] = []

    def part(self) -> Part:
        if "model" in self._keys:
            return self._model()
        reading, losses = self._read_table() if "table" in self._keys else (None, [])
        if self._settings.describe:
            # Penalties and constraints name the variables of a fit, and there are none.
            return Part(0, reading=reading)
        anchor, bound = None, None
        objective = losses + self._each("objective", self._function)
        constraints = self._each("constraints", self._constraint)
        contributions = self._each("contributions", self._contribution)
        if "anchor" in self._keys:
            with at("anchor"):
                anchor = read_point(self._keys["anchor"], self._scope)
        if "bound" in self._keys:
            with at("bound"):
                bound = self._set(read_operands(self._keys["bound"], self._scope), "bound")
        return Part(
            self._size,
            objective,
            constraints,
            anchor,
            bound,
            private=self._private(),
            contributions=contributions,
            budget=self._budget,
            step=self._step(),
            reading=reading,
        )

    def _read_table(self) -> tuple[Reading, list[Term]]:
        from .formulas.site import read_site

        with at("table"):
            site = read_site(
                self._keys["table"], self._spec.folder, self._spec.name, self._settings
            )
        self.summaries.append(site.summary)
        return site.reading, [site.loss] if site.loss else []

    def _each(self, key: str, build: Callable[[Mapping[str, Any], str], Any]) -> list[Any]:
        built = []
        for index, entry in enumerate(self._keys.get(key, ())):
            with at(label := f"{key}[{index}]"):
                built.append(build(entry, label))
        return built

    def _private(self) -> Private:
        own, shared = self._keys.get("private", 0), self._settings.size
        names = [f"z{index}" for index in range(own)] if isinstance(own, int) else own
        positions = {name: shared + index for index, name in enumerate(names)}
        return Private(len(names), positions)

    def _model(self) -> Part:
        from .models import build_model

        with at("model"):
            model = build_model(self._code.load(self._keys["model"]), self._settings)
        return Part(
            model.size,
            model.objective,
            model.constraints,
            private=model.private,
            contributions=model.contributions,
        )

    def _read_budget(self) -> Budget | None:
        ledger = self._spec.ledger
        if ledger is None:
            return None
        if self._settings.privacy is None:
            raise InputError(
                "budget: this agent answers only under differential privacy, and the ring has "
                "no [privacy]"
            )
        limit = self._keys["budget"]
        return Budget(Privacy(limit["epsilon"], limit["delta"], limit["honest"]), ledger)

    def _step(self) -> Callable[..., Any] | None:
        if self._settings.method != "python" or self._spec.step_reference is None:
            return None
        with at("[method]: object"):
            step = UserCode(self._spec.step_folder).load(self._spec.step_reference)
            if not callable(step):
                raise InputError(f"expected a function step(agent, x, n), got {shown(step)}")
        return step

    def _affine(self, term: Operands) -> Affine:
        return Affine(self._size, on=term.on, matrix=term.matrix, offset=term.offset)

    def _function(self, keys: Mapping[str, Any], label: str) -> Term:
        term = read_operands(keys, self._scope)
        if term.kind != "python":
            return self._term(FUNCTIONS[term.kind], term, label)
        own = self._code.load(term.keys.pop("object"))
        return self._term(partial(UserFunction, own), term, label)

    def _set(self, term: Operands, label: str) -> Term:
        return self._term(SETS[term.kind], term, label)

    def _term(self, make: Callable[..., Function | ConvexSet], term: Operands, label: str) -> Term:
        if design := term.design:
            self._seen(term)
        try:
            atom = make(term.size, **term.keys)
        except EntryError as error:
            if design is None or error.key not in design.extra_names:
                raise
            place = design.place(error.index, design.extra_names[error.key])
            raise InputError(f"{place}: {error.cause}") from None
        if design or term.warnings or ("labels" in term.keys and term.matrix is not None):
            table = term.table.name if term.table else label
            summary = summarize(label, table, design, term.keys, self._scope.columns)
            summary.warnings.extend(term.warnings)
            summary.warnings.extend(
                bounds_warnings(term.outside, clipped=self._scope.under_privacy)
            )
            self.summaries.append(summary)
        return Term(atom, self._affine(term), term.table, label)

    def _constraint(self, keys: Mapping[str, Any], label: str) -> Constraint:
        term = read_operands(keys, self._scope)
        if term.kind == "python":
            if term.table and self._scope.under_privacy:
                raise InputError("[privacy] covers a table in a loss, but not in a mapping")
            if term.design:
                self._seen(term)
            return UserMapping(self._code.load(term.keys["object"]), self._affine(term))
        if term.kind != "closest":
            return self._set(term, label)
        sets, within = [], None
        for index, member in enumerate(term.keys["sets"]):
            with at(f"sets[{index}]"):
                sets.append(self._set(member, f"{label}.sets[{index}]"))
        if "within" in term.keys:
            with at("within"):
                within = self._set(term.keys["within"], f"{label}.within")
        return Closest(sets, term.keys.get("weights"), within)

    def _contribution(self, keys: Mapping[str, Any], label: str) -> Contribution:
        couplings = {coupling.name: coupling for coupling in self._settings.couplings}
        if keys["to"] not in couplings:
            hint = "" if couplings else "; declare it under [[couplings]]"
            raise InputError(f"to: {unknown('coupling', keys['to'], couplings)}{hint}")
        linear, constant = read_contribution(keys, couplings[keys["to"]], self._scope)
        return Contribution(keys["to"], self._affine(linear) if linear else None, constant)
