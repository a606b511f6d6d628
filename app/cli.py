"""The command line."""

import errno
import io
import re
import signal
import sys
from importlib import import_module
from typing import Annotated, Any

import typer
from typer.core import TyperCommand

from .agents.errors import InputError
from .commands import party

# Each is the `command` of a module in commands/; a party's two share one module.
_COMMANDS = (
    *("run", "compare", "examples", "init", "check", "verify"),
    *("keygen", "deploy", "agent", "operator", "submit", "approve", "relay"),
    *("audit", "reproduce", "report", "predict"),
)


class _Command(TyperCommand):
    """Shows an argument as other tools do: SCENARIO, not {SCENARIO} or SCENARIO <str>."""

    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return [re.sub("[{}]", "", piece) for piece in super().collect_usage_pieces(ctx)]

    def get_help(self, ctx: Any) -> str:
        arguments, title, options = super().get_help(ctx).partition("\nOptions:")
        return re.sub(r"<\S+>", lambda found: " " * len(found[0]), arguments) + title + options

    def get_short_help_str(self, limit: int = 45) -> str:
        """The list of commands wraps the first sentence, and does not cut it."""
        return super().get_short_help_str(sys.maxsize)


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
    app = typer.Typer(
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    )
    app.callback()(_options)
    for name in _COMMANDS:
        if name in party.HELP:
            app.command(name, cls=_Command, help=party.HELP[name])(party.command)
        else:
            app.command(name, cls=_Command)(import_module(f".commands.{name}", __package__).command)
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
        _refuse(str(error))
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT):
            _refuse(f"there is no space left to write {error.filename or 'a file'}")
        if error.errno not in (errno.EMFILE, errno.ENFILE):
            raise
        _refuse("too many open files; raise the limit with `ulimit -n`")


def _refuse(cause: str) -> None:
    print(f"error: {cause}", file=sys.stderr)
    sys.exit(2)
