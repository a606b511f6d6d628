"""`proxring predict`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument, Option, echo


def command(
    run: Annotated[Path, Argument(metavar="RUN", help="A folder that `proxring run --out` wrote.")],
    table: Annotated[Path, Argument(metavar="TABLE", help="A table of new rows.")],
    out: Annotated[Path | None, Option(metavar="FILE", help="By default, standard output.")] = None,
    exposure: Annotated[
        str | None, Option(metavar="COLUMN", help="For a Poisson fit: predict counts, not rates.")
    ] = None,
    offset: Annotated[
        str | None, Option(metavar="COLUMN", help="For terms that had an offset: its column.")
    ] = None,
    site: Annotated[
        str | None, Option(metavar="NAME", help="For a formula with site: the agent of all rows.")
    ] = None,
    missing: Annotated[
        str | None, Option(metavar="drop", help="Leave incomplete rows without a prediction.")
    ] = None,
    sheet: Annotated[str | None, Option(metavar="NAME", help="The sheet of a workbook.")] = None,
    decimal: Annotated[str | None, Option(metavar="MARK", help="The decimal mark.")] = None,
) -> None:
    """Write a prediction for each row of a table, as CSV."""
    from ..agents.errors import InputError
    from ..prediction import predict

    found = predict(
        run,
        table,
        exposure=exposure,
        offset=offset,
        site=site,
        missing=missing,
        sheet=sheet,
        decimal=decimal,
    )
    for warning in found.warnings:
        echo(f"warning: {warning}", err=True)
    if out is None:
        found.write_csv(sys.stdout)
        return
    if out.exists() and out.samefile(table):
        raise InputError(f"{out}: this is the table itself; choose another file for --out")
    try:
        with out.open("w", encoding="utf-8", newline="") as file:
            found.write_csv(file)
    except OSError as error:
        raise InputError(f"{out}: cannot be written: {error.strerror}") from error
    echo(f"Wrote {out}")
