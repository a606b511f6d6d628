"""Writes a party's result folder."""

from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from ...agents.errors import InputError
from ...agents.runtime.summary import Ending
from ..records.files import write_own, write_run
from ..records.result import Result, make_result
from ..records.workspace import make_way
from .ringfile import Ring


class Recorder:
    """Writes the record as soon as the end is known, and never a failure over a result."""

    def __init__(self, ring: Ring, name: str, folder: Path) -> None:
        self.folder, self._ring, self._name = folder, ring, name
        self._result: Result | None = None
        self._trouble: OSError | None = None

    def record(self, ending: Ending) -> None:
        if self._result is not None:
            return
        names = tuple(agent.name for agent in self._ring.agents)
        own = {self._name: ending.own} if ending.own else {}
        conditions = {"operator": self._ring.operator is not None}
        self._result = make_result(self._ring.settings, names, ending, own, conditions)
        if not make_way(self.folder, self._result):
            return
        try:
            write_own(self.folder, self._name, ending.own)
            write_run(self.folder, self._result)
        except OSError as error:
            # Raised later: the neighbours still need to be told the end.
            self._trouble = error

    def result(self) -> Result:
        assert self._result is not None
        if self._trouble and self._result.status != "failed":
            raise InputError(
                f"{self.folder}: cannot write the result: {str(self._trouble.strerror).lower()}. "
                "It is stored; start again with --out and another folder"
            )
        return self._result


def as_stored(result: Result, since: float, remedy: str) -> Result:
    """Mark a result that no ring has computed now, wherever it is printed."""
    when = datetime.fromtimestamp(since, UTC).strftime("%Y-%m-%d %H:%M UTC")
    warning = f"this is a stored result, from the data as they were on {when}; {remedy}"
    message = f"(stored result of {when}, not a new run) {result.message}"
    return replace(result, message=message, warnings=(warning, *result.warnings))
