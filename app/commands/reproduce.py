"""`proxring reproduce`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Exit, Option


def command(
    seed: Annotated[
        int, Option(metavar="N", min=0, help="Draws the instance, starts and shuffled order.")
    ] = 0,
    starts: Annotated[
        int, Option(metavar="N", min=1, max=1000, help="Starting points to average.")
    ] = 100,
    rounds: Annotated[
        int, Option(metavar="N", min=1, max=10_000, help="Rounds of each run.")
    ] = 2000,
    ring: Annotated[
        bool, Option("--ring", help="Run on rings of processes: the same curves, far more slowly.")
    ] = False,
    out: Annotated[
        Path, Option(metavar="DIR", help="Where the tables, curves and pictures go.")
    ] = Path("reproduction"),
) -> None:
    """Run the paper's experiment again, and say which of its findings hold."""
    from ..reproduction.experiment import run_experiment
    from ..reproduction.output import FILES, claim_folder, write_experiment
    from ..reproduction.runs import BrokenRunError, Plan
    from ..reproduction.tables import account

    claim_folder(out)
    try:
        experiment = run_experiment(Plan(seed, starts, rounds, ring), _show_progress)
    except BrokenRunError as error:
        print(f"\nfailed: {error}", file=sys.stderr)
        raise Exit(4) from None
    # Each of the two may fail, and must not take the other with it.
    try:
        print(account(experiment), flush=True)
    finally:
        write_experiment(out, experiment)
    print(f"Wrote {', '.join(FILES)} in {out}", file=sys.stderr)


def _show_progress(done: int, total: int) -> None:
    in_place = sys.stderr.isatty() and done < total
    print(f"run {done} of {total}", end="\r" if in_place else "\n", file=sys.stderr, flush=True)
