"""`proxring verify`"""

import json
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .options import JsonOption, MethodOption, ScenarioArgument, SetOption, load

if TYPE_CHECKING:
    from ..central import CentralAnswer
    from ..coordinator.records.result import Result

# Two solvers that each stop within the tolerance can differ by more than it.
_MARGIN = 10
# The share of the objective's magnitude below which the central optimum counts as zero.
_ZERO = 1e-10


def command(
    scenario: ScenarioArgument,
    method: MethodOption = None,
    tolerance: Annotated[
        float | None, typer.Option(help="The run's tolerance; a gap may be ten times this.")
    ] = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare the ring's answer with a central CVXPY solve, which reads every agent's data."""
    from ..central import solve_central
    from ..coordinator.launch.launcher import run_ring

    problem = load(scenario, assignments).override(method=method, tolerance=tolerance).resolved()
    central = solve_central(problem)
    ring = run_ring(problem)
    report = _compare(ring, central, _MARGIN * problem.settings.stop.tolerance)
    if ring.status == "failed":
        typer.echo(f"failed: {ring.message}", err=True)
        raise typer.Exit(ring.exit_code)
    typer.echo(json.dumps(report, allow_nan=False) if as_json else _describe(report))
    raise typer.Exit({True: 0, False: 1, None: 3}[report["agree"]])


def _compare(ring: "Result", central: "CentralAnswer", allowed: float) -> dict[str, Any]:
    """Judge by the objective and the constraints: a problem can have many minimizers."""
    gap = relative = distance = None
    agree: bool | None = ring.status == central.status in ("infeasible", "unbounded")
    if not (
        ring.x is None or ring.objective is None or central.x is None or central.objective is None
    ):
        gap = ring.objective - central.objective
        size = abs(central.objective)
        relative = abs(gap) / (size if size > _ZERO * central.magnitude else central.magnitude)
        distance = float(abs(ring.x - central.x).max())
        slack = allowed * max(1.0, float(abs(ring.x).max()))
        feasible = ring.status == "solved" or (
            ring.violation is not None and ring.violation <= slack
        )
        agree = ring.exit_code == 0 and feasible and relative <= allowed
    if central.status == "failed" or (central.status == "inaccurate" and not agree):
        agree = None
    return {
        "agree": agree,
        "gap": gap,
        "relative_gap": relative,
        "allowed_gap": allowed,
        "distance": distance,
        "ring": {
            key: getattr(ring, key)
            for key in ("status", "method", "objective", "violation", "rounds")
        },
        "central": {"status": central.status, "objective": central.objective},
    }


def _describe(report: dict[str, Any]) -> str:
    lines = []
    for side in ("ring", "central"):
        facts = dict(report[side])
        parts = [facts.pop("status")] + [
            f"{key} {value:{'.10g' if key == 'objective' else '.2g'}}"
            if isinstance(value, float)
            else f"{key} {value}"
            for key, value in facts.items()
            if value is not None
        ]
        lines.append(f"{side:<9}{', '.join(parts)}")
    if report["gap"] is not None:
        lines.append(
            f"gap      {report['gap']:.2g}, relative {report['relative_gap']:.2g} "
            f"(allowed {report['allowed_gap']:.2g}); x differs by up to {report['distance']:.2g}"
        )
    verdicts = {
        True: "The two agree.",
        False: "The two disagree.",
        None: "No verdict: the central solver did not reach an accurate answer.",
    }
    return "\n".join([*lines, verdicts[report["agree"]]])
