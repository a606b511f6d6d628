"""Helpers for tests that start real processes."""

import subprocess
import sys
import time
from pathlib import Path

import psutil

COMMAND = [sys.executable, "-m", "proxring"]


def proxring_command(*arguments, **options):
    command = [*COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=200, **options)


def command_here(*arguments, input=None):
    """Run a command in this process, which saves an interpreter's start. InputError is raised."""
    from typer.testing import CliRunner

    from proxring.cli import build_app

    words = list(map(str, arguments))
    return CliRunner().invoke(build_app(), words, input, catch_exceptions=False)


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.02)
    return value


def is_alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def party_pids(out):
    texts = {path.parent.name: path.read_text() for path in Path(out).glob("parties/*/pid")}
    return {name: int(text) for name, text in texts.items() if text}
