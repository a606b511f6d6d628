"""`proxring verify`"""

import json
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .options import JsonOption, MethodOption, ScenarioArgument, SetOption, load

if TYPE_CHECKING:
    from ..central import CentralAnswer, CentralProblem
    from ..coordinator.records.result import Result
    from ..scenarios.scenario import Scenario

# Two solvers that each stop within the tolerance can differ by more than it.
_MARGIN = 10
# The share of the objective's magnitude below which the central optimum counts as zero.
_ZERO = 1e-10
_VERDICTS = {
    True: "The two agree.",
    False: "The two disagree.",
    None: "No verdict: the central solver did not reach an accurate answer.",
}


def command(
    scenario: ScenarioArgument,
    method: MethodOption = None,
    tolerance: Annotated[
        float | None,
        typer.Option(metavar="T", help="The run's tolerance; a gap may be ten times this."),
    ] = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Compare the ring's answer with a central CVXPY solve, which reads every agent's data."""
    from ..central import CentralProblem
    from ..coordinator.launch.launcher import run_ring

    problem = load(scenario, assignments).override(method=method, tolerance=tolerance).resolved()
    problem = _without_budgets(problem)
    whole = CentralProblem(problem)
    central = whole.solve()
    ring = run_ring(problem)
    if ring.status == "failed":
        typer.echo(f"failed: {ring.message}", err=True)
        raise typer.Exit(ring.exit_code)
    report = compare(ring, whole, central, _MARGIN * problem.settings.stop.tolerance)
    typer.echo(json.dumps(report, allow_nan=False) if as_json else _describe(report))
    raise typer.Exit(0 if _is_estimate(report) else {True: 0, False: 1, None: 3}[report["agree"]])


def _without_budgets(scenario: "Scenario") -> "Scenario":
    """Whoever verifies reads all the rows anyway, so the run spends from no agent's ledger."""
    agents = (
        replace(agent, private={k: v for k, v in agent.private.items() if k != "budget"})
        for agent in scenario.agents
    )
    return replace(scenario, agents=tuple(agents))


def compare(
    ring: "Result", whole: "CentralProblem", central: "CentralAnswer", allowed: float
) -> dict[str, Any]:
    """Judge by the objective, the constraints and the prices: there can be many minimizers."""
    gap = relative = distance = prices = None
    agree: bool | None = ring.status == central.status in ("infeasible", "unbounded")
    objective = ring.objective
    if ring.status == "estimated" and ring.x is not None:
        objective = whole.value_at(ring.x)
    if not (ring.x is None or objective is None or central.x is None or central.objective is None):
        gap = objective - central.objective
        size = abs(central.objective)
        size = size if size > _ZERO * central.magnitude else central.magnitude
        relative = abs(gap) / size
        distance = float(abs(ring.x - central.x).max()) if ring.x.size else None
        slack = allowed * float(abs(ring.x).max(initial=1.0))
        feasible = ring.status == "solved" or (
            ring.violation is not None and ring.violation <= slack
        )
        agree = ring.exit_code == 0 and feasible and relative <= allowed
        if ring.prices and central.prices:
            # An objective within ε of the optimum fixes the prices only to about √ε.
            least = central.objective - allowed * size
            prices = _compare_prices(ring.prices, central.prices, whole, allowed**0.5, least)
            agree = agree and prices["optimal"]
    unsure = central.status == "failed" or (central.status == "inaccurate" and not agree)
    return {
        "agree": None if unsure or ring.status == "estimated" else agree,
        "gap": gap,
        "relative_gap": relative,
        "allowed_gap": allowed,
        "distance": distance,
        **({"prices": prices} if prices else {}),
        "ring": {
            "status": ring.status,
            "method": ring.method,
            "objective": objective,
            "violation": ring.violation,
            "rounds": ring.rounds,
        },
        "central": {"status": central.status, "objective": central.objective},
    }


def _compare_prices(
    ring: Any, central: Any, whole: "CentralProblem", allowed: float, least: float
) -> dict[str, Any]:
    """Prices that differ are still right if they prove the optimum to be at least `least`."""
    distance = max(float(abs(ring[name] - central[name]).max()) for name in central)
    margin = allowed * max(float(abs(price).max()) for price in central.values())
    optimal: bool | None = True
    if distance > margin:
        bound = whole.dual_value(ring, margin)
        optimal = None if bound is None else bound >= least
    return {"distance": distance, "allowed_distance": margin, "optimal": optimal}


def _is_estimate(report: dict[str, Any]) -> bool:
    return bool(report["ring"]["status"] == "estimated")


def _describe(report: dict[str, Any]) -> str:
    lines = []
    for side in ("ring", "central"):
        figures = dict(report[side])
        parts = [figures.pop("status")] + [
            f"{key} {value:{'.10g' if key == 'objective' else '.2g'}}"
            if isinstance(value, float)
            else f"{key} {value}"
            for key, value in figures.items()
            if value is not None
        ]
        lines.append(f"{side:<9}{', '.join(parts)}")
    if report["gap"] is not None:
        line = f"gap      {report['gap']:.2g}, relative {report['relative_gap']:.2g}"
        if not _is_estimate(report):
            line += f" (allowed {report['allowed_gap']:.2g})"
        if report["distance"] is not None:
            line += f"; x differs by up to {report['distance']:.2g}"
        lines.append(line)
    if prices := report.get("prices"):
        line = f"prices   differ by up to {prices['distance']:.2g}"
        line += f" (allowed {prices['allowed_distance']:.2g})"
        if prices["optimal"] and prices["distance"] > prices["allowed_distance"]:
            line += "; the ring's prove the same optimum, so both are right"
        lines.append(line)
    if _is_estimate(report):
        return "\n".join([*lines, "A private estimate has noise in it; the gap is what it costs."])
    return "\n".join([*lines, _VERDICTS[report["agree"]]])
