"""`proxring check`"""

import json
from typing import TYPE_CHECKING

import typer

from ..agents.errors import InputError, UserCodeError
from .options import JsonOption, MethodOption, ScenarioArgument, SetOption, load

if TYPE_CHECKING:
    from ..agents.settings import Settings
    from ..scenarios.scenario import AgentSpec

# Leaves room for a mapping that is computed by an inner solver.
_ALLOWED_DEFECT = 1e-6


def command(
    scenario: ScenarioArgument,
    method: MethodOption = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Validate a scenario, its data and its Python code, without running it."""
    from ..agents.methods.paper.conditions import ring_warnings

    problem = load(scenario, assignments).override(method=method).resolved()
    settings = problem.settings
    mappings, errors = 0, []
    for spec in problem.agents:
        try:
            mappings += _check_agent(spec, settings)
        except InputError as error:
            errors.append(str(error))
    if errors:
        raise InputError("\n".join(errors))
    warnings = ring_warnings(settings, len(problem.agents))
    for warning in warnings:
        typer.echo(f"warning: {warning}", err=True)
    counts = {"variables": settings.size, "agents": len(problem.agents), "mappings": mappings}
    if as_json:
        facts = {"name": settings.name, "method": settings.method, **counts, "warnings": warnings}
        typer.echo(json.dumps(facts))
        return
    variables, agents, tested = (
        f"{count:,} {noun.removesuffix('s') if count == 1 else noun}"
        for noun, count in counts.items()
    )
    typer.echo(f"{settings.name} is valid: {variables}, {agents}, method {settings.method}")
    if mappings:
        typer.echo(f"{tested} firmly nonexpansive on sample points; that is evidence, not proof")


def _check_agent(spec: "AgentSpec", settings: "Settings") -> int:
    """Build the part and try the user's code. Return the number of mappings tested."""
    from ..agents.terms.custom import UserFunction, UserMapping
    from ..agents.terms.mappings import firmness_defect
    from ..scenarios.build import build_part
    from ..scenarios.messages import at

    part = build_part(spec, settings)
    with at(spec.place):
        part.require(settings.method)
    mappings = 0
    try:
        for index, term in enumerate(part.objective):
            place = f"{spec.place}: objective[{index}]"
            if isinstance(term.atom, UserFunction):
                term.atom.value(term.atom.prox(term.affine.apply(settings.first_point), 1.0))
        for index, member in enumerate(part.constraints):
            place = f"{spec.place}: constraints[{index}]"
            if not isinstance(member, UserMapping):
                continue
            mappings += 1
            defect = firmness_defect(member, settings.size)
            if defect > _ALLOWED_DEFECT:
                raise InputError(
                    f"{place}: the mapping is not firmly nonexpansive: at two sample points, "
                    f"‖Tx − Ty‖² exceeds ⟨Tx − Ty, x − y⟩ by {defect:.2g} ‖x − y‖². Shorten a "
                    "gradient step to 1/L; if T is nonexpansive, use (x + Tx) / 2"
                )
    except UserCodeError as error:
        raise InputError(f"{place}: {error}") from error
    return mappings
