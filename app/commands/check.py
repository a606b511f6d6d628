"""`proxring check`"""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from ..agents.errors import InputError, UserCodeError
from .options import JsonOption, MethodOption, SetOption, load

if TYPE_CHECKING:
    from ..agents.local.part import Part
    from ..agents.settings import Settings
    from ..scenarios.scenario import Scenario
    from ..scenarios.tables.summary import TableSummary
    from .check_party import Checked

    Tables = list[tuple[str, TableSummary]]

# Leaves room for a mapping that is computed by an inner solver.
_ALLOWED_DEFECT = 1e-6


def command(
    scenario: Annotated[
        str,
        typer.Argument(
            metavar="SCENARIO", help="A scenario or an example's name; or a party's folder."
        ),
    ],
    method: MethodOption = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Validate a scenario without running it, or show what a run takes from one party."""
    import sys
    from contextlib import redirect_stdout

    from ..agents.methods.paper.conditions import ring_warnings
    from .check_party import check_deployed

    # What users' code prints must not end up in `--json` output.
    with redirect_stdout(sys.stderr):
        deployed = check_deployed(Path(scenario), _try_own_terms)
    if deployed:
        if method or assignments:
            raise InputError("--method and --set change a scenario; a ring runs as its file says")
        _show_deployed(deployed, as_json)
        return
    problem = load(scenario, assignments).override(method=method).resolved()
    settings = problem.settings
    tables: Tables = []
    exposed: list[str] = []
    with redirect_stdout(sys.stderr):
        parts = _checked_parts(problem, tables, exposed)
    warnings = [
        *ring_warnings(settings, len(parts)),
        *(f"{agent}: {one.table}: {line}" for agent, one in tables for line in one.warnings),
        *exposed,
        *_unused_couplings(settings, parts),
    ]
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)
    counts = {
        "variables": settings.size,
        "private_variables": sum(part.private.count for part in parts),
        "couplings": len(settings.couplings),
        "agents": len(parts),
        "mappings": sum(len(part.user_mappings) for part in parts),
    }
    if as_json:
        read = [{"agent": agent, **asdict(summary)} for agent, summary in tables]
        public = {"name": settings.name, "method": settings.method}
        typer.echo(json.dumps({**public, **counts, "tables": read, "warnings": warnings}))
    else:
        typer.echo("\n".join(_lines(settings, counts, tables)))
        if ruled := [agent.name for agent in problem.agents if "policy" in agent.private]:
            typer.echo(f"the policy allows this run at {', '.join(ruled)}")


def _show_deployed(checked: "Checked", as_json: bool) -> None:
    for warning in checked.warnings:
        typer.echo(f"warning: {warning}", err=True)
    fields = checked.fields | {"warnings": checked.warnings}
    typer.echo(json.dumps(fields) if as_json else checked.text)
    if checked.refusal:
        raise checked.refusal


def _lines(settings: "Settings", counts: dict[str, int], tables: "Tables") -> list[str]:
    from ..scenarios.messages import counted

    texts = {
        key: counted(count, key.replace("_", " ").removesuffix("s"))
        for key, count in counts.items()
        if count
    }
    mappings = texts.pop("mappings", None)
    lines = [f"{settings.name} is valid: {', '.join(texts.values())}, method {settings.method}"]
    lines += [f"{agent}: {summary}" for agent, summary in tables]
    if mappings:
        lines.append(f"{mappings} passed a test on sample points; that is evidence, not proof")
    if privacy := settings.privacy:
        lines.append(f"a run spends ε = {privacy.epsilon:g} and δ = {privacy.delta:g}")
    return lines


def _checked_parts(problem: "Scenario", tables: "Tables", warnings: list[str]) -> list["Part"]:
    """Build every part and try the users' code. The error names each agent that has a fault."""
    from ..agents.runtime.seating import seated_worker
    from ..coordinator.policy import Site
    from ..scenarios.messages import at

    settings, parts, errors = problem.settings, [], []
    names = [spec.name for spec in problem.agents]
    for position, spec in enumerate(problem.agents):
        site = Site(spec, settings, names)
        site.run_locally()
        try:
            part = site.examine(lambda *table: tables.append(table))
            warnings += site.warnings
            with at(spec.place):
                _try_own_terms(part, settings)
                if settings.privacy:
                    # The worker looks at the terms and the ledger, and spends nothing yet.
                    seated_worker(settings, part, position, len(problem.agents), None)
            parts.append(part)
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("\n".join(errors))
    if settings.method == "python":
        _try_own_method(problem, parts)
    return parts


def _try_own_terms(part: "Part", settings: "Settings") -> None:
    import numpy as np

    from ..agents.terms.custom import UserFunction, UserMapping
    from ..agents.terms.mappings import firmness_defect, uses_subgradients

    start = settings.first_point
    start = np.concatenate([start, np.zeros((*start.shape[:-1], part.private.count))], axis=-1)
    try:
        for term in part.objective:
            place = term.label
            if isinstance(term.atom, UserFunction):
                term.atom.value(term.atom.prox(term.affine.apply(start), 1.0))
        for index, member in enumerate(part.constraints):
            place = f"constraints[{index}]"
            if not isinstance(member, UserMapping):
                continue
            defect = firmness_defect(member, part.size)
            # A subgradient projection is not firm, and need not be.
            if defect > _ALLOWED_DEFECT and not uses_subgradients(member.obj):
                raise InputError(
                    f"{place}: the mapping is not firmly nonexpansive: at two sample points, "
                    f"‖Tx − Ty‖² exceeds ⟨Tx − Ty, x − y⟩ by {defect:.2g} ‖x − y‖². Shorten a "
                    "gradient step to 1/L; if T is nonexpansive, use (x + Tx) / 2"
                )
    except UserCodeError as error:
        raise InputError(f"{place}: {error}") from error


def _try_own_method(problem: "Scenario", parts: list["Part"]) -> None:
    """Take one round, since a step shows its faults only when it is called."""
    from ..agents.runtime.in_memory import AgentError, run_in_memory

    settings = problem.settings
    try:
        run_in_memory(replace(settings, stop=replace(settings.stop, rounds=1)), parts)
    except AgentError as error:
        place = problem.agents[error.index].place
        raise InputError(f"{place}: [method]: {error.__cause__}") from error


def _unused_couplings(settings: "Settings", parts: list["Part"]) -> list[str]:
    used = {one.coupling for part in parts for one in part.contributions if one.linear}
    return [
        f"no variable contributes to the coupling {coupling.name!r}"
        for coupling in settings.couplings
        if coupling.name not in used
    ]
