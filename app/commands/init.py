"""`proxring init`"""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from .options import SetOption


def command(
    example: Annotated[
        str, typer.Argument(metavar="EXAMPLE", help="One of `proxring examples`.")
    ] = "stackloss",
    folder: Annotated[
        Path | None,
        typer.Argument(metavar="DIR", help="Where to put it; by default a folder of its name."),
    ] = None,
    assignments: SetOption = None,
) -> None:
    """Copy a built-in example to a folder, to edit. No file is overwritten."""
    from ..scenarios.examples.registry import EXAMPLES, parse_assignments
    from ..scenarios.export import write_files, write_scenario
    from ..scenarios.values import choice

    chosen = EXAMPLES[choice(example, "example", EXAMPLES)]
    folder = folder or Path(example)
    scenario = chosen.generated(parse_assignments(assignments or []))
    if scenario is None:
        write_files({Path(file.name): file for file in chosen.files}, folder)
    else:
        write_scenario(scenario, folder)
    path = folder / "scenario.toml"
    typer.echo(f"Wrote {path}. Edit it, then: proxring run {shlex.quote(str(path))}")
