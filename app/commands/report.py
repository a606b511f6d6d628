"""`proxring report`."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo


def command(
    runs: Annotated[
        list[Path], Argument(metavar="DIR...", help="Folders that `proxring run --out` wrote.")
    ],
    out: Annotated[
        Path | None,
        Option(metavar="FILE", help="By default DIR/report.html; comparison.html for several."),
    ] = None,
) -> None:
    """Write one self-contained HTML page for a run, or to compare several."""
    from ..report.output import write_report

    echo(f"Wrote {write_report(runs, out)}")
