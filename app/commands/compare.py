"""`proxring compare`."""

import json
import math
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Exit, Option

from ..agents.errors import InputError
from .options import (
    BandwidthOption,
    CrashOption,
    DelayOption,
    InProcessOption,
    JsonOption,
    MaxRoundsOption,
    NoOperatorOption,
    ResumeOption,
    RoundsOption,
    ScenarioArgument,
    SetOption,
    StepsOption,
    ToleranceOption,
)

if TYPE_CHECKING:
    from ..comparison.running import Finished
    from ..comparison.variants import Variant
    from ..coordinator.records.result import Result


def command(
    scenario: ScenarioArgument,
    out: Annotated[Path, Option(metavar="DIR", help="Gets a folder for each run, and the report.")],
    method: Annotated[
        list[str] | None, Option(metavar="NAME", help="A method to run; give it several times.")
    ] = None,
    vary: Annotated[
        list[str] | None,
        Option(metavar="KEY=A,B", help="Values to try, such as gamma.scale=1e-3,1e-2."),
    ] = None,
    optimum: Annotated[
        float | None,
        Option(metavar="F", help="The optimal objective; by default consensus finds it."),
    ] = None,
    jobs: Annotated[
        int | None, Option(metavar="N", min=1, help="Runs at a time; by default one for each core.")
    ] = None,
    steps: StepsOption = None,
    rounds: RoundsOption = None,
    max_rounds: MaxRoundsOption = None,
    tolerance: ToleranceOption = None,
    no_operator: NoOperatorOption = False,
    in_process: InProcessOption = False,
    resume: ResumeOption = False,
    delay: DelayOption = None,
    bandwidth: BandwidthOption = None,
    crash: CrashOption = None,
    assignments: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Run every combination of methods and settings, and compare what each one cost."""
    from ..comparison import output
    from ..comparison.variants import Sweep
    from ..coordinator.launch.network import parse_network
    from ..coordinator.launch.options import Launch
    from ..coordinator.launch.pool import cores
    from ..coordinator.records.result import EXIT_CODES
    from ..coordinator.records.workspace import locked
    from ..scenarios.examples.registry import parse_assignments

    if optimum is not None and not math.isfinite(optimum):
        raise InputError(f"--optimum: expected a finite number, got {optimum}")
    network = parse_network(delay, bandwidth, crash)
    launch = Launch(not no_operator, in_process, out, resume, network)
    options = {"steps": steps, "rounds": rounds, "max_rounds": max_rounds, "tolerance": tolerance}
    sweep = Sweep(scenario, parse_assignments(assignments or []), options, launch)
    variants = sweep.variants(method or [], vary or [])
    output.check_folder(out)
    with locked(out):
        runs = _run_and_show(variants, jobs or cores(), optimum)
        # Before the files, so that a full disk does not cost the table too.
        print(json.dumps({"runs": output.to_json(runs)}) if as_json else output.table_text(runs))
        output.write_comparison(out, runs)
    print(f"Wrote {out / output.REPORT_FILE} and {out / output.TABLE_FILE}", file=sys.stderr)
    if any(run.result.status == "failed" for run in runs):
        raise Exit(EXIT_CODES["failed"])


def _run_and_show(variants: list["Variant"], jobs: int, optimum: float | None) -> list["Finished"]:
    from concurrent.futures.process import BrokenProcessPool

    from .. import display
    from ..agents.methods.paper.conditions import ring_warnings
    from ..comparison.running import Audience, run_all
    from ..coordinator.records.result import EXIT_CODES

    said: set[str] = set()

    def warn_once(variant: "Variant", lines: list[str]) -> None:
        display.warn(f"{variant.label}: {line}" for line in lines if line not in said)
        said.update(lines)

    def ended(variant: "Variant", result: "Result", warnings: list[str]) -> None:
        warn_once(variant, [*warnings, *result.warnings])
        detail = f": {result.message}" if result.status == "failed" else ""
        print(f"{variant.label}: {result.status} at round {result.rounds}{detail}", file=sys.stderr)

    def progress(done: int, under_way: dict[str, int]) -> None:
        rounds = (f"  {label}: round {round}" for label, round in under_way.items())
        line.show(f"{done} of {len(variants)} runs done{''.join(rounds)}")

    for variant in variants:
        warn_once(variant, ring_warnings(variant.scenario.settings, len(variant.scenario.agents)))
    with display.progress() as line:
        try:
            return run_all(variants, jobs, optimum, Audience(progress, ended))
        except BrokenProcessPool:
            print("failed: a process of the comparison was killed", file=sys.stderr)
            raise Exit(EXIT_CODES["failed"]) from None
