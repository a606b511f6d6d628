"""Runs a scenario in this process: the ring's iterates, with none of its privacy."""

import logging
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

from ...agents.errors import InputError, public_cause
from ...agents.methods.base import Figures, OwnResult
from ...agents.runtime.history import Traffic
from ...agents.runtime.in_memory import AgentError, run_in_memory
from ...agents.runtime.summary import Ending, summarize
from ...protocol.messages import Failure
from ...scenarios.scenario import Scenario
from ..policy import Site
from ..records.files import write_own, write_run
from ..records.result import Result, make_result
from ..records.workspace import claim_run_folder, keep_log, make_way, party_folder
from .watcher import WarningHandler, Watcher


def run_in_process(
    scenario: Scenario,
    *,
    operator: bool = True,
    out: Path | None = None,
    watcher: Watcher | None = None,
) -> Result:
    """Raises InputError for bad input."""
    scenario = scenario.resolved()
    names = tuple(agent.name for agent in scenario.agents)
    # What users' code prints must not end up in `--json` output.
    with claim_run_folder(out, resume=False), redirect_stdout(sys.stderr):
        ending, own = _run(scenario, operator, watcher or Watcher())
        conditions = {"operator": operator, "in_process": True}
        result = make_result(scenario.settings, names, ending, own, conditions)
        if out and make_way(out, result):
            for index, name in enumerate(names):
                if name in own and (own[name].values or own[name].multipliers):
                    write_own(party_folder(out, index, name), name, own[name])
            write_run(out, result)
    return result


class _Speaker:
    """Puts the name of the agent whose turn it is on each warning."""

    def __init__(self, names: list[str], watcher: Watcher) -> None:
        self._names, self._watcher = names, watcher
        self._name = "an agent"

    def attend(self, index: int | None) -> None:
        self._name = "an agent" if index is None else self._names[index]

    @contextmanager
    def listening(self) -> Iterator[None]:
        handler = WarningHandler(lambda text: self._watcher.warned(self._name, text))
        log = logging.getLogger("proxring")
        log.addHandler(handler)
        try:
            yield
        finally:
            log.removeHandler(handler)


def _run(
    scenario: Scenario, operator: bool, watcher: Watcher
) -> tuple[Ending, dict[str, OwnResult]]:
    settings, names = scenario.settings, [agent.name for agent in scenario.agents]
    speaker = _Speaker(names, watcher)
    own: dict[int, OwnResult] = {}
    carried: dict[int, Traffic] = {}
    total = (0, 0)

    def progress(figures: Figures) -> None:
        speaker.attend(None)
        watcher.progress(figures.round, figures)

    def count(round: int, laps: int, payload_bytes: int) -> None:
        nonlocal total
        carried.setdefault(round, (round, laps, payload_bytes))
        total = laps, payload_bytes

    try:
        with speaker.listening():
            parts, sites = [], [Site(agent, settings, names) for agent in scenario.agents]
            for index, site in enumerate(sites):
                speaker.attend(index)
                site.run_locally()
                parts.append(site.admit())
            for site in sites:
                site.remember_rows()
            began = time.monotonic()
            outcome, history = run_in_memory(
                settings,
                parts,
                operator=operator,
                listener=progress,
                concluded=own.__setitem__,
                carried=count,
                attending=speaker.attend,
            )
    except AgentError as error:
        agent, cause = scenario.agents[error.index], error.__cause__ or error
        if isinstance(cause, InputError):
            raise InputError(f"{agent.place}: {cause}") from None
        log = keep_log("".join(traceback.format_exception(cause)).encode(errors="replace"))
        failure = Failure(agent.name, f"failed: {public_cause(cause)} (its log: {log})")
        return Ending(None, failure, error.history), {}
    summary = summarize(outcome, time.monotonic() - began, total)
    ending = Ending(summary, None, history, traffic=[carried[row.round] for row in history])
    return ending, {names[index]: own[index] for index in sorted(own)}
