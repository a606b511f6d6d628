"""`proxring examples`"""

import json

import typer

from .options import JsonOption


def command(as_json: JsonOption = False) -> None:
    """List the built-in examples."""
    from ..scenarios.examples.registry import EXAMPLES

    examples = EXAMPLES.values()
    if as_json:
        rows = [
            {"name": one.name, "description": one.description, "parameters": [*one.parameters]}
            for one in examples
        ]
        typer.echo(json.dumps({"examples": rows}))
        return
    width = max(map(len, EXAMPLES))
    for one in examples:
        adjustable = f" (--set {', '.join(one.parameters)})" if one.parameters else ""
        typer.echo(f"{one.name:<{width}}  {one.description}{adjustable}")
    typer.echo("\nRun one with `proxring run NAME`, or copy it to edit with `proxring init NAME`.")
