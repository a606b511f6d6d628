"""What the owner of a local run is told while it runs."""

import logging
from collections.abc import Callable
from pathlib import Path

from ...agents.methods.base import Figures
from ...protocol import messages

_PROTOCOL_FOLDER = Path(messages.__file__).parent


class Watcher:
    """What happens during a run. Override what you want to see."""

    def started(self, name: str, pid: int) -> None:
        pass

    def restarted(self, name: str, how: str) -> None:
        pass

    def warned(self, name: str, text: str) -> None:
        pass

    def progress(self, round: int, figures: Figures | None) -> None:
        pass

    def watch(self, progress: messages.Progress | None, rows: list[Figures]) -> None:
        """Take what the operator has been told since the last call."""


def attributed(name: str, text: str) -> str:
    """Return a warning that begins with its agent's name, once."""
    return f"{name}: {text.removeprefix(f'{name}: ')}"


class WarningCollector(Watcher):
    def __init__(self) -> None:
        self.lines: list[str] = []

    def warned(self, name: str, text: str) -> None:
        self.lines.append(attributed(name, text))


class WarningHandler(logging.Handler):
    """Passes on the warnings that an agent logs about its own part.

    Errors can quote a user's code, and stay in the agent's log. So do notes on links, which in a
    local run only echo a restart.
    """

    def __init__(self, tell: Callable[[str], None]) -> None:
        super().__init__(logging.WARNING)
        self._tell = tell

    def emit(self, record: logging.LogRecord) -> None:
        is_about_a_link = Path(record.pathname).is_relative_to(_PROTOCOL_FOLDER)
        if record.levelno == logging.WARNING and not is_about_a_link:
            self._tell(record.getMessage().removeprefix("warning: "))
