"""The command line."""

import io
import signal
import sys
from importlib import import_module
from typing import Annotated

import typer

from .agents.errors import InputError

_COMMANDS = (
    *("run", "examples", "init", "check", "verify"),
    *("keygen", "deploy", "agent", "operator"),
    *("audit", "reproduce", "report"),
)


def _show_version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"proxring {version('proxring')}")
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version.")
    ] = False,
) -> None:
    """Optimize together without sharing data."""


def build_app() -> typer.Typer:
    # Typer's own tracebacks can print local variables, which here are private data.
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)
    app.callback()(_options)
    for name in _COMMANDS:
        app.command(name)(import_module(f".commands.{name}", __package__).command)
    return app


def main() -> None:
    # An exit, unlike the default action, runs the clean-up; and PID 1 ignores the default.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    # A name that the terminal's encoding lacks must not cost the user the result.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        build_app()(prog_name="proxring")
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(2)
